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
"""The jumps of the clock, in seconds, that start a new run. The backward limit is small because any jump back can put
samples out of order, while a small jump ahead does no harm.
"""
_STALL = 60.0
_LONGEST_BLOCK_READ = 60 * SECOND
_NO_VALUE = (Status.BadNotSupported, Status.BadWaitingForInitialData)
_ROUNDING_MARGIN = 1 + 1e-9
"""Allows for floating-point error when a change is compared with a deadband: 21.8 - 21.7 is a little over 0.1."""


class Clock:
    """The host's clock in microseconds. Each reading is later than the last, unless the host's clock is set back."""

    def __init__(self) -> None:
        self._last = 0
        self._offset, self._checked_at = _offset(), monotonic()

    def now(self, margin: int = 0) -> int:
        wall = round(time() * SECOND) + margin
        self._last = max(wall, self._last + 1) if wall > self._last - _STEP_BACK * SECOND else wall
        return self._last

    def detect_jump(self) -> int | None:
        """Check whether the clock has jumped, or the process was suspended, since the last check.

        Returns when that happened, by the clock as it was before, or None if it did not happen.
        """
        offset, checked_at = self._offset, self._checked_at
        self._offset, self._checked_at = _offset(), monotonic()
        if -_STEP_BACK < self._offset - offset < _STEP_AHEAD and self._checked_at - checked_at < _STALL:
            return None
        log.warning("history: the clock has jumped by %+.1f s", self._offset - offset + self._checked_at - checked_at)
        return micros(offset + min(self._checked_at, checked_at + 1))


def _offset() -> float:
    """The host's clock minus the monotonic clock.

    The fastest of three measurements is used, because the thread may be interrupted between reading the two clocks.
    """
    readings = [(monotonic(), time(), monotonic()) for _ in range(3)]
    before, wall, _ = min(readings, key=lambda reading: reading[2] - reading[0])
    return wall - before


class Feed:
    """Listens to one piece of equipment, and collects its changes as samples for the next batch."""

    __slots__ = (
        "_clock",
        "_default_min_time",
        "_has_value",
        "_highest_min_time",
        "_last_stored",
        "_latest",
        "_min_times",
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
        self._last_stored: dict[int, Any] = {}
        """The last stored Good value of each point with a deadband."""
        self._min_times: dict[int, int] = {}
        """By point, the time that its next sample must be later than.

        A value can become Good again with its old timestamp, and must still be stored after the sample that was not
        Good.
        """
        self._default_min_time = self._highest_min_time = self._latest = floor
        """The lower time limit of points without an entry above, the highest limit, and the latest sample's time."""

    def __call__(self, _: Equipment, changes: Changes) -> None:
        """This runs on the event loop for every changed value, so the common case of a Good value is kept short."""
        find, flat, has_value, min_time = self.choice.kept.get, self.flat, self._has_value, self._highest_min_time
        read_at, stamp = None, 0
        for variable, (value, status, seconds) in changes:
            if (kept := find(variable)) is None:
                continue
            path, number, deadband = kept
            if seconds is not read_at:
                read_at, stamp = seconds, round(seconds * SECOND)
            if status:
                if has_value[number] or status not in _NO_VALUE:
                    self._add_not_good(path, number, value, status, stamp)
            elif not deadband or self._exceeds_deadband(number, value, deadband):
                has_value[number] = 1
                flat += path, stamp if stamp > min_time else self._in_order(number, stamp), 0, value
        if stamp > self._latest:
            self._latest = stamp
            if self._min_times and stamp > self._highest_min_time + _LONGEST_BLOCK_READ:
                self._min_times, self._default_min_time = {}, self._highest_min_time

    def record_snapshot(self) -> None:
        """Record every present value with the current time, whether it has changed or not."""
        self._last_stored.clear()
        self._min_times.clear()
        self._default_min_time = self._highest_min_time = self._latest = self._clock.now()
        kept, equipment = self.choice.kept, self.equipment
        readings = ((v, equipment.read(v)) for v in equipment.catalog.variables.values() if v in kept)
        self(equipment, [(v, reading._replace(time=0)) for v, reading in readings if not reading.status.bad])

    def _add_not_good(self, path: str, number: int, value: Any, status: Status, stamp: int) -> None:
        # The reading's timestamp often cannot be used: an Uncertain reading has that of its old value, and a Bad one
        # may have none, or that of an earlier fault.
        if status in _NO_VALUE:
            status, stamp = Status.BadOutOfService, 0
        if not status.bad or stamp <= self._latest:
            stamp = self._stamp_now()
        self._highest_min_time, self._min_times[number] = max(self._highest_min_time, stamp), stamp
        self._has_value[number] = not status.bad
        self._last_stored.pop(number, None)
        self.flat += path, stamp, int(status), value

    def _in_order(self, number: int, stamp: int) -> int:
        """Keep the timestamp, unless it is not later than this point's lower limit. Then use the current time."""
        if stamp <= self._min_times.get(number, self._default_min_time):
            stamp = self._min_times[number] = self._stamp_now()
        return stamp

    def _stamp_now(self) -> int:
        self._highest_min_time = self._latest = self._clock.now()
        return self._highest_min_time

    def _exceeds_deadband(self, number: int, value: Any, deadband: float) -> bool:
        if number in self._last_stored and abs(value - self._last_stored[number]) <= deadband * _ROUNDING_MARGIN:
            return False
        self._last_stored[number] = value
        return True
