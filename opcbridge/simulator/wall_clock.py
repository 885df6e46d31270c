"""A running calendar clock that is set one field at a time, and refuses every step that is no valid time.

The rules are those of section 6.6.1 of the ECL Comfort 210/296/310 communication description.
"""

from datetime import datetime, timedelta
from functools import cache
from typing import Any

from opcbridge.simulator.unit import ILLEGAL_VALUE, Clock, Rejected

FIELDS = ("hour", "minute", "day", "month", "year")
"""In the order of the controllers' registers."""

_HOUR = timedelta(hours=1)


@cache
def _summer_time_range(year: int) -> tuple[datetime, datetime]:
    """Central Europe changes over on the last Sundays of March and October, at 02:00 standard time."""
    start, end = (datetime(year, month, 31, 2) for month in (3, 10))
    return start - timedelta(start.isoweekday() % 7), end - timedelta(end.isoweekday() % 7)


class WallClock:
    """A simulated controller's date and time.

    It starts at the host's local time. Its times have no time zone: they are what the controller's display shows.
    """

    def __init__(self, clock: Clock, summer_time: bool = False, years: range = range(2009, 2100)) -> None:
        self._clock = clock
        self._summer_time = summer_time
        self._years = years
        started = clock()
        first_day = datetime(years[0], 1, 1)
        # A clock that counts from zero, as a test's may, starts on the first valid day.
        self._set_displayed(first_day if started < first_day.timestamp() else datetime.fromtimestamp(started))
        self._since = started

    def now(self) -> datetime:
        standard = self._standard + timedelta(seconds=self._clock() - self._since)
        if self._summer_time:
            start, end = _summer_time_range(standard.year)
            if start <= standard < end:
                return standard + _HOUR
        return standard

    def fields(self) -> list[int]:
        """The value of each of FIELDS, with a four-digit year."""
        now = self.now()
        return [getattr(now, name) for name in FIELDS]

    def set(self, shown: datetime) -> None:
        """Raises Rejected for a year out of range, and for the hour that spring skips."""
        start = _summer_time_range(shown.year)[0]
        if shown.year not in self._years or (self._summer_time and start <= shown < start + _HOUR):
            raise Rejected(ILLEGAL_VALUE)
        self._set_displayed(shown)

    def set_field(self, name: str, value: int) -> None:
        """Changes one of FIELDS and resets the seconds. Raises Rejected if that is no valid time."""
        changes: dict[str, Any] = {name: value, "second": 0, "microsecond": 0}
        try:
            shown = self.now().replace(**changes)
        except ValueError:
            raise Rejected(ILLEGAL_VALUE) from None
        self.set(shown)

    @property
    def summer_time(self) -> bool:
        """Whether it changes over by itself. Assumed: switching this leaves the shown time as it is."""
        return self._summer_time

    @summer_time.setter
    def summer_time(self, automatic: bool) -> None:
        if automatic != self._summer_time:
            shown = self.now()
            self._summer_time = automatic
            self._set_displayed(shown)

    def _set_displayed(self, shown: datetime) -> None:
        start, end = _summer_time_range(shown.year)
        # A time in the hour that autumn repeats counts as after the changeover.
        ahead = self._summer_time and start + _HOUR <= shown < end
        self._standard = shown - _HOUR if ahead else shown
        self._since = self._clock()
