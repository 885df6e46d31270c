"""Reading the archive: one series with its gaps, or events."""

import heapq
import json
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

from opcbridge.store.history.batch import EARLIEST, LATEST, SECOND, Sample
from opcbridge.store.history.faults import Unavailable
from opcbridge.store.history.sql import Sql, Time

_PAGES = (4, 256, 4096)
"""The row limits of the first, the second and all later queries. Most scans need only one bounding value."""
_TIME = itemgetter(0)
EventPlace = tuple[int, int]
"""An event's time, and a number that orders those of the same time."""


class Reader:
    """Reads samples and events from the archive, one page of rows at a time.

    No query stays open between pages, so that a slow consumer cannot block the writer.
    """

    def __init__(self, sql: Sql, bridge: str, abandoned: Callable[[], bool] = lambda: False) -> None:
        self.sql = sql
        self._bridge = bridge
        self._abandoned = abandoned
        self._sources: dict[str, tuple[int | None, list[Sample]]] = {}

    def track(self, source: str, path: str) -> "Track":
        source_id, gaps = self._source(source)
        found = self.sql.run("SELECT id FROM paths WHERE name = ?", path)
        return Track(self, (source_id, found[0][0]) if source_id and found else None, gaps)

    def sources(self) -> list[str]:
        """All equipment that this bridge was the last to record."""
        return [name for (name,) in self.sql.run("SELECT name FROM sources WHERE bridge = ?", self._bridge)]

    def paths(self, source: str) -> list[str]:
        used = "SELECT name FROM paths WHERE (SELECT 1 FROM samples WHERE source = ? AND path = paths.id LIMIT 1) = 1"
        return [name for (name,) in self.sql.run(used, self._source(source)[0] or 0)]

    def archived_batch_count(self, run: str) -> int:
        """How many batches of a run the archive has."""
        return next((count for (count,) in self.sql.run("SELECT batches FROM runs WHERE name = ?", run)), 0)

    def events(
        self, source: str | None, after: EventPlace, last: int, backward: bool = False
    ) -> Iterator[tuple[EventPlace, tuple[Any, ...]]]:
        """The events of one piece of equipment, or with None all of this bridge's. Each has the fields of an Event."""
        column, key = ("bridge", self._bridge) if source is None else ("source", self._source(source)[0] or 0)
        beyond, within, order = ("<", ">=", "DESC") if backward else (">", "<=", "ASC")
        query = f"""SELECT time, id, event_id, kind, source_name, severity, message, details FROM event_log
            WHERE {column} = ? AND time {beyond}= ? AND (time {beyond} ? OR id {beyond} ?) AND time {within} ?
            ORDER BY time {order}, id {order} LIMIT {_PAGES[1]}"""
        while rows := self.page(query, key, Time(after[0]), Time(after[0]), after[1], Time(last)):
            for time, number, event_id, kind, name, severity, message, details in rows:
                after = (time, number)
                yield after, (event_id, kind, name, time / SECOND, severity, message, json.loads(details))

    def page(self, query: str, *parameters: Any) -> list[Any]:
        if self._abandoned():
            raise Unavailable("the read was given up")
        return self.sql.run(query, *parameters)

    def _source(self, name: str) -> tuple[int | None, list[Sample]]:
        if name not in self._sources:
            query = "SELECT id FROM sources WHERE name = ? AND scope IN ('', ?) ORDER BY scope DESC"
            source_id = next((source_id for (source_id,) in self.sql.run(query, name, self._bridge)), None)
            gaps = (
                self.sql.run("SELECT time, status FROM gaps WHERE source = ? ORDER BY time", source_id)
                if source_id
                else []
            )
            self._sources[name] = source_id, [(time, status, None) for time, status in gaps]
        return self._sources[name]


class Track:
    """The stored samples of one series. From its first sample on, its source's gaps appear as Bad samples."""

    def __init__(self, reader: Reader, series: tuple[int, int] | None, gaps: Sequence[Sample]) -> None:
        self._reader = reader
        self._series = series
        self._gaps = gaps

    @cached_property
    def begins(self) -> int | None:
        return next((sample[0] for sample in self._stored(EARLIEST, LATEST, backward=False)), None)

    def samples(self, first: int = EARLIEST, last: int = LATEST, backward: bool = False) -> Iterator[Sample]:
        """From `first` to `last`, both included; or, backward, from `last` to `first`."""
        stored, gaps = self._stored(first, last, backward), self._gaps
        if gaps and self.begins is not None:
            start = bisect_left(gaps, max(first, self.begins), key=_TIME)
            if indexes := range(start, bisect_right(gaps, last, key=_TIME)):
                marks = map(gaps.__getitem__, reversed(indexes) if backward else indexes)
                return heapq.merge(*((marks, stored) if backward else (stored, marks)), key=_TIME, reverse=backward)
        return stored

    def _stored(self, first: int, last: int, backward: bool) -> Iterator[Sample]:
        sql, sizes = self._reader.sql, iter(_PAGES)
        query = f"""SELECT time, status, {sql.VALUE} FROM samples WHERE source = ? AND path = ? AND time >= ?
            AND time <= ? ORDER BY time {"DESC" if backward else "ASC"} LIMIT """
        while self._series and first <= last:
            size = next(sizes, _PAGES[-1])
            rows = self._reader.page(f"{query}{size}", *self._series, Time(first), Time(last))
            yield from sql.decode(rows)
            if len(rows) < size:
                return
            first, last = (first, rows[-1][0] - 1) if backward else (rows[-1][0] + 1, last)
