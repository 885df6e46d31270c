"""The ECA 71: it passes writes to the controller at once, and answers reads from a copy that it renews slowly."""

import time
from collections import deque
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from opcbridge.simulator.eca71 import parameters as pnu
from opcbridge.simulator.eca71.controller import FIRST_YEAR, OPEN, SHORTED, Controller
from opcbridge.simulator.eca71.schedule import TIMES, after_write, shown
from opcbridge.simulator.unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Clock, Rejected, SimulatedUnit, word

_WINDOW, _DAY_STEP, _DAYS = 1110, 10, 7
_LIVELY_ALARM, _LIVELY_SECONDS = 1, 50


class Request(NamedTuple):
    time: float
    parameters: int


class Eca71(SimulatedUnit):
    """The Modbus module, which answers from a copy of the controller's values.

    `registers` is that copy. Delete from it what a card would lack; `controller` holds the truth.
    """

    functions = frozenset((3, 4, 6))
    max_read = 17
    takes_broadcast = True

    def __init__(self, address: int = 1, clock: Clock = time.time, refresh_scale: float = 1) -> None:
        super().__init__(address, clock)
        self.refresh_scale = refresh_scale
        """Multiplies the refresh times of section 6.8. With 0, every read is current."""
        self.controller = Controller(clock)
        self.requests: deque[Request] = deque(maxlen=1000)
        """The latest requests that it heard, refused ones too."""
        self.busiest_minute = 0
        """The most parameters asked for in any 60 s. The manual allows 200, and does not say what more would cause."""
        self._last_minute: deque[Request] = deque()
        self._in_last_minute = 0
        self._lively_phase = 0
        self.registers = {**dict.fromkeys(pnu.FACTORY, 0), **pnu.IDENTITY, pnu.ADDRESS: address, pnu.SELECTOR: 1}
        self.registers.update({_WINDOW + _DAY_STEP * day + at: 0 for day in range(_DAYS) for at in range(TIMES)})
        self._started = self._day_copied = clock()
        self._copied = [self._started] * len(pnu.REFRESH)
        self._next_day = 0
        self.refresh()

    def set_alarm(self, number: int, active: bool = True) -> None:
        """Alarm 1 is the lowest bit of the alarm word, and 16 the highest."""
        self.advance()
        self._set_alarm(number, active)

    def fail_sensor(self, sensor: int, shorted: bool = False) -> None:
        self.advance()
        self.controller.failed_sensors[sensor] = SHORTED if shorted else OPEN

    def repair_sensor(self, sensor: int) -> None:
        self.advance()
        self.controller.failed_sensors.pop(sensor, None)

    def refresh(self) -> None:
        """Makes the whole copy current, as waiting would."""
        self.controller.advance()
        for _, numbers in pnu.REFRESH:
            self._copy(numbers, late=0)
        self._copy_days(_DAYS)

    def answer(self, pdu: bytes) -> bytes | None:
        if not self.silent:
            self._record(int.from_bytes(pdu[3:5]) if pdu[0] in (3, 4, 16) else 1)
        return super().answer(pdu)

    def advance(self) -> None:
        now = self.clock()
        if self.lively and (phase := int((now - self._started) / _LIVELY_SECONDS)) != self._lively_phase:
            self._lively_phase = phase
            self._set_alarm(_LIVELY_ALARM, phase % 2 == 1)
        due = [kind for kind, (period, _) in enumerate(pnu.REFRESH) if self._since(self._copied[kind], period, now)[0]]
        if due:
            self.controller.advance()
        for kind in due:
            period, numbers = pnu.REFRESH[kind]
            late = self._since(self._copied[kind], period, now)[1]
            self._copied[kind] = now - late
            self._copy(numbers, late)
        days, late = self._since(self._day_copied, pnu.DAY_REFRESH, now)
        if days:
            self._day_copied = now - late
            self._copy_days(days)

    def write(self, first: int, words: Sequence[int]) -> None:
        (value,) = words
        self.read(first, 1)
        day, position = divmod(first - _WINDOW, _DAY_STEP)
        if first == pnu.SELECTOR:
            self._select(value)
        elif 0 <= day < _DAYS:
            # Assumed: a write goes to the selected circuit at once, whatever the window still shows.
            days = self.controller.schedules[self.registers[pnu.SELECTOR]]
            if day >= len(days):
                raise Rejected(ILLEGAL_ADDRESS)
            days[day] = after_write(days[day], position, value)
        else:
            self.controller.write(first, value)

    def _select(self, circuit: int) -> None:
        """Assumed: the selector is the module's own and shows at once, and the days start again from Monday."""
        if circuit not in self.controller.schedules:
            raise Rejected(ILLEGAL_VALUE)
        if circuit != self.registers[pnu.SELECTOR]:
            self.registers[pnu.SELECTOR] = circuit
            self._next_day, self._day_copied = 0, self.clock()

    def _since(self, copied: float, period: float, now: float) -> tuple[int, float]:
        """How many refreshes have fallen due since `copied`, and how long ago the last of them did."""
        if not self.refresh_scale:
            return _DAYS, 0
        count, late = divmod(max(now - copied, 0), period * self.refresh_scale)
        return int(count), late

    def _copy(self, numbers: Sequence[int], late: float) -> None:
        values = self.controller.values
        if numbers[0] in pnu.CLOCK:
            then = self.controller.wall_clock.now() - timedelta(seconds=late)
            fields = (then.hour, then.minute, then.day, then.month, (then.year - FIRST_YEAR) % 100)
            values = dict(zip(pnu.CLOCK, fields, strict=True))
        self.registers.update({number: word(values[number]) for number in numbers if number in self.registers})

    def _copy_days(self, count: int) -> None:
        days = self.controller.schedules[self.registers[pnu.SELECTOR]]
        for turn in range(min(count, _DAYS)):
            day = (self._next_day + turn) % _DAYS
            # Assumed: circuit III's one day is in Monday's place, and its other days are empty.
            times = enumerate(shown(days[day] if day < len(days) else ()), _WINDOW + _DAY_STEP * day)
            self.registers.update({number: value for number, value in times if number in self.registers})
        self._next_day = (self._next_day + count) % _DAYS

    def _set_alarm(self, number: int, active: bool) -> None:
        if not 1 <= number <= 16:
            raise ValueError(f"there is no alarm {number}: they are numbered from 1 to 16")
        values, bit = self.controller.values, 1 << number - 1
        values[pnu.ALARM_WORD] = values[pnu.ALARM_WORD] | bit if active else values[pnu.ALARM_WORD] & ~bit

    def _record(self, parameters: int) -> None:
        request = Request(self.clock(), parameters)
        self.requests.append(request)
        self._last_minute.append(request)
        self._in_last_minute += parameters
        while self._last_minute[0].time <= request.time - 60:
            self._in_last_minute -= self._last_minute.popleft().parameters
        self.busiest_minute = max(self.busiest_minute, self._in_last_minute)
