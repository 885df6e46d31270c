"""An ECL 120 or ECL 220 on a line."""

import time
from collections.abc import Sequence

from opcbridge.simulator.climate import outdoor_temperature
from opcbridge.simulator.ecl120.bank import Bank
from opcbridge.simulator.ecl120.circuits import FLOW, HOT_WATER, OUTDOOR, RETURN, ROOM, SUPPLY, Circuit
from opcbridge.simulator.ecl120.firmware import FirmwareReceiver
from opcbridge.simulator.ecl120.mbus import MBus
from opcbridge.simulator.ecl120.tables import APPLICATIONS, layout
from opcbridge.simulator.unit import Clock, SimulatedUnit

OK, INVALID, OPEN_CIRCUIT, SHORT_CIRCUIT = range(4)
"""A sensor's status: section 3.1.3."""
_FAULT_VALUES = {INVALID: 0, OPEN_CIRCUIT: 192, SHORT_CIRCUIT: -64}
"""Assumed: what an input shows beside a bad status."""
_TERMINALS = {1: OUTDOOR, 2: ROOM, 3: FLOW, 4: HOT_WATER, 5: RETURN, 6: SUPPLY}
"""Assumed: what S1 to S6 measure. One that the application has no use for is open."""
_STEP_SECONDS = 0.5
_DEFAULT_TIME = 1262304000


class Ecl120(SimulatedUnit):
    """A controller with one application.

    Overrides and the baud rate are stored and move nothing. An override never times out.
    """

    functions = frozenset((3, 4, 6, 16, 0x15))

    def __init__(
        self,
        address: int = 5,
        clock: Clock = time.time,
        *,
        application: str = "A130",
        firmware: str = "01.08.00",
        printed_mbus_addresses: bool = False,
    ) -> None:
        """`firmware` before 01.08.00 lacks 4398, before 01.07.03 also 4399, and before 01.06.00 the M-bus.

        `printed_mbus_addresses` puts the M-bus status and command at 40998 and 40999, not at 49998 and 49999.
        """
        super().__init__(address, clock)
        self.application = application
        self.values = Bank(self.registers)
        self.receiver = FirmwareReceiver()
        self.restart_seconds = 20.0
        """How long it is silent after the start command. The manual gives no time."""
        self.next_firmware = "01.09.00"
        """The version that it reports after an update."""
        self.clock_offset = 0.0
        """Seconds that its clock is ahead of `clock`."""
        self.mbus: MBus | None = None
        self._mbus_status = 40998 if printed_mbus_addresses else 49998
        self._built = self._started = self._stepped = clock()
        self._restart_ends: float | None = None
        self._shown_time: int | None = None
        self._local_time = 0
        self._emergency_seconds = 0.0
        self._lively_fault = False
        self.install_firmware(firmware)
        model, version, circuits, _ = APPLICATIONS[application]
        # The manual's default for the application's name is the model's, so it need not tell A130 from A131.
        for first, value in {1: f"SIM{address:07d}", 11: model, 30: version, 40: model}.items():
            self.values[first] = value
        self.values[2003] = address
        self._circuits = {first: Circuit(self.values, first, kind) for first, kind in circuits.items()}
        for sensor, offset in _TERMINALS.items():
            self._wire(sensor, OK if any(first + offset in self.values for first in circuits) else OPEN_CIRCUIT)
        # Comfort from 06:00 to 22:00, as an installer might leave it: the factory's schedule is empty.
        for day in (first + 800 + 20 * weekday for first in circuits for weekday in range(7)):
            self.values.show({day: 6 * 3600, day + 2: 22 * 3600})
        self._show_time(self._built)
        self._step(self._built)

    def install_firmware(self, version: str) -> None:
        """Change the version at once, with the registers that come or go with it. Settings are assumed to stay."""
        self.values.lay_out(layout(self.application, version, self._mbus_status))
        self.values[21] = version
        has_mbus = self._mbus_status in self.values
        self.mbus = (self.mbus or MBus(self.values, self._mbus_status, self.clock())) if has_mbus else None

    def set_sensor(self, sensor: int, status: int) -> None:
        """Fail S1 to S6, or mend it with OK. A failed S3 also raises its circuit's missing-sensor alarm."""
        self._wire(sensor, status)
        self._step(self.clock())

    def set_reference_not_reached(self, active: bool) -> None:
        """Only the heating circuits of A130 and P266 have this alarm."""
        self.values.show({first + 301: active for first in self._circuits})

    def set_emergency_mode(self, active: bool) -> None:
        self._step(self.clock())
        self.values[550] = active

    def lose_time(self) -> None:
        """The clock is back at its default of 2010, and not valid until it is set (section 3.1.1)."""
        now = self.clock()
        self.clock_offset, self.values[620] = _DEFAULT_TIME - now, 0
        self._show_time(now)

    def set_mbus_overcurrent(self, active: bool) -> None:
        if self.mbus is None:
            raise ValueError("this controller has no M-bus")
        self.mbus.overcurrent = active
        self._step(self.clock())

    def advance(self) -> None:
        now = self.clock()
        if self._restart_ends is not None and now >= self._restart_ends:
            self._started, self._restart_ends, self.silent = self._restart_ends, None, False
            self.install_firmware(self.next_firmware)
            self._step(now)
        if self._utc(now) != self._shown_time:
            self._show_time(now)
        # Staggered by address, so that a plant's faults do not all come at once.
        if self.lively and (fault := (now + 17 * self.address) % 100 < 30) != self._lively_fault:
            self._lively_fault = fault
            self.set_reference_not_reached(fault)
            self.set_sensor(6 if self.application == "P116" else 5, OPEN_CIRCUIT if fault else OK)
        if abs(now - self._stepped) >= _STEP_SECONDS:
            self._step(now)

    def answer(self, pdu: bytes) -> bytes | None:
        reply = super().answer(pdu)
        if reply is not None:
            counter = 502 if reply[0] & 0x80 else 500  # Assumed: a refused request counts as not OK.
            self.values[counter] = (self.values[counter] + 1) % 2**32
        return reply

    def write(self, first: int, words: Sequence[int]) -> None:
        now = self.clock()
        for address, value in self.values.checked(first, words).items():
            self.values[address] = value
            if address == 622:
                self.clock_offset = value - now
                self.values[620] = 1  # Assumed: a time that has been set is valid.
            elif address == 2003:
                self.address = int(value)  # Assumed to hold from the next request on.
            for part in (*self._circuits.values(), self.mbus):
                if part:
                    part.written(address, now)
        self._show_time(now)
        self._step(now)

    def other_function(self, pdu: bytes) -> bytes:
        now = self.clock()
        if self.receiver.take(pdu, now):
            self._restart_ends, self.silent = now + self.restart_seconds, True
        return pdu

    def _wire(self, sensor: int, status: int) -> None:
        self.values[3999 + 10 * sensor] = status
        if status != OK:
            self.values[3990 + 10 * sensor] = _FAULT_VALUES[status]
        if _TERMINALS[sensor] == FLOW:
            self.values.show({first + 300: status != OK for first in self._circuits})

    def _utc(self, now: float) -> int:
        # Rounded first, so that float dust in the offset cannot show the second before the one just written.
        return int(round(now + self.clock_offset, 4)) % 2**32

    def _show_time(self, now: float) -> None:
        """Assumed: the zone's offset is in seconds, and daylight saving adds an hour while it is switched on."""
        values = self.values
        self._shown_time = values[622] = self._utc(now)
        local = self._local_time = int(self._shown_time + values[2051] + 3600 * values[2050]) % 2**32
        values[624] = local
        values[600], values[610] = (time.strftime(form, time.gmtime(local)) for form in ("T%H:%M:%S", "%Y-%m-%d"))

    def _step(self, now: float) -> None:
        values = self.values
        elapsed, self._stepped = max(now - self._stepped, 0), now
        self._emergency_seconds += elapsed * values[550]
        runtimes = {510: now - self._built, 512: now - self._started, 551: self._emergency_seconds}
        values.show({address: max(int(seconds), 0) for address, seconds in runtimes.items()})
        measured = outdoor_temperature(now)
        # Section 3.1.3's footnote asks for both settings. That the status must say OK too is assumed.
        received = values.get(4398, 1) == 1 and values.get(4399, 0) == 2 and values[4401] == OK
        outdoor = values[4400] / 100 if received else measured
        for first, circuit in self._circuits.items():
            circuit.step(now, elapsed, self._local_time, outdoor)
            temperatures = circuit.temperatures | {OUTDOOR: measured}
            # Assumed: a circuit keeps the last value of a sensor that has failed.
            for sensor, offset in _TERMINALS.items():
                if first + offset in values and values[3999 + 10 * sensor] == OK:
                    values[first + offset] = values[3990 + 10 * sensor] = round(temperatures[offset], 2)
            if received:
                values.show({first + OUTDOOR: outdoor})
        values[4060] = round(values.get(21112, 0) * 500_000, 1)  # Assumed: 500 pulses a litre.
        if self.mbus:
            self.mbus.step(now, elapsed, self._utc(now))
