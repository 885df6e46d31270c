"""Fewer samples for a chart, which still shows every peak and every outage."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

from opcbridge.store.history.aggregates import BAD
from opcbridge.store.history.batch import Sample

_PER_BUCKET = 4


def thinned(samples: Iterable[Sample], start: int, end: int, most: int) -> Iterator[Sample]:
    """All samples if there are at most `most`. Otherwise the lowest, highest, worst and last of each time slice."""
    rest = iter(samples)
    head = list(islice(rest, most + 1))
    if len(head) <= most:
        yield from head
        return
    width = (end - start) // max(1, most // _PER_BUCKET) + 1
    for _, bucket in groupby(chain(head, rest), lambda sample: (sample[0] - start) // width):
        low = high = worst = last = None
        for last in bucket:
            if last[1] < BAD:
                if low is None or _ordered(last, low):
                    low = last
                if high is None or _ordered(high, last):
                    high = last
            if last[1] and (worst is None or last[1] >> 30 > worst[1] >> 30):
                worst = last
        kept = {id(sample): sample for sample in (low, high, worst, last) if sample}
        yield from sorted(kept.values(), key=lambda sample: sample[0])


def _ordered(lower: Sample, higher: Sample) -> bool:
    return isinstance(lower[2], int | float) and isinstance(higher[2], int | float) and lower[2] < higher[2]
