"""From a piece of equipment's changes to samples, each with a time that keeps its series in order."""

import logging
from time import monotonic, time
from typing import Any

from opcbridge.devices.equipment import Equipment
from opcbridge.devices.known.reading import Changes
from opcbridge.maps.status import Status
from opcbridge.site.history_selection import Choice
from opcbridge.store.history.batch import SECOND, micros

log = logging.getLogger(__name__)
_STEP_BACK, _STEP_AHEAD = 0.1, 10.0
"""A smaller step ahead distorts nothing. Any step back can put samples out of order."""
_STALL = 60.0
_LONGEST_BLOCK_READ = 60 * SECOND
_NO_VALUE = (Status.BadNotSupported, Status.BadWaitingForInitialData)
_DUST = 1 + 1e-9
"""21.8 - 21.7 is a little over 0.1."""


class Clock:
    """The host's, in microseconds. It never shows one time twice, however coarse it is, unless it is set back."""

    def __init__(self) -> None:
        self._last = 0
        self._offset, self._looked_at = _offset(), monotonic()

    def now(self, margin: int = 0) -> int:
        wall = round(time() * SECOND) + margin
        self._last = max(wall, self._last + 1) if wall > self._last - _STEP_BACK * SECOND else wall
        return self._last

    def break_at(self) -> int | None:
        """If it has made a step since the last look, or the process has stood still: when, by its old reckoning."""
        offset, looked_at = self._offset, self._looked_at
        self._offset, self._looked_at = _offset(), monotonic()
        if -_STEP_BACK < self._offset - offset < _STEP_AHEAD and self._looked_at - looked_at < _STALL:
            return None
        log.warning("history: the clock has jumped by %+.1f s", self._offset - offset + self._looked_at - looked_at)
        return micros(offset + min(self._looked_at, looked_at + 1))


def _offset() -> float:
    """Of the host's clock from the steady one. The thread may lose the processor between the two readings."""
    readings = [(monotonic(), time(), monotonic()) for _ in range(3)]
    before, wall, _ = min(readings, key=lambda reading: reading[2] - reading[0])
    return wall - before


class Feed:
    """One piece of equipment's changes since the last batch."""

    __slots__ = (
        "_banded",
        "_clock",
        "_floor",
        "_floors",
        "_has_value",
        "_latest",
        "_start",
        "choice",
        "equipment",
        "flat",
    )

    def __init__(self, equipment: Equipment, choice: Choice, clock: Clock, floor: int) -> None:
        self.equipment = equipment
        self.choice = choice
        self.flat: list[Any] = []
        self._clock = clock
        self._has_value = bytearray(choice.size)
        self._banded: dict[int, Any] = {}
        """The last stored Good value of each point with a deadband."""
        self._floors: dict[int, int] = {}
        """Each point's last mark: a value that comes back with its old time must still follow it."""
        self._start = self._floor = self._latest = floor
        """The floor of the points that have none, the highest floor, and the latest sample's time."""

    def __call__(self, _: Equipment, changes: Changes) -> None:
        """This runs for every value on the event loop, so the usual one takes the fewest steps."""
        find, flat, has_value, floor = self.choice.kept.get, self.flat, self._has_value, self._floor
        read_at, stamp = None, 0
        for variable, (value, status, seconds) in changes:
            if (kept := find(variable)) is None:
                continue
            path, number, deadband = kept
            if seconds is not read_at:
                read_at, stamp = seconds, round(seconds * SECOND)
            if status:
                if has_value[number] or status not in _NO_VALUE:
                    self._mark(path, number, value, status, stamp)
            elif not deadband or self._moved(number, value, deadband):
                has_value[number] = 1
                flat += path, stamp if stamp > floor else self._in_order(number, stamp), 0, value
        if stamp > self._latest:
            self._latest = stamp
            if self._floors and stamp > self._floor + _LONGEST_BLOCK_READ:
                self._floors, self._start = {}, self._floor

    def restate(self) -> None:
        """Record every value that there is as of now, changed or not."""
        self._banded.clear()
        self._floors.clear()
        self._start = self._floor = self._latest = self._clock.now()
        kept, equipment = self.choice.kept, self.equipment
        readings = ((v, equipment.read(v)) for v in equipment.catalog.variables.values() if v in kept)
        self(equipment, [(v, reading._replace(time=0)) for v, reading in readings if not reading.status.bad])

    def _mark(self, path: str, number: int, value: Any, status: Status, stamp: int) -> None:
        # An Uncertain reading has the time of its old value, and a Bad one may have none, or that of an earlier fault.
        if status in _NO_VALUE:
            status, stamp = Status.BadOutOfService, 0
        if not status.bad or stamp <= self._latest:
            stamp = self._stamp_now()
        self._floor, self._floors[number] = max(self._floor, stamp), stamp
        self._has_value[number] = not status.bad
        self._banded.pop(number, None)
        self.flat += path, stamp, int(status), value

    def _in_order(self, number: int, stamp: int) -> int:
        """Only a point's own mark moves its value."""
        if stamp <= self._floors.get(number, self._start):
            stamp = self._floors[number] = self._stamp_now()
        return stamp

    def _stamp_now(self) -> int:
        self._floor = self._latest = self._clock.now()
        return self._floor

    def _moved(self, number: int, value: Any, deadband: float) -> bool:
        if number in self._banded and abs(value - self._banded[number]) <= deadband * _DUST:
            return False
        self._banded[number] = value
        return True
