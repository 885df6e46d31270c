"""How the circuits behave. The manual has registers only, so all of the control here is assumed."""

from itertools import pairwise

from opcbridge.simulator.climate import approach, ripple
from opcbridge.simulator.ecl120.bank import Bank

OUTDOOR, FLOW, RETURN, ROOM, SUPPLY, HOT_WATER = 102, 100, 104, 106, 108, 110
"""A circuit's sensors, by the last three digits of their addresses."""
_COMFORT, _SAVING, _FROST = 0, 1, 2
_CURVE_OUTDOOR = (-30, -15, -5, 0, 5, 15)
"""From nichlasrohde/ha-ecl-modbus."""


class Circuit:
    """A heating, cooling or hot-water circuit, whose temperatures follow its settings."""

    def __init__(self, bank: Bank, first: int, kind: str) -> None:
        self._bank = bank
        self._first = first
        self._kind = kind
        self._boost_ends = 0.0
        self.temperatures = {FLOW: 40.0, RETURN: 30.0, ROOM: 21.0, HOT_WATER: 50.0}
        """What its sensors would measure."""

    def written(self, address: int, now: float) -> None:
        if address == self._first + 3:
            self._boost_ends = now + self._get(438) if self._get(3) else 0

    def step(self, now: float, elapsed: float, local_time: int, outdoor: float) -> None:
        self.temperatures[SUPPLY] = 75 + ripple(now, 1, 130)
        if self._kind == "hot water":
            values = self._hot_water(now, elapsed, local_time)
        else:
            values = self._space(now, elapsed, local_time, outdoor)
        self._bank.show({self._first + offset: value for offset, value in values.items()})

    def _get(self, offset: int) -> float:
        return self._bank.get(self._first + offset, 0)

    def _scheduled(self, offset: int, local_time: int) -> bool:
        days, second = divmod(local_time, 86400)
        day = offset + 20 * ((days + 3) % 7)  # The epoch was a Thursday, and Day1 is taken to be Monday.
        return any(self._get(day + at) <= second < self._get(day + at + 2) for at in (0, 4, 8))

    def _move(self, sensor: int, target: float, elapsed: float, time_constant: float = 8) -> None:
        self.temperatures[sensor] = approach(self.temperatures[sensor], target, elapsed, time_constant)

    def _hot_water(self, now: float, elapsed: float, local_time: int) -> dict[int, float]:
        self._move(HOT_WATER, min(self._get(222), self._get(224)) + ripple(now, 0.3, 40), elapsed)
        tapping = max(0, ripple(now, 1, 90))
        circulating = bool(self._get(611)) and self._scheduled(800, local_time)
        pump = circulating and now % max(self._get(422) + self._get(424), 1) < self._get(422)
        bypass = bool(self._get(612)) and not tapping
        return {6: circulating, 7: bypass, 112: 0.0002 * tapping, 700: 0.05 + 0.6 * tapping, 702: pump, 703: bypass}

    def _space(self, now: float, elapsed: float, local_time: int, outdoor: float) -> dict[int, float]:
        mode = int(self._get(0))
        status = mode - 1 if mode else _COMFORT if self._scheduled(800, local_time) else _SAVING
        room = self._get(216 if status == _COMFORT else 218)
        boost_left = max(self._boost_ends - now, 0)
        boost = self._get(440) if boost_left else 0
        cooling = self._kind == "cooling"
        curve = 0 if cooling else self._curve(outdoor)
        wanted = room - 7 - boost if cooling else curve + 2.5 * (room - 20) + boost
        summer = bool(self._get(603)) and outdoor > self._get(208)
        idle = status == _FROST or summer
        reference = self._get(220) if idle else min(max(wanted, self._get(202)), self._get(204))
        self._move(FLOW, reference + ripple(now, 0.2, 50), elapsed)
        self._move(RETURN, (self.temperatures[FLOW] + self.temperatures[ROOM]) / 2, elapsed, 15)
        self._move(ROOM, room, elapsed, 60)
        self._move(HOT_WATER, 50 + ripple(now, 0.5, 70), elapsed)
        shortfall = (reference - self.temperatures[FLOW]) * (-1 if cooling else 1)
        pump = not idle if cooling else reference >= self._get(250) or outdoor < self._get(252)
        return {
            1: status,
            3: boost_left > 0,
            4: boost_left,
            7: bool(self._get(612)) and self._scheduled(10800, local_time),
            200: reference,
            206: curve,
            700: 0 if idle else min(max(0.4 + shortfall / 20, 0), 1),
            702: pump,
            703: bool(self._get(607)) and self._scheduled(10800, local_time),
        }

    def _curve(self, outdoor: float) -> float:
        points = [(at, self._get(232 + 2 * index)) for index, at in enumerate(_CURVE_OUTDOOR)]
        for (colder, high), (warmer, low) in pairwise(points):
            if outdoor <= warmer:
                return min(high + (low - high) * max(outdoor - colder, 0) / (warmer - colder), 150)
        return min(points[-1][1], 150)
