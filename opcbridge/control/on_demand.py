"""A device that is identified, guarded and written like any other, but read only when someone asks."""

from collections.abc import Callable, Iterable, Sequence
from math import inf
from time import monotonic, time
from typing import Any

from opcbridge.control.fresh import read_fresh
from opcbridge.devices.device import Device
from opcbridge.devices.known.reading import NOT_SUPPORTED, WAITING, Reading
from opcbridge.devices.planning.plan import Span
from opcbridge.maps.model import Point
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Variable

_RECHECK_LACKING = 300.0


class OnDemandDevice(Device):
    polled = False

    def __init__(self, *arguments: Any) -> None:
        self._last: dict[Point, Reading] = {}
        self._asked_at: dict[Point, float] = {}
        self._absent = WAITING
        super().__init__(*arguments)

    def read(self, variable: Variable) -> Reading:
        if not isinstance(variable, Point):
            return super().read(variable)
        if not variable.readable:
            return Reading(None, Status.BadNotReadable, 0)
        return self._last.get(variable, WAITING) if self.presence.online else self._absent

    def presence_changed(self) -> None:
        self._last.clear()
        self._asked_at.clear()
        self._absent = Reading(None, self.presence.status, time())
        super().presence_changed()

    async def take(
        self, points: Sequence[Point], on_progress: Callable[[int], None] | None = None
    ) -> dict[Point, Reading]:
        self._asked_at.update(dict.fromkeys(points, monotonic()))
        readings = await read_fresh(self, points, on_progress)
        self._last.update(readings)
        return readings

    async def refresh(self, variables: Iterable[Variable], max_age: float) -> None:
        now = monotonic()
        points = (variable for variable in variables if isinstance(variable, Point))
        due = [point for point in points if now - self._asked_at.get(point, -inf) >= self._period(point, max_age)]
        if due and self.presence.online:
            await self.take(due)

    async def reread(self, spans: Sequence[Span], points: Iterable[Point]) -> None:
        if spans:
            await self.take([point for point in dict.fromkeys(points) if point in self._last])

    def _period(self, point: Point, wanted: float) -> float:
        lacking = self._last.get(point) is NOT_SUPPORTED
        return max(wanted, _RECHECK_LACKING if lacking else self.fastest(point))
