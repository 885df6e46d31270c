"""The controller behind the module: what is true now, whatever the module still shows.

Circuit I heats (S1 outdoors, S2 room, S3 flow, S4 return) and circuit II makes hot water (S5 flow, S6 return).
The manual describes no plant, so how it behaves is assumed.
"""

from opcbridge.simulator.climate import approach, outdoor_temperature, ripple
from opcbridge.simulator.eca71 import parameters as pnu
from opcbridge.simulator.eca71.schedule import Day, is_comfort
from opcbridge.simulator.unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Clock, Rejected, signed
from opcbridge.simulator.wall_clock import FIELDS, WallClock

MANUAL, SCHEDULED, COMFORT, SAVING, STANDBY = range(5)
FIRST_YEAR = 2000
OPEN, SHORTED = 1920, -640
_SAVING_STATE, _COMFORT_STATE = 0, 2
_FROST_PROTECTION = 10


class Controller:
    """The ECL Comfort behind the module, with the present values that the module copies from time to time."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.values = dict(pnu.FACTORY)
        """Raw values with their sign, by PNU. `advance` renews the measured ones."""
        self.wall_clock = WallClock(clock, years=range(FIRST_YEAR, FIRST_YEAR + 100))
        self.schedules: dict[int, list[Day]] = {
            1: [(600, 800, 1600, 2200)] * 5 + [(700, 2300)] * 2,
            2: [(500, 900, 1130, 1330, 1700, 2300)] * 5 + [(630, 2330)] * 2,
            3: [(430, 2100)],
        }
        """Each circuit's days from Monday. Circuit III has one (section 6.3)."""
        self.failed_sensors = dict.fromkeys(range(7, 11), OPEN)
        """What each open or shorted input reads. Nothing is connected to S7-S10."""
        self._modes_before_manual: dict[int, int] = {}
        self._written_outdoor: float | None = None
        self._room, self._flow, self._hot_water = 20.0, 50.0, 52.0
        self._totals = [[1523.4, 48210.0], [612.8, 17342.0]]
        self._started = self._advanced = clock()
        self.advance()

    @property
    def manual(self) -> bool:
        return self.values[pnu.MODES[0]] == MANUAL

    def write(self, number: int, word: int) -> None:
        """Raises Rejected. Assumed: exception 2 for a read-only parameter, and 3 for a value out of range."""
        self.advance()
        value = signed(word)
        if number in pnu.CLOCK:
            field = FIELDS[pnu.CLOCK.index(number)]
            self.wall_clock.set_field(field, word + FIRST_YEAR if field == "year" else word)
        elif number not in pnu.LIMITS:
            raise Rejected(ILLEGAL_ADDRESS)
        elif not pnu.LIMITS[number][0] <= value <= pnu.LIMITS[number][1]:
            raise Rejected(ILLEGAL_VALUE)
        elif number in pnu.MODES:
            self._set_manual(value == MANUAL)
            self.values[number] = value
        elif number == pnu.MANUAL_CONTROL:
            # Assumed: it is another way into and out of manual mode.
            self._set_manual(bool(value))
        elif number == pnu.OUTDOOR_SENSOR:
            # Assumed: it replaces the measurement until a restart.
            self._written_outdoor = value / 10
        else:
            self.values[number] = value
            self.wall_clock.summer_time = bool(self.values[pnu.DAYLIGHT_SAVING])

    def restart(self) -> None:
        """Section 6.4: the modes from before manual mode are lost."""
        self._modes_before_manual = {}
        self._written_outdoor = None

    def _set_manual(self, manual: bool) -> None:
        """Section 6.4: all circuits enter and leave manual mode together."""
        if manual and not self.manual:
            self._modes_before_manual = {number: self.values[number] for number in pnu.MODES}
            self.values.update(dict.fromkeys(pnu.MODES, MANUAL))
        elif self.manual and not manual:
            self.values.update({number: self._modes_before_manual.get(number, SCHEDULED) for number in pnu.MODES})
        self.values[pnu.MANUAL_CONTROL] = int(manual)

    def advance(self) -> None:
        now = self._clock()
        elapsed, self._advanced = max(now - self._advanced, 0), now
        self._follow_schedules()
        outdoor = outdoor_temperature(now) if self._written_outdoor is None else self._written_outdoor
        room, flow, hot_water = self._references(outdoor)
        if not self.manual:
            self._room = approach(self._room, room, elapsed, 120)
            self._flow = approach(self._flow, flow, elapsed, 20)
            self._hot_water = approach(self._hot_water, hot_water, elapsed, 15)
            # Assumed: a written output holds only in manual mode.
            relays = (outdoor < self.values[11179], True, False, False, False)
            errors = (flow - self._flow, hot_water - self._hot_water)
            triacs = (moving for error in errors for moving in (error > 1, error < -1))
            self.values.update(zip((*pnu.RELAYS, *pnu.TRIACS), map(int, (*relays, *triacs)), strict=True))
        heating = (self._flow + ripple(now, 0.4, 47), self._room + 0.55 * (self._flow - self._room))
        tapping = (self._hot_water + ripple(now, 0.8, 31), 10 + 0.4 * self._hot_water)
        self._show_sensors([outdoor, self._room, *heating, *tapping], {2: room, 3: flow, 5: hot_water})
        self._show_meters([heating, tapping], elapsed)
        self._show_counters(now)

    def _follow_schedules(self) -> None:
        shown = self.wall_clock.now()
        for days, mode, state in zip(self.schedules.values(), pnu.MODES, pnu.STATES, strict=True):
            scheduled = is_comfort(days[shown.weekday() % len(days)], shown.hour * 100 + shown.minute)
            comfort = self.values[mode] == COMFORT or (self.values[mode] == SCHEDULED and scheduled)
            self.values[state] = _COMFORT_STATE if comfort else _SAVING_STATE

    def _references(self, outdoor: float) -> tuple[float, float, float]:
        """The desired room, flow and hot water temperatures."""
        values = self.values
        room = values[11180 if values[pnu.STATES[0]] == _COMFORT_STATE else 11181]
        hot_water = values[12190 if values[pnu.STATES[1]] == _COMFORT_STATE else 12191]
        flow = min(max(room + values[11175] / 10 * (room - outdoor) + values[11176], values[11177]), values[11178])
        if values[pnu.MODES[0]] == STANDBY or outdoor >= values[11179]:
            flow = _FROST_PROTECTION
        return room, flow, _FROST_PROTECTION if values[pnu.MODES[1]] == STANDBY else hot_water

    def _show_sensors(self, measured: list[float], references: dict[int, float]) -> None:
        lines = {}
        for sensor, temperature in enumerate(measured + [self._room] * 4, 1):
            line, reference = (200 + sensor, 227 + sensor) if sensor <= 6 else (214 + sensor, 241 + sensor)
            lines[line] = self.failed_sensors.get(sensor, round(temperature * 10))
            lines[reference] = round(references[sensor] * 10) if sensor in references else OPEN
        lines |= {100: round(measured[0]), 101: round(self._room), 102: 45, 103: 8, 211: lines[202], 220: 45}
        lines[104] = round(min(self._flow, 100))
        for first in (11000, 12000, 13000):
            self.values.update({first + line: raw for line, raw in lines.items() if first + line in self.values})

    def _show_meters(self, temperatures: list[tuple[float, float]], elapsed: float) -> None:
        """In m³ and kWh, with two more digits in high resolution. The unit codes are unpublished and change nothing."""
        rate = 1.2
        for (low, high), (flow, back), totals in zip(pnu.METERS, temperatures, self._totals, strict=True):
            power = max(1.163 * rate * (flow - back), 0)
            totals[0] += rate * elapsed / 3600
            totals[1] += power * elapsed / 3600
            tenths = {low: rate, low + 4: power, low + 8: flow, low + 9: back}
            self.values.update({number: round(value * 10) for number, value in tenths.items()})
            for total, whole, fine in zip(totals, (low + 2, low + 6), (high + 1, high + 4), strict=True):
                self.values[whole] = int(total)
                self.values[fine], self.values[fine + 1] = divmod(int(total * 100), 0x10000)

    def _show_counters(self, now: float) -> None:
        hours, minutes = divmod(750_000 + int(max(now - self._started, 0) / 60), 60)
        self.values[11213] = minutes
        self.values[11218], self.values[11215] = divmod(hours, 1000)
        self.values[11245], self.values[11242] = divmod(hours // 4, 1000)
        self.values[4601] = round(42 + ripple(now, 2, 90))
