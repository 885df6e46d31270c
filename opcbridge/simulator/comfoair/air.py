"""What the unit does with the air: menu M1 and the outputs. The manual describes no control, so all is assumed."""

from collections.abc import Mapping
from datetime import datetime

from opcbridge.simulator.climate import approach, outdoor_temperature, ripple
from opcbridge.simulator.unit import signed, word

Registers = Mapping[int, int]

_WEEKDAYS = [(), range(7), range(5), (5, 6), *((day,) for day in range(7))]
"""For each code of register 6012, from Monday as 0."""
_ENTRIES = range(6011, 6062, 10)
_TIME_CLOCK_INPUT = 26
_WIRED = (0, 1, 0, 0, 1, 0, 0, 0, 0)
"""The contacts at the nine digital inputs."""


def time_clock_request(registers: Registers, now: datetime) -> int | None:
    """The speed of the entry that switched last, or None if no entry is in use."""
    minute = now.weekday() * 1440 + now.hour * 60 + now.minute
    switches = [
        ((minute - day * 1440 - registers[entry]) % (7 * 1440), registers[entry + 2])
        for entry in _ENTRIES
        for day in _WEEKDAYS[registers[entry + 1]]
    ]
    return min(switches)[1] if switches else None


def _heating_curve(registers: Registers, outdoor: float) -> float:
    points = sorted((signed(registers[number]) / 10, registers[number + 1] / 10) for number in (1002, 1004, 1006))
    (left, at_left), (right, at_right) = points[:2] if outdoor < points[1][0] else points[1:]
    share = min(max((outdoor - left) / (right - left), 0), 1) if right > left else 0
    return min(at_left + share * (at_right - at_left), registers[1025] / 10)


class Air:
    """The airflows and temperatures, which follow the unit's settings."""

    def __init__(self) -> None:
        self._flows = [0.0, 0.0]
        self._supply = 0.0
        self._room = 0.0

    def step(self, registers: Registers, now: float, elapsed: float, shown: datetime) -> dict[int, int]:
        """The read-only registers, `elapsed` seconds after the last step."""
        inputs = [(_WIRED[index], 0, 1)[registers[3001 + index]] for index in range(9)]
        scheduled = time_clock_request(registers, shown)
        wanted = _wanted_flows(registers, inputs, scheduled)
        self._flows = [approach(flow, target, elapsed, 5) for flow, target in zip(self._flows, wanted, strict=True)]
        supply_fan, exhaust_fan = (min(100 * self._flows[side] / registers[407 + side], 100) for side in (0, 1))

        outdoor = outdoor_temperature(now)
        curve, comfort = _heating_curve(registers, outdoor), registers[1099] / 10
        wheel = registers[302] if any(wanted) else 0
        self._room = approach(self._room, comfort + ripple(now, 0.2, 240), elapsed, 40)
        recovered = 0.0078 * wheel * (self._room - outdoor)
        self._supply = approach(self._supply, curve if registers[1001] else comfort, elapsed, 10)
        heater = min(max(8 * (self._supply - outdoor - recovered), 0), 100)

        values = {
            101: 10 * outdoor, 102: 10 * (outdoor + recovered), 103: 10 * self._room,
            104: 10 * (self._room - recovered), 105: 10 * self._supply,
            108: wanted[0], 109: wanted[1], 110: self._flows[0], 111: self._flows[1],
            112: 10 * supply_fan, 113: 10 * exhaust_fan, 114: supply_fan**2 / 18, 115: exhaust_fan**2 / 18,
            116: 1.6 * supply_fan, 117: 1.3 * exhaust_fan, 7010: 1.6 * supply_fan, 7011: 1.3 * exhaust_fan,
            118: 100 * wanted[0] / registers[407], 119: 100 * wheel, 120: 7.8 * wheel, 124: 10 * heater,
            1026: 10 * curve, 6003: scheduled or 0,
        }  # fmt: skip
        values.update(enumerate(inputs, 511))
        # Each output follows the function that menus M6 to M8 give it.
        running = any(wanted)
        relays = {1: registers[2020] > 0, 2: running, 3: running, 5: heater > 0, 8: running}
        analog = {1: supply_fan, 2: exhaust_fan, 3: wheel, 4: heater}
        ports = {1: supply_fan, 2: exhaust_fan, 3: supply_fan, 4: exhaust_fan, 5: wheel}
        values.update((611 + index, relays.get(registers[601 + index], 0)) for index in range(8))
        values.update((711 + index, 10 * analog.get(registers[701 + index], 0)) for index in range(5))
        values.update((811 + index, 10 * ports.get(registers[801 + index], 0)) for index in range(5))
        return {number: word(value) for number, value in values.items()}


def _wanted_flows(registers: Registers, inputs: list[int], scheduled: int | None) -> list[float]:
    """Supply and exhaust. Overrides come before the time clock, and that before the level contacts."""
    closed = {registers[501 + index] for index, state in enumerate(inputs) if state}
    level = max(closed & {1, 2, 3, 4}, default=0)
    if scheduled is not None and scheduled <= 4 and _TIME_CLOCK_INPUT in closed:
        level = scheduled
    level = registers[3010] or level
    flows: list[float] = []
    for side in (0, 1):
        most, forced = registers[407 + side], registers[3012 + side] or registers[3011]
        at_level = registers[200 + 4 * side + level] if level else 0
        flows.append(most * forced / 100 if forced else min(at_level, most))
    return flows
