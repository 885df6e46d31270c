"""Reading single points for a client while their block is still being probed, or waits for a budget.

On a slow line either can take a minute, and the client should not have to wait that long for one register.
"""

import asyncio
import contextlib
from collections.abc import Iterable
from time import monotonic, time
from typing import TYPE_CHECKING

from opcbridge.maps.model import Point
from opcbridge.modbus.errors import ModbusError
from opcbridge.modbus.scheduler import Priority

if TYPE_CHECKING:
    from opcbridge.devices.device import Device
    from opcbridge.devices.polling.poller import Poller

FEW = 8
"""A request for more unread points than this waits for their blocks."""
_GOOD_FOR = 10.0
_SHARE_OF_BUDGET = 1 / 3


class Glimpses:
    def __init__(self, device: "Device", poller: "Poller") -> None:
        self._device = device
        self._poller = poller
        self._task: asyncio.Task[None] | None = None
        self._free_at = 0.0

    def take(self, points: Iterable[Point], written: bool = False) -> asyncio.Task[None] | None:
        """The task that reads those of `points` that need it. `written` ones are read whatever came before."""
        cache = self._device.cache
        unread = [point for point in points if self._unread(point)]
        if written:
            cache.forget_glimpses(unread)
        wanted = [
            point for point in unread if time() - cache.reading(point).time > _GOOD_FOR or not cache.glimpsed(point)
        ]
        if not 0 < len(wanted) <= FEW:
            return None
        if written or self._task is None or self._task.done():
            self._task = self._poller.spawn(self._read(wanted, written))
        return self._task

    def _unread(self, point: Point) -> bool:
        slots, paced = self._device.cache.blocks_of(point), self._device.unit.per_minute
        return any(slot.snapshot is None and slot.block.reads and (slot.refused or paced) for slot in slots)

    async def _read(self, points: list[Point], at_once: bool) -> None:
        device = self._device
        if not at_once:
            await asyncio.sleep(max(0, self._free_at - monotonic()))
        registers = sum(point.sources[0].codec.count for point in points)
        self._free_at = monotonic() + registers * device.unit.register_time / _SHARE_OF_BUDGET
        for point in points:
            with contextlib.suppress(ModbusError):
                device.cache.glimpse(point, (await device.fetch_points([point], Priority.CLIENT))[point])
