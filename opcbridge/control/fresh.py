"""Reading just the given points, now, past the cache and with the site's scales."""

import asyncio
import contextlib
from collections.abc import Callable, Collection
from functools import partial
from time import time

from opcbridge.devices.device import Device
from opcbridge.devices.known.reading import NOT_SUPPORTED, Reading
from opcbridge.devices.known.snapshot import Snapshot
from opcbridge.devices.planning.plan import Block, Knowledge, Region, needs_of, regions_of
from opcbridge.devices.polling.presence import MISSES_TO_OFFLINE
from opcbridge.devices.polling.probing import halved, learn
from opcbridge.maps.model import Point
from opcbridge.maps.schema import PollClass
from opcbridge.maps.status import Status
from opcbridge.modbus.errors import ModbusError, NoPath, NoReply, Rejected
from opcbridge.modbus.scheduler import Priority

FEW = 64
"""Up to this many points are a client's read. More are bulk work, which must not hold up the polling."""
_FIRST_CONTACT = 60.0


async def reach(device: Device) -> None:
    """Wait for the first try at a device. If it is offline, give it one more now: someone is at the cable."""
    presence = device.presence
    with contextlib.suppress(TimeoutError):
        if presence.status is Status.BadWaitingForInitialData:
            await asyncio.wait_for(presence.settled(), _FIRST_CONTACT + 2 * MISSES_TO_OFFLINE * device.bus.timeout)
        elif not presence.online and not device.bus.fault:
            presence.doubt()
            await asyncio.wait_for(presence.wait_online(), device.bus.timeout + 0.5)


async def read_fresh(
    device: Device, points: Collection[Point], on_progress: Callable[[int], None] | None = None
) -> dict[Point, Reading]:
    readings = {p: NOT_SUPPORTED if p.readable else Reading(None, Status.BadNotReadable, 0) for p in points}
    addressing, few = device.addressing, len(points) <= FEW
    needs = needs_of(device.map, addressing, [point for point in readings if point.readable])
    regions = regions_of(device.map, needs, PollClass.live)
    known = Knowledge() if few else _knowledge(device)
    priority = Priority.CLIENT if few else Priority.SETTING if device.unit.per_minute else Priority.LIVE
    waiting = set(readings)
    for region in regions:
        try:
            block, snapshot = await _read_region(device, region, known, priority)
            found = [(entry.point, snapshot.reading(entry, device.settings.zone)) for entry in block.entries.values()]
        except ModbusError as error:
            found = [(point, _failure(device, error)) for point in region.points]
        for point, reading in found:
            # Of a point's variants, the one that applies counts.
            if reading.status is not Status.BadNotSupported and not readings[point].good:
                readings[point] = reading
        if on_progress:
            on_progress(len(waiting.intersection(region.points)))
        waiting.difference_update(region.points)
    if on_progress:
        on_progress(len(waiting))
    if device.addressing != addressing:
        return await read_fresh(device, points)
    return {point: _unless_held(device, point, reading) for point, reading in readings.items()}


def _knowledge(device: Device) -> Knowledge:
    """What polling has learned to be missing, which saves thousands of probes."""
    known = [slot.block.known for slot in device.cache.blocks]
    return Knowledge(
        frozenset(span for part in known for span in part.absent),
        frozenset(span for part in known for span in part.cuts),
    )


async def _read_region(device: Device, region: Region, known: Knowledge, priority: Priority) -> tuple[Block, Snapshot]:
    block = region.block(Knowledge(known.absent & region.spans, known.cuts & region.spans))
    for _ in range(MISSES_TO_OFFLINE):
        if not device.presence.online:
            break
        with contextlib.suppress(NoReply, NoPath):
            return await learn(region, block, partial(device.ask, priority=priority))
        # Some devices ignore a read that is too long for them.
        block = halved(region, block) or block
    raise NoReply("no reply")


def _failure(device: Device, error: ModbusError) -> Reading:
    if (status := device.presence.status) not in (Status.Good, Status.BadWaitingForInitialData):
        return Reading(None, status, time())
    device.report(f"reading for a command: {error}", quietly=True)
    return Reading(None, Status.BadDeviceFailure if isinstance(error, Rejected) else Status.BadNoCommunication, time())


def _unless_held(device: Device, point: Point, reading: Reading) -> Reading:
    """A family withholds values that the registers show but that are not true."""
    held = None if reading.status.bad else device.cache.held(point)
    return reading if held is None else Reading(None, held, reading.time)
