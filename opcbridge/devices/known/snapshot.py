"""A block's bytes as they were read, and the readings in them."""

import logging
from collections.abc import Awaitable, Callable
from datetime import tzinfo
from time import monotonic, time
from typing import NamedTuple

from opcbridge.devices.known.reading import Reading
from opcbridge.devices.planning.plan import Block, Entry, Span
from opcbridge.maps.formats import Moment
from opcbridge.maps.status import Status
from opcbridge.modbus.errors import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusError, Rejected
from opcbridge.modbus.requests import Request

log = logging.getLogger(__name__)
Ask = Callable[[Request], Awaitable[bytes]]
LACKS = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
"""Exceptions to a read that are about what was asked, and not about the device's state."""


class RunRefused(Exception):
    """The device will not give this run of registers in one read."""

    def __init__(self, run: list[Span]) -> None:
        self.run = run


class Unsettled(ModbusError):
    """The points that give the values their meaning changed between the reads, time after time."""


class Snapshot(NamedTuple):
    data: bytes
    times: list[float]
    """When each read was answered, as Unix time."""
    taken: float
    """When the first was, as time.monotonic()."""

    def reading(self, entry: Entry, zone: tzinfo) -> Reading:
        data, moment = self.data, Moment(self.times[entry.read], zone)
        for place, decode, values in entry.conditions:
            selector = decode(data[place], moment)
            if type(selector) is Status or selector not in values:
                return Reading(None, Status.BadNotSupported, moment.time)
        if entry.status and entry.status[1](data[entry.status[0]], moment):
            return Reading(None, Status.BadSensorFailure, moment.time)
        try:
            value = entry.decode(data[entry.value], moment)
        except Exception:
            # A defect in one format must not take the point's neighbours with it.
            log.debug("decoding %s failed", entry.point.path, exc_info=True)
            value = Status.BadInternalError
        if type(value) is Status:
            return Reading(None, value, moment.time)
        return Reading(value, Status.Good, moment.time)

    def selection(self, block: Block) -> str:
        return b"".join(self.data[place] for place in block.selectors).hex()

    def same_guards(self, other: "Snapshot | None", block: Block) -> bool:
        return other is not None and all(self.data[place] == other.data[place] for place in block.guards)


_NOTHING = Snapshot(b"", [], 0)
"""Shared by all the blocks whose registers a device lacks, which can be most of a map."""


async def take_snapshot(block: Block, ask: Ask, previous: Snapshot | None = None) -> Snapshot:
    """Read the block. If a guard in a separate read has changed, the values before it are read again."""
    if not block.reads:
        return _NOTHING
    for _ in range(3):
        snapshot = await _read(block, ask)
        if not block.guards or len(block.reads) == 1 or snapshot.same_guards(previous, block):
            return snapshot
        previous = snapshot
    raise Unsettled("the device's settings keep changing while it is read")


async def _read(block: Block, ask: Ask) -> Snapshot:
    data, times, taken = b"", [], 0.0
    for request, run in zip(block.reads, block.runs, strict=True):
        try:
            data += request.words(await ask(request))
        except Rejected as error:
            if error.code in LACKS:
                raise RunRefused(run) from error
            raise
        times.append(time())
        taken = taken or monotonic()
    return Snapshot(data, times, taken)
