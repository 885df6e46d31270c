"""The ECL 220's M-bus master: section 3.1.5. What its commands do is not described there, and so is assumed."""

import time
from dataclasses import dataclass

from opcbridge.simulator.climate import ripple
from opcbridge.simulator.ecl120.bank import Bank
from opcbridge.simulator.ecl120.tables import METERS

_INIT, _IDLE, _SEARCHING, _OVERCURRENT = range(4)
_INITIALISE, _UPDATE, _SEARCH_PRIMARY, _SEARCH_SECONDARY = range(1, 5)
_NO_PRIMARY = 255
_HEAT_METER, _DANFOSS = 0x04, 0x10D3
_WH_PER_LITRE_KELVIN = 1.16


@dataclass
class Meter:
    """A heat meter on the wire."""

    primary: int
    id: int
    litres: float = 2_400_000
    watt_hours: float = 86_000_000


class MBus:
    """The master and its five slots. A slot reads 0 until its meter has answered once."""

    def __init__(self, bank: Bank, status: int, now: float) -> None:
        self.meters = [Meter(1, 71000001), Meter(2, 71000002)]
        """What is on the wire. A search puts the first five into the controller's slots."""
        self.search_seconds = 5.0
        self.overcurrent = False
        self._bank = bank
        self._status = status
        self._installed = now
        self._job: tuple[int, float] | None = None
        self._sampled: dict[int, float] = {}
        self._fill_slots(secondary=False)

    def written(self, address: int, now: float) -> None:
        """The command register shows a command until its job is done."""
        if address == self._status + 1:
            command = int(self._bank[address])
            seconds = self.search_seconds if command >= _SEARCH_PRIMARY else 1
            self._job = (command, now + seconds) if command else None

    def step(self, now: float, elapsed: float, utc: int) -> None:
        if self._job and now >= self._job[1]:
            command, self._job = self._job[0], None
            self._bank[self._status + 1] = 0
            self._sampled.clear()
            if command >= _SEARCH_PRIMARY and not self.overcurrent:
                self._fill_slots(secondary=command == _SEARCH_SECONDARY)
        command = self._job[0] if self._job else 0
        busy = _SEARCHING if command >= _SEARCH_PRIMARY else _INIT if command == _INITIALISE else _IDLE
        status = self._bank[self._status] = _OVERCURRENT if self.overcurrent else busy
        flow, hot, cold = 300 + ripple(now, 40, 200), 75 + ripple(now, 1, 130), 38 + ripple(now, 1, 170)
        power = flow * (hot - cold) * _WH_PER_LITRE_KELVIN
        for meter in self.meters:
            meter.litres += flow * elapsed / 3600
            meter.watt_hours += power * elapsed / 3600
        for slot in METERS if status == _IDLE else ():
            if now - self._sampled.get(slot, float("-inf")) >= self._bank[slot + 5]:
                self._sampled[slot] = now
                self._sample(slot, now, utc, {17: hot, 19: cold, 21: flow, 23: power})

    def _fill_slots(self, secondary: bool) -> None:
        for index, slot in enumerate(METERS):
            meter = self.meters[index] if index < len(self.meters) else None
            self._bank[slot + 1] = bool(meter) and secondary
            self._bank[slot + 2] = meter.primary if meter and not secondary else _NO_PRIMARY
            self._bank[slot + 3] = meter.id if meter and secondary else 0

    def _sample(self, slot: int, now: float, utc: int, values: dict[int, float]) -> None:
        """A slot whose meter does not answer keeps its last values."""
        bank = self._bank
        for meter in self.meters:
            if meter.id == bank[slot + 3] if bank[slot + 1] else meter.primary == bank[slot + 2]:
                for peak, present in ((45, 21), (47, 23), (49, 17), (51, 19)):
                    values[peak] = max(bank[slot + peak], values[present])
                values |= {9: meter.id, 11: _HEAT_METER, 12: _DANFOSS, 13: utc, 43: _type_f(now)}
                values |= {25: int(meter.litres), 29: int(meter.watt_hours), 41: int(now - self._installed) // 3600}
                bank.show({slot + offset: value for offset, value in values.items()})


def _type_f(now: float) -> int:
    """EN 13757-3's date and time, with the telegram's first byte assumed to be the lowest."""
    year, month, day, hour, minute = time.gmtime(now)[:5]
    hundreds, years = divmod(year - 1900, 100)
    return minute | hour << 8 | hundreds << 13 | day << 16 | (years & 7) << 21 | month << 24 | years >> 3 << 28
