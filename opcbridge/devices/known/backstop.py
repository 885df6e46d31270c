"""The last guard of a Good value. It goes by the clock alone, so it holds even if a link, a device or a poller is in
the wrong state, or if the whole process has stood still.
"""

from math import inf
from time import monotonic

from opcbridge.devices.known.block_state import BlockEvent, BlockState
from opcbridge.devices.known.cache import Cache
from opcbridge.devices.planning.demand import Demand
from opcbridge.modbus.unit import Unit

PERIODS, LEAST_SECONDS = 3, 10.0


class Backstop:
    """A value is not Good once its poll is three periods overdue, and its device has been silent for as long."""

    def __init__(self, cache: Cache, demand: Demand, unit: Unit) -> None:
        self._cache, self._demand, self._unit = cache, demand, unit
        self._looked_at = (0.0, 0.0)
        self._next_look = inf

    def check(self) -> bool:
        """Returns whether a Good value was overdue. It costs next to nothing while the device answers."""
        now, heard_at = monotonic(), self._unit.heard_at
        if now - heard_at < LEAST_SECONDS:
            return False
        if self._looked_at == (heard_at, self._demand.changed_at) and now < self._next_look:
            return False
        self._looked_at, self._next_look, found = (heard_at, self._demand.changed_at), inf, False
        for cached in self._cache.blocks:
            region, demand = cached.region, self._demand
            # A block with no snapshot may have points that were read on their own.
            taken = cached.snapshot.taken if cached.snapshot else heard_at
            limit = _limit(taken, demand.usual_period(region), heard_at)
            if region in demand.intervals:
                limit = min(limit, _limit(taken, demand.period(region), max(heard_at, demand.wanted_since[region])))
            if now < limit:
                self._next_look = min(self._next_look, limit)
            elif cached.block.reads:
                found |= cached.state is BlockState.GOOD
                self._cache.handle(cached, BlockEvent.OUTDATED)
        return found


def _limit(taken: float, period: float, not_before: float) -> float:
    return max(taken + period, not_before) + max(PERIODS * period, LEAST_SECONDS)
