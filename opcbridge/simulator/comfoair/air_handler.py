"""A ComfoAir on the line: its Modbus rules, flash, watchdog, clock and failures."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta

from opcbridge.simulator.comfoair.air import Air
from opcbridge.simulator.comfoair.tables import ALL_OR_NOTHING, MOMENTARY, OVERRIDES, SETTINGS
from opcbridge.simulator.unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Clock, Rejected, SimulatedUnit, signed, word
from opcbridge.simulator.wall_clock import WallClock

FACTORY_RESET_CODE = 4321
"""Invented for the simulator. The real unit's code is unpublished."""

_DAY_ZERO = datetime(2012, 1, 1)
_ADDRESS, _LINE, _WATCHDOG = 8001, 8002, 8003
_LIVELY_FAILURE = 38
"""One of the two failure numbers that the manual mentions, at register 1028."""
_STEP = 0.5


class ComfoAir(SimulatedUnit):
    """An air handling unit with firmware 3.10. It counts the writes to its flash."""

    functions = frozenset((3, 6))
    max_read = 120
    takes_broadcast = True

    def __init__(self, address: int = 1, clock: Clock = time.time, first_register: int = 1) -> None:
        """`first_register` is 1 or 0: the manual does not say whether 0101 is wire address 100 or 101."""
        if first_register not in (0, 1):
            raise ValueError("first_register must be 0 or 1")
        super().__init__(address, clock)
        self.first_register = first_register
        self.flash_writes: Counter[int] = Counter()
        """Accepted writes by register, of changed and unchanged values alike. Menu M30 is not in flash."""
        self.reset_keeps_address = False
        """Whether the factory reset spares the line's settings. If not, the address becomes 0 (section 2.1)."""
        self.wall_clock = WallClock(clock, years=range(2012, 2063))
        self.registers = {number: word(setting.factory) for number, setting in SETTINGS.items()}
        self.registers |= {_ADDRESS: address, 2020: 0, 9001: 6, 9901: 310, 9904: 200}
        self._active: dict[int, bool] = {}
        """The active failures in the list's order, and whether each withstands a reset."""
        self._recent: list[int] = []
        self._card: dict[int, int] = {}
        self._air = Air()
        self._started = self._heard = clock()
        self._stepped = -math.inf
        self._lively_failing = False

    def raise_failure(self, code: int, persistent: bool = False) -> None:
        """A persistent failure still has its cause, so a reset does not end it."""
        if not 1 <= code <= 99:
            raise ValueError("a failure number is from 1 to 99")
        # Registers 2001 to 2006 go up to 49 only.
        if code not in self._active and code <= 49:
            self._recent = [code, *self._recent[:5]]
        self._active[code] = persistent
        self._show_failures()

    def clear_failure(self, code: int) -> None:
        """Assumed: the later entries of the list move up."""
        self._active.pop(code, None)
        self._show_failures()

    def hold_spare_sensor(self, number: int, celsius: float) -> None:
        """Makes T6 or T7 read this, whatever menu M50 uses the input for. Assumed: it reads 0 until then."""
        if number not in (6, 7):
            raise ValueError("the spare sensors are T6 and T7")
        self.registers[100 + number] = word(celsius * 10)

    def answer(self, pdu: bytes) -> bytes | None:
        reply = super().answer(pdu)
        # Assumed: any request to the unit feeds the watchdog, even one that it refuses.
        if reply is not None:
            self._heard = self.clock()
        return reply

    def advance(self) -> None:
        now, registers = self.clock(), self.registers
        if 0 < registers[_WATCHDOG] < now - self._heard:
            registers.update(dict.fromkeys(OVERRIDES, 0))
        shown = self.wall_clock.now()
        registers[6001], registers[6002] = shown.hour * 60 + shown.minute, word((shown - _DAY_ZERO).days)
        if abs(now - self._stepped) >= _STEP:
            self._step(now)

    def read(self, first: int, count: int) -> list[int]:
        if first - self.first_register + count > 0x10000:
            raise Rejected(ILLEGAL_ADDRESS)
        # Section 5: a register that does not exist reads 0.
        return [self.registers.get(number, 0) for number in range(first, first + count)]

    def write(self, first: int, words: Sequence[int]) -> None:
        setting = SETTINGS.get(first) or MOMENTARY.get(first)
        # Assumed: a read-only register is refused as a missing one is.
        if setting is None:
            raise Rejected(ILLEGAL_ADDRESS)
        value = signed(words[0]) if setting.low < 0 else words[0]
        if not setting.low <= value <= setting.high or (first in ALL_OR_NOTHING and value not in (0, 100)):
            raise Rejected(ILLEGAL_VALUE)
        if first in SETTINGS:
            self._store({first: words[0]})
        elif first in (6001, 6002):
            self._set_clock(first, value)
        elif value:
            self._command(first, value)
        if first not in OVERRIDES:
            self.flash_writes[first] += 1
        self._step(self.clock())

    def _store(self, settings: dict[int, int]) -> None:
        self.registers.update(settings)
        self.wall_clock.summer_time = bool(self.registers[6004])
        # Assumed: a new address applies as soon as the write has been answered.
        self.address = settings.get(_ADDRESS, self.address)

    def _set_clock(self, register: int, value: int) -> None:
        """Assumed: a new time starts at second 0, and a new date leaves the time of day running."""
        shown = self.wall_clock.now()
        if register == 6001:
            self.wall_clock.set(shown.replace(hour=value // 60, minute=value % 60, second=0, microsecond=0))
        else:
            self.wall_clock.set(datetime.combine(_DAY_ZERO + timedelta(days=value), shown.time()))

    def _command(self, register: int, value: int) -> None:
        """The manual says that 2098 and 2099 return to 0. The same is assumed of the others."""
        if register == 2098:
            self._active = {code: True for code, persistent in self._active.items() if persistent}
        elif register == 2099:
            self._recent = []
        elif register == 9002:
            # Assumed: the card holds neither the overrides nor the line's settings.
            saved = SETTINGS.keys() - {*OVERRIDES, _ADDRESS, _LINE}
            self._card = {number: self.registers[number] for number in saved}
        elif register == 9003:
            self._store(self._card)
        elif value == FACTORY_RESET_CODE:
            spared = (_ADDRESS, _LINE) if self.reset_keeps_address else ()
            self._store({number: word(setting.factory) for number, setting in SETTINGS.items() if number not in spared})
        else:
            # Assumed: a wrong code is refused, not ignored.
            raise Rejected(ILLEGAL_VALUE)
        self._show_failures()

    def _show_failures(self) -> None:
        self.registers.update(enumerate([*self._recent, *[0] * 6][:6], 2001))
        self.registers.update(enumerate([len(self._active), *self._active, *[0] * 9][:10], 2020))

    def _step(self, now: float) -> None:
        failing = self.lively and (now - self._started) % 90 >= 60
        if failing != self._lively_failing:
            self._lively_failing = failing
            if failing:
                self.raise_failure(_LIVELY_FAILURE)
            else:
                self.clear_failure(_LIVELY_FAILURE)
        self.registers.update(self._air.step(self.registers, now, now - self._stepped, self.wall_clock.now()))
        self.registers[9903] = word(8760 + (now - self._started) // 3600)
        self._stepped = now
