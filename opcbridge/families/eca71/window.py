"""Whose times the schedule window shows.

PNU 1100 selects the circuit, and the module then copies one day a minute (section 6.8), without saying which. So a
day is published as a circuit's only from a read that came a whole round after the selector was first seen unchanged.
"""

import asyncio
import contextlib
from collections.abc import Iterable
from math import inf
from time import monotonic

from opcbridge.devices.known.reading import Reading
from opcbridge.devices.modbus_device import ONLINE, ModbusDevice
from opcbridge.families.periods import DAYS
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Value
from opcbridge.modbus.errors import ModbusError
from opcbridge.modbus.scheduler import Priority

WINDOW = "ScheduleWindow"
SELECTOR = f"{WINDOW}.Circuit"
CIRCUITS = 3
_DAY_REFRESH = 60.0
# The manual's times are approximate, so a round is allowed one turn more than it has days.
_TURNS = len(DAYS) + 1


def periods_key(circuit: int, day: str) -> str:
    return f"Schedule{circuit}.{day}.Periods"


class Window:
    """Holds back each day's times until they are certain to be the selected circuit's."""

    def __init__(self, device: ModbusDevice) -> None:
        self._device = device
        keys = (periods_key(circuit, day) for circuit in range(1, CIRCUITS + 1) for day in DAYS)
        self._keys = [key for key in keys if key in device.map.native]
        self._turn = max((device.map.native[key].min_period for key in self._keys), default=0) or _DAY_REFRESH
        self._circuit: Value | None = None
        self._current_from: dict[str, float] = {}
        """For the selected circuit's days: from when the module's copy is theirs, and has every write of ours."""
        self._waiting: set[str] = set()
        """Those of them that are held back."""
        self._expected: dict[str, str] = {}
        """What was written to a day, until it has been read back."""
        self._hold(self._keys)

    @property
    def round(self) -> float:
        """The seconds after which the module has copied every day."""
        return _TURNS * self._turn

    def is_current(self, key: str) -> bool:
        return monotonic() >= self._current_from.get(key, inf)

    def saw(self, circuit: Value | None) -> None:
        """The selector's value, or None if it cannot be known."""
        if circuit == self._circuit:
            return
        self._circuit = circuit
        self._hold(self._keys)
        days = [key for key in self._keys if key.startswith(f"Schedule{circuit}.")]
        self._current_from, self._waiting, self._expected = dict.fromkeys(days, monotonic() + self.round), set(days), {}

    def selected(self, circuit: int) -> None:
        """An action has written the selector and read it back."""
        self.saw(circuit)
        self._poll([SELECTOR])

    def writing(self, key: str, value: Value) -> None:
        """A point is about to be written."""
        if key == SELECTOR and value != self._circuit:
            self.saw(None)
        elif key.startswith(f"{WINDOW}.") and isinstance(self._circuit, int):
            self._expected.pop(periods_key(self._circuit, key.split(".")[1]), None)

    def changing(self, key: str) -> None:
        """The day is being rewritten, and the module may copy it half done."""
        self._expected.pop(key, None)
        if key in self._current_from:
            self._current_from[key] = monotonic() + self.round
            self._waiting.add(key)
            self._hold([key])

    def wrote(self, key: str, periods: str) -> None:
        """The controller has confirmed the day. It is published once it shows, and checked when it must."""
        if key in self._current_from:
            self._expected[key] = periods
            self._poll([key])

    async def run(self) -> None:
        device = self._device
        if not self._keys or SELECTOR not in device.map.native:
            return
        watchers = [(ONLINE, self._online_changed), (device.map.served.get(SELECTOR), self._selector_changed)]
        with contextlib.ExitStack() as watches:
            for variable, watcher in watchers:
                if variable:
                    device.watch(variable, watcher)
                    watches.callback(device.unwatch, variable, watcher)
            while True:
                await device.presence.wait_online()
                with contextlib.suppress(ModbusError):
                    await self._look()
                until = monotonic() + self._turn
                while (left := until - monotonic()) > 0:
                    await asyncio.sleep(min(left, 1))
                    self._publish()

    def _online_changed(self, reading: Reading) -> None:
        # A module that was away may have restarted, with another selection and an empty copy.
        if not reading.value:
            self.saw(None)

    def _selector_changed(self, reading: Reading) -> None:
        if reading.good or reading.status.bad:
            self.saw(reading.value)

    async def _look(self) -> None:
        device = self._device
        self.saw((await device.fetch([SELECTOR], Priority.LIVE))[SELECTOR].value)
        self._poll(key for key in self._waiting if self.is_current(key))
        for key in [key for key in self._expected if self.is_current(key)]:
            shown = (await device.fetch([key], Priority.SETTING))[key]
            if self.is_current(key) and (expected := self._expected.pop(key, shown.value)) != shown.value:
                found = f'"{shown.value}"' if shown.good else shown.status.name
                device.report(f'{key} was set to "{expected}", but the controller shows {found}')

    def _publish(self) -> None:
        device = self._device
        for key in list(self._waiting):
            point = device.map.served.get(key)
            cached = next(iter(device.cache.blocks_of(point)), None) if point else None
            if point is None or cached is None or cached.snapshot is None:
                continue
            entry = cached.block.entries.get(point.sources[0])
            shown = cached.snapshot.reading(entry, device.settings.zone).value if entry else None
            early = self._current_from[key] - cached.snapshot.taken
            # Times that equal what has just been written to this circuit are true of it, wherever they came from.
            if early <= 0 or (early <= self.round and key in self._expected and shown == self._expected[key]):
                self._waiting.discard(key)
                device.cache.hold([point], None)

    def _poll(self, keys: Iterable[str]) -> None:
        served = self._device.map.served
        self._device.poll_soon(served[key] for key in keys if key in served)

    def _hold(self, keys: Iterable[str]) -> None:
        served = self._device.map.served
        self._device.cache.hold((served[key] for key in keys if key in served), Status.BadWaitingForInitialData)
