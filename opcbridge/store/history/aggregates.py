"""Values that are worked out from a series, by OPC UA Part 13.

A sample is stored on each change, so a value holds until the next: the series is Stepped, and its data ends not at
its last sample but at the horizon, the time up to which the bridge has watched it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import gt, lt
from typing import Any, NamedTuple, Protocol

from opcbridge.store.history.batch import EARLIEST, Sample

GOOD, UNCERTAIN, BAD = 0, 0x40000000, 0x80000000
SUBNORMAL, NO_DATA = 0x40A40000, 0x809B0000
"""UncertainDataSubNormal and BadNoData."""
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE_VALUES = (0x400 | bit for bit in (0x01, 0x02, 0x04, 0x10))
"""The historian's bits of a status, each with the bit that says that they are in use (Part 4, 7.39.1)."""


class Samples(Protocol):
    @property
    def begins(self) -> int | None: ...
    def samples(self, first: int, last: int, backward: bool = False) -> Iterator[Sample]: ...


class Rules(NamedTuple):
    """An AggregateConfiguration (4.2.1.2), with the standard's defaults."""

    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100
    sloped_extrapolation: bool = False


class Interval(NamedTuple):
    """It includes its start and not its end, also when it runs backward (5.4.2.2)."""

    start: int
    end: int
    short: bool = False
    """The requested time range ended before the interval did."""


@dataclass(frozen=True)
class Series:
    """One variable's samples, with the horizon and the rules that the aggregates need."""

    track: Samples
    horizon: int
    rules: Rules

    def bad(self, status: int) -> bool:
        return status >= (UNCERTAIN if self.rules.uncertain_is_bad else BAD)

    def within(self, interval: Interval, backward: bool = False) -> Iterator[Sample]:
        start, end, _ = interval
        first, last = (start, end - 1) if start < end else (end + 1, start)
        return self.track.samples(first, min(last, self.horizon), backward)

    def numbers(self, samples: Iterator[Sample]) -> Iterator[Sample]:
        """Mark samples that are not numbers as Bad. They exist if the point had another data type earlier."""
        return (s if isinstance(s[2], int | float) else (s[0], max(s[1], BAD), None) for s in samples)

    def covers(self, interval: Interval) -> bool:
        begins = self.track.begins
        return begins is not None and begins < max(interval[:2]) and min(interval[:2]) <= self.horizon

    def partial(self, interval: Interval) -> int:
        """The Partial bit if the data or the request covers only a part of the interval, or else 0 (5.3.3.2)."""
        early, late = sorted(interval[:2])
        return PARTIAL if interval.short or early < (self.track.begins or EARLIEST) or late > self.horizon else 0

    def status_by_share(self, good: int, bad: int, count: int) -> int:
        """The status for these shares of Good and Bad samples (5.4.3.2.1). If both are reached, Good wins (4.2.1.2)."""
        if 100 * good >= self.rules.percent_good * count:
            return GOOD
        return BAD if 100 * bad >= self.rules.percent_bad * count else SUBNORMAL


def value_at(series: Series, time: int, simple: bool) -> Sample:
    """A stepped bounding value: simple (3.1.9), or interpolated, which looks past Bad samples (3.1.8)."""
    is_uncertain = time > series.horizon
    for sample in series.track.samples(EARLIEST, time, backward=True):
        if sample[0] == time:
            return sample
        if not series.bad(sample[1]):
            return time, (SUBNORMAL if is_uncertain or sample[1] else GOOD) | INTERPOLATED, sample[2]
        if simple:
            break
        is_uncertain = True
    return time, NO_DATA, None


def _tally(series: Series, samples: Iterator[Sample], adding: bool) -> tuple[int, float, int]:
    """How many are Good, their sum, and the status that their share gives."""
    good = bad = count = total = 0
    for _, status, value in samples:
        count += 1
        if status:
            bad += series.bad(status)
        else:
            good += 1
            total += value if adding else 0
    return good, total, series.status_by_share(good, bad, count)


def average(series: Series, interval: Interval) -> Sample:
    good, total, status = _tally(series, series.numbers(series.within(interval)), adding=True)
    if not good or status == BAD:
        return interval.start, BAD if good else NO_DATA, None
    return interval.start, status | CALCULATED, total / good


def count(series: Series, interval: Interval) -> Sample:
    good, _, status = _tally(series, series.within(interval), adding=False)
    if not good and not series.covers(interval):
        return interval.start, NO_DATA, None
    if status == BAD:
        return interval.start, BAD, None
    return interval.start, status | CALCULATED | series.partial(interval), good


def _extreme(more_extreme: Callable[[Any, Any], bool], series: Series, interval: Interval) -> Sample:
    best = uncertain = None
    occurrences, at_start, status = 0, False, GOOD
    for time, quality, value in series.numbers(series.within(interval)):
        if not quality:
            if best is None or more_extreme(value, best):
                best, occurrences, at_start = value, 0, False
            if value == best:
                occurrences, at_start = occurrences + 1, at_start or time == interval.start
        elif series.bad(quality):
            status = SUBNORMAL
        elif uncertain is None or more_extreme(value, uncertain):
            uncertain = value
    if best is None:
        return interval.start, NO_DATA, None
    if uncertain is not None and more_extreme(uncertain, best):
        status = SUBNORMAL
    bits = series.partial(interval) | (0 if at_start else CALCULATED) | (MULTIPLE_VALUES if occurrences > 1 else 0)
    return interval.start, status | bits, best


def _first_or_last(latest: bool, series: Series, interval: Interval) -> Sample:
    for time, status, value in series.within(interval, backward=latest):
        return time, status | (series.partial(interval) if status < BAD else 0), value
    return interval.start, NO_DATA, None


def time_average(series: Series, interval: Interval) -> Sample:
    """5.4.3.6: always by sloped lines, which pass over Bad samples and make the result Uncertain."""
    early, late = sorted(interval[:2])
    if not series.covers(interval):
        return interval.start, NO_DATA, None
    earlier = series.numbers(series.track.samples(EARLIEST, early, backward=True))
    origin = next((time for time, status, _ in earlier if not series.bad(status)), None)
    is_uncertain, area, begin = origin is None, 0.0, None
    previous: tuple[int, float] | None = None
    for time, status, value in _extended_samples(series, early if origin is None else origin, late):
        is_uncertain |= bool(status)
        if series.bad(status):
            continue
        if previous is None:
            begin = max(time, early)
        elif (left := max(previous[0], early)) < (right := min(time, late)):
            slope = (value - previous[1]) / (time - previous[0])
            area += (right - left) * (previous[1] + slope * ((left - previous[0]) + (right - previous[0])) / 2)
        previous = time, value
        if time >= late:
            break
    if begin is None or begin >= late:
        return interval.start, NO_DATA, None
    bits = CALCULATED | series.partial(interval) | (PARTIAL if begin > early else 0)
    return interval.start, (SUBNORMAL if is_uncertain else GOOD) | bits, area / (late - begin)


def _extended_samples(series: Series, first: int, late: int) -> Iterator[Sample]:
    """The samples from `first` on, then the last one again at the horizon, then an extrapolated one at `late`."""
    last = None
    for last in series.numbers(series.track.samples(first, series.horizon)):
        yield last
    held = [(series.horizon, *last[1:])] if last and last[0] < series.horizon and not series.bad(last[1]) else []
    yield from held
    backward = chain(held, series.numbers(series.track.samples(EARLIEST, series.horizon, backward=True)))
    usable = list(islice((s for s in backward if not series.bad(s[1])), 1 + series.rules.sloped_extrapolation))
    if usable:
        (time, _, value), (before, _, older) = usable[0], usable[-1]
        slope = (value - older) / (time - before) if time > before else 0
        yield late, INTERPOLATED, value + slope * (late - time)


class Aggregate(NamedTuple):
    compute: Callable[[Series, Interval], Sample]
    description: str
    kind: str | None = None
    """The type of its values, unless that is the variable's own."""
    numeric: bool = True
    """It applies to numbers alone."""


AGGREGATES = {
    "Average": Aggregate(average, "The mean of the Good samples.", "Double"),
    "TimeAverage": Aggregate(time_average, "The mean over time, by sloped lines between samples.", "Double"),
    "Minimum": Aggregate(partial(_extreme, lt), "The lowest Good sample."),
    "Maximum": Aggregate(partial(_extreme, gt), "The highest Good sample."),
    "Count": Aggregate(count, "The number of Good samples.", "Int32", numeric=False),
    "Start": Aggregate(partial(_first_or_last, False), "The earliest sample, at its own time.", numeric=False),
    "End": Aggregate(partial(_first_or_last, True), "The latest sample, at its own time.", numeric=False),
}
