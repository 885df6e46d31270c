"""How often a device's subscribers want each block."""

from collections import Counter
from collections.abc import Callable

from opcbridge.devices.known.cache import Cache, CachedBlock
from opcbridge.maps.model import Point


class Demand:
    def __init__(self, cache: Cache, on_change: Callable[[CachedBlock], None]) -> None:
        self._cache = cache
        self._on_change = on_change
        self._wanted: dict[Point, Counter[float]] = {}

    def add(self, point: Point, interval: float) -> None:
        self._wanted.setdefault(point, Counter())[interval] += 1
        self._want(point, interval)

    def remove(self, point: Point, interval: float) -> None:
        wanted = self._wanted.get(point, Counter())
        if wanted[interval] > 1:
            wanted[interval] -= 1
            return
        wanted.pop(interval, None)
        if not wanted:
            self._wanted.pop(point, None)
        for slot in self._cache.blocks_of(point):
            if interval == slot.interval:
                rest = (min(self._wanted[other]) for other in slot.region.points if other in self._wanted)
                self._set(slot, min(rest, default=None))

    def apply(self) -> None:
        """Tell a cache that was built anew."""
        for point, wanted in self._wanted.items():
            self._want(point, min(wanted))

    def _want(self, point: Point, interval: float) -> None:
        for slot in self._cache.blocks_of(point):
            if slot.interval is None or interval < slot.interval:
                self._set(slot, interval)

    def _set(self, slot: CachedBlock, interval: float | None) -> None:
        if interval != slot.interval:
            slot.interval = interval
            self._on_change(slot)
