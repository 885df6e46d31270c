"""Many things that each fall due at a time of their own, on one timer."""

import asyncio
import heapq
import itertools
from collections.abc import Callable, Hashable
from math import inf
from time import monotonic
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)
# Timers are only good to a millisecond.
_SLACK = 0.002


class Timetable(Generic[T]):
    """Calls `on_due` with each item and its time, when that time has come."""

    def __init__(self, on_due: Callable[[T, float], None]) -> None:
        self._on_due = on_due
        self._due: dict[T, float] = {}
        self._heap: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._stopped = False

    def set(self, item: T, due: float) -> None:
        """`due` is a time.monotonic(), or infinity for never. It replaces the item's earlier time."""
        if due == inf or self._stopped:
            self._due.pop(item, None)
            return
        if self._due.get(item) == due:
            return
        self._due[item] = due
        heapq.heappush(self._heap, (due, next(self._order), item))
        if len(self._heap) > 2 * len(self._due) + 16:
            self._heap = sorted((at, next(self._order), other) for other, at in self._due.items())
        if due < self._timer_at:
            self._arm(due)

    def overslept(self, since: float) -> bool:
        return self._timer_at < since

    def stop(self) -> None:
        self._stopped = True
        self._due.clear()
        self._heap.clear()
        if self._timer:
            self._timer.cancel()

    def _arm(self, at: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = at
        self._timer = asyncio.get_running_loop().call_later(max(0, at - monotonic()), self._wake)

    def _wake(self) -> None:
        self._timer, self._timer_at = None, inf
        now, ripe = monotonic() + _SLACK, []
        while self._heap and self._heap[0][0] <= now:
            due, _, item = heapq.heappop(self._heap)
            if self._due.get(item) == due:
                del self._due[item]
                ripe.append((item, due))
        if self._heap:
            self._arm(self._heap[0][0])
        for item, due in ripe:
            self._on_due(item, due)
