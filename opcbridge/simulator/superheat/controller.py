"""What the EKD 316 and the EIM 336 share: parameters by PNU, faults, and an evaporator to control.

The design guide lists the parameters, and shows the exceptions and a few values. Access rights, starting values and
the regulation are assumed, and a setting with no published limits takes any value.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

from opcbridge.simulator.climate import approach, ripple
from opcbridge.simulator.unit import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Clock, Rejected, SimulatedUnit, signed, word

MAIN_SWITCH, ADDRESS, RESET_ALARM, MANUAL_OPENING, MANUAL_CONTROL = 117, 2008, 2046, 2064, 2075
FACTORY_TO_USER = 64060
SENSORS = {"Pe": 2543, "S2": 2537, "S4": 2531}
"""The PNU of each input's reading."""

# Assumed: the guide's Modicon example, with these three readings, shows a controller with nothing connected.
_UNCONNECTED = {"Pe": -800, "S2": 1800, "S4": 1500}
_STEP = 0.5


class SuperheatController(SimulatedUnit):
    """A controller of one evaporator. Each model supplies its parameter tables."""

    max_read = 20
    settings: ClassVar[Mapping[int, int]]
    """The writable parameters and their starting values."""
    readouts: ClassVar[Mapping[int, int]]
    limits: ClassVar[Mapping[int, tuple[int, int]]]
    commands: ClassVar[frozenset[int]] = frozenset((RESET_ALARM, FACTORY_TO_USER))
    line_settings: ClassVar[frozenset[int]] = frozenset((ADDRESS,))
    alarms: ClassVar[Sequence[int]]
    """The PNUs that `raise_alarm` takes. The first comes and goes in a lively controller."""

    def __init__(self, address: int, clock: Clock) -> None:
        super().__init__(address, clock)
        self._factory = {pnu: word(value) for pnu, value in self.settings.items() if pnu not in self.line_settings}
        self.registers = {pnu: word(value) for pnu, value in {**self.settings, **self.readouts}.items()}
        self.registers |= dict.fromkeys([*self.commands, *self.alarms], 0) | {ADDRESS: address}
        self._pinned: dict[int, int] = {}
        self._raised: set[int] = set()
        self._failed: set[str] = set()
        self._superheat = self._opening = 0.0
        self._started = clock()
        self._stepped = -math.inf

    def raise_alarm(self, pnu: int) -> None:
        """It lasts until `clear_alarm`, or a write to the reset parameter."""
        if pnu not in self.alarms:
            raise ValueError(f"PNU {pnu} is not one of the alarms {self.alarms}")
        self._raised.add(pnu)
        self._step()

    def clear_alarm(self, pnu: int) -> None:
        self._raised.discard(pnu)
        self._step()

    def fail_sensor(self, name: str) -> None:
        """One of SENSORS. Its error withstands a reset."""
        if SENSORS.get(name) not in self.readouts:
            raise ValueError(f'the controller has no sensor "{name}"')
        self._failed.add(name)
        self._step()

    def repair_sensor(self, name: str) -> None:
        self._failed.discard(name)
        self._step()

    def pin(self, pnu: int, value: int) -> None:
        """Sets a parameter to a raw value, with no checks. A readout then stays there."""
        self.registers[pnu] = word(value)
        if pnu not in self.settings:
            self._pinned[pnu] = word(value)

    def advance(self) -> None:
        if abs(self.clock() - self._stepped) >= _STEP:
            self._step()

    def write(self, first: int, words: Sequence[int]) -> None:
        # Assumed: a readout is refused as a missing parameter is.
        if first not in self.settings and first not in self.commands:
            raise Rejected(ILLEGAL_ADDRESS)
        low, high = self.limits.get(first, (0, 0xFFFF))
        if not low <= words[0] <= high:
            raise Rejected(ILLEGAL_VALUE)
        if first in self.settings:
            self._store(first, words[0])
        elif words[0]:
            self._command(first)
        self._step()

    def _store(self, pnu: int, value: int) -> None:
        self.registers[pnu] = value

    def _command(self, pnu: int) -> None:
        """Assumed: any value but 0 acts, the parameter reads 0 again, and the line's settings are spared."""
        if pnu == RESET_ALARM:
            self._raised.clear()
        else:
            for setting, value in self._factory.items():
                self._store(setting, value)

    def _superheat_limits(self) -> tuple[int, int]:
        return self.registers[3021], self.registers[3015]

    def _fixed_opening(self) -> float | None:
        """The valve's opening in percent while it is out of regulation."""
        if not self.registers[MAIN_SWITCH]:
            return 0
        return min(self.registers[MANUAL_OPENING], 100) if self.registers[MANUAL_CONTROL] else None

    def _missing_inputs(self) -> set[str]:
        return self._failed

    def _model_readouts(self, active: set[int]) -> Mapping[int, float]:
        """The readouts that differ between the models, given the active alarms."""
        return {}

    def _step(self) -> None:
        now = self.clock()
        elapsed, self._stepped = now - self._stepped, now
        reference = sum(map(signed, self._superheat_limits())) / 20
        fixed = self._fixed_opening()
        # The further the valve opens, the less superheat is left.
        opening = min(max(70 - 3 * reference + ripple(now, 2, 50), 0), 100) if fixed is None else fixed
        self._opening = approach(self._opening, opening, elapsed, 3)
        self._superheat = approach(self._superheat, max(70 - self._opening, 0) / 3, elapsed, 8)
        evaporating = -5 + ripple(now, 0.6, 130)
        superheat = 10 * self._superheat + signed(self.registers[113])
        values = {
            2535: 10 * reference, 2536: superheat, 2537: 10 * evaporating + superheat, 2542: self._opening,
            2544: 10 * evaporating, 2545: 120 + ripple(now, 4, 200), 2531: 70 + ripple(now, 4, 200),
            # The scale is unpublished, so this only moves about the value in the guide's example.
            2543: 135 + ripple(now, 3, 130),
        }  # fmt: skip
        values |= {SENSORS[name]: _UNCONNECTED[name] for name in self._missing_inputs()}
        active = self._raised | ({self.alarms[0]} if self.lively and (now - self._started) % 100 >= 70 else set())
        values |= {pnu: pnu in active for pnu in self.alarms}
        values.update(self._model_readouts(active))
        self.registers.update((pnu, word(value)) for pnu, value in values.items() if pnu in self.registers)
        self.registers.update(self._pinned)
