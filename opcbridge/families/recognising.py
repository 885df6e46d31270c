"""What a unit is. Each family tells its own, with RECOGNISE in its `recognition.py`:

    async def recognise(unit, read, look) -> dict | None

`read` and `look` are those of Interview, and the result has fields of Identity. A family must not claim another's
device whatever the order of asking. It should begin with one small read, since other families' devices pay for it.
"""

import asyncio
import threading
from dataclasses import replace
from datetime import UTC
from typing import Any, NamedTuple

from opcbridge.devices.planning.plan import needs_of, regions_of
from opcbridge.devices.planning.spans import Addressing, Knowledge
from opcbridge.devices.polling.block_reads import Ask
from opcbridge.devices.polling.probing import learn
from opcbridge.families.registry import family_names, family_of, family_part, shipped_map, shipped_maps
from opcbridge.maps.model import Map
from opcbridge.maps.schema import PollClass
from opcbridge.modbus import requests
from opcbridge.modbus.errors import ILLEGAL_ADDRESS, ModbusError, Rejected
from opcbridge.modbus.requests import Request

LONGEST_READ = 17
"""The least `max_read` of the shipped maps. It is not worked out, since loading them all takes a second."""
_LOADED: set[str] = set()
_LOADING = threading.Lock()
_TRIES, _MOST_UNANSWERED = 2, 3


class Identity(NamedTuple):
    """What a family has found a unit to be."""

    family: str
    map: str | None
    """None if the family is sure of the device, but has no map for it."""
    model: str | None = None
    application: str | None = None
    firmware: str | None = None
    serial_number: str | int | None = None
    address: int | None = None
    """The one that the device says it has."""
    first_register: int | None = None
    """Set if the site file must give it."""


class Interview:
    """Questions to one unit. None is asked twice, and none is longer than the frailest device takes."""

    def __init__(self, ask: Ask) -> None:
        self.answers: dict[Request, bytes | int] = {}
        """Replies, and exceptions by their code."""
        self.unanswered = 0
        self._ask = ask

    @property
    def gave_data(self) -> bool:
        return any(isinstance(answer, bytes) for answer in self.answers.values())

    @property
    def refusals(self) -> tuple[int | None, ...]:
        """The same for two units of one kind, whatever their values."""
        return tuple(answer if isinstance(answer, int) else None for answer in self.answers.values())

    async def read(self, address: int, count: int) -> bytes | None:
        """Holding registers by wire address, or None if the unit will not give them."""
        request = requests.read(requests.READ_HOLDING, address, count)
        try:
            return request.words(await self._once(request))
        except Rejected:
            return None

    async def look(self, map_name: str, *keys: str, addressing: Addressing | None = None) -> dict[str, Any]:
        """Those of a shipped map's points that read Good."""
        device_map = await _loaded(map_name)
        values: dict[str, Any] = {}
        points = [device_map.native[key] for key in keys]
        needs = needs_of(device_map, addressing or Addressing(device_map.spec.first_register), points)
        for whole in regions_of(device_map, needs, PollClass.live):
            region = replace(whole, max_read=LONGEST_READ, max_gap=0)
            block, snapshot = await learn(region, region.block(Knowledge()), self._lacking_if_refused)
            readings = {entry.point.key: snapshot.reading(entry, UTC) for entry in block.entries.values()}
            values |= {key: reading.value for key, reading in readings.items() if reading.good}
        return values

    async def _lacking_if_refused(self, request: Request) -> bytes:
        try:
            return await self._once(request)
        except Rejected:
            raise Rejected(ILLEGAL_ADDRESS) from None

    async def _once(self, request: Request) -> bytes:
        if request not in self.answers:
            self.answers[request] = await self._answer(request)
        if isinstance(answer := self.answers[request], int):
            raise Rejected(answer)
        return answer

    async def _answer(self, request: Request) -> bytes | int:
        """0 for silence."""
        if self.unanswered < _MOST_UNANSWERED:
            for _ in range(_TRIES):
                try:
                    return await self._ask(request)
                except Rejected as error:
                    return error.code
                except ModbusError:
                    continue
        self.unanswered += 1
        return 0


async def recognise(unit: int, interview: Interview, first: str | None = None) -> Identity | None:
    """`first` is the family to ask before the others."""
    for family in sorted(family_names(), key=lambda name: name != first):
        recognises = family_part(family, "recognition", "RECOGNISE")
        if recognises and (found := await recognises(unit, interview.read, interview.look)):
            identity = Identity(family, **found)
            model = identity.model or (identity.map and (await _loaded(identity.map)).spec.model)
            return identity._replace(model=model)
    return None


async def mismatch(device_map: Map, unit: int, ask: Ask) -> str | None:
    """What the unit is, if it is not the map's kind of device. Empty if it is, and None if that is unknown."""
    if (found := await recognise(unit, Interview(ask), device_map.spec.family)) is None:
        return None
    # A user's copy of a map may have been adapted to any model of its family.
    if found.family == device_map.spec.family and device_map.name not in shipped_maps():
        return ""
    # A family that has no map for what it found has still told its kind.
    found_map = found.map or next(name for name, path in shipped_maps().items() if path.parents[1].name == found.family)
    actual, expected = _kind(await _loaded(found_map)), _kind(device_map)
    return "" if actual == expected else f"unit {unit} is {actual}, not {expected}"


async def _loaded(name: str) -> Map:
    """A map that the site does not use is loaded in a thread, since that would hold up the polling."""

    def load() -> None:
        with _LOADING:
            shipped_map(name)

    if name not in _LOADED:
        await asyncio.to_thread(load)
        _LOADED.add(name)
    return shipped_map(name)


def _kind(device_map: Map) -> str:
    kind = family_of(device_map).kind(device_map) or device_map.spec.family or ""
    return f"{'an' if kind[:1].upper() in 'AEIOU' else 'a'} {kind}"
