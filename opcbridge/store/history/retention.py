"""Deleting history that is too old, or over the size cap.

The age of a sample is how long the bridge has run since it was recorded, and not the calendar time. So a clock that
jumps ahead by years, while the bridge runs or while it is stopped, does not cause history to be deleted.
"""

import logging
from collections.abc import Callable, Iterator
from datetime import timedelta
from time import monotonic

from opcbridge.store.history.batch import EARLIEST, LATEST, SECOND, micros
from opcbridge.store.history.filing import Archive
from opcbridge.store.history.sql import Sql, Time

log = logging.getLogger(__name__)
_FILL_AFTER_CAP = 0.9
"""The share of the size cap that is left in use once it has been reached."""
_STEP_SECONDS = 0.2
_ROWS_AT_ONCE = 20_000
_FUTURE_MARGIN = 3600 * SECOND
_OF_SERIES = "FROM samples WHERE source = ? AND path = ?"
_ENDS_OF_SERIES = """WITH RECURSIVE found (path) AS (
        SELECT min(path) FROM samples WHERE source = {source}
        UNION ALL
        SELECT (SELECT min(path) FROM samples WHERE source = {source} AND path > found.path)
        FROM found WHERE path IS NOT NULL)
    SELECT path,
        (SELECT min(time) FROM samples WHERE source = {source} AND path = found.path),
        (SELECT max(time) FROM samples WHERE source = {source} AND path = found.path AND time <= ?),
        (SELECT max(time) FROM samples WHERE source = {source} AND path = found.path)
    FROM found WHERE path IS NOT NULL"""


class Housekeeping:
    """Decides when old history is deleted and how much, from the retention time and the size cap."""

    def __init__(self, retention: float, max_size: int) -> None:
        self.period = min(max(retention / 10, 0.5), 3600)
        self.fault = ""
        self._keep = micros(retention)
        self._max_size = max_size
        self._due = monotonic() + min(self.period, 60)
        self._purge: Purge | None = None
        self._warned = False

    @property
    def busy(self) -> bool:
        return self._purge is not None

    def step(self, archive: Archive) -> None:
        """Continue the current purge, or start one if it is due. This takes a fraction of a second."""
        purge, self._purge = self._purge, None
        if purge is None or purge.archive is not archive:
            purge = self._next_purge(archive)
        if purge and purge.step():
            self._purge = purge

    def _next_purge(self, archive: Archive) -> "Purge | None":
        size, keep = archive.sql.size(), self._keep
        self.fault = ""
        if size > self._max_size:
            running_time = sum(max(0, seen - began) for _, began, seen in _runs(archive))
            keep = min(keep, int(running_time * _FILL_AFTER_CAP * self._max_size / size))
            if keep < SECOND:
                self.fault = "history.max_size is too small for this site"
                return None
            if not self._warned:
                self._warned = True
                log.warning("history has reached its max_size, so it keeps only %s", timedelta(seconds=keep // SECOND))
        elif monotonic() < self._due:
            return None
        self._due = monotonic() + self.period
        return Purge(archive, keep)


class Purge:
    """One pass over a bridge's series, in short steps. It keeps the last `keep` microseconds of running time."""

    def __init__(self, archive: Archive, keep: int) -> None:
        self.archive = archive
        self._work = self._delete(keep)
        self._deleted = False

    def step(self) -> bool:
        """Returns whether there is more to do."""
        if self._deleted:
            return self.archive.sql.shrink()
        until = monotonic() + _STEP_SECONDS
        with self.archive.sql.transaction():
            self._deleted = not any(monotonic() > until for _ in self._work)
        return True

    def _delete(self, keep: int) -> Iterator[None]:
        sql, bridge = self.archive.sql, self.archive.bridge
        if (cutoff := _trim_runs(self.archive, keep)) is None:
            return
        future_limit = self._future_limit()
        for (source,) in sql.run("SELECT id FROM sources WHERE bridge = ?", bridge):
            gap = sql.run("SELECT max(time) FROM gaps WHERE source = ? AND time <= ?", source, Time(cutoff))[0][0]
            gap = EARLIEST if gap is None else gap
            for path, first, bound, last in sql.run(_ENDS_OF_SERIES.format(source=int(source)), Time(cutoff)):
                # The sample that was current at the cutoff is kept, however old it is, unless a gap had ended it.
                if first < (kept := max(gap, first if bound is None else bound)):
                    yield from _delete_samples(sql, source, path, first, kept)
                if last >= future_limit:
                    yield from _delete_samples(sql, source, path, self._future_limit(), last + 1)
            outside = "DELETE FROM gaps WHERE source = ? AND (time < ? OR time >= ?)"
            sql.run(outside, source, Time(gap), Time(self._future_limit()))
            yield
        yield from self._delete_events("<", lambda: cutoff)
        yield from self._delete_events(">=", self._future_limit)

    def _delete_events(self, test: str, limit: Callable[[], int]) -> Iterator[None]:
        sql, bridge = self.archive.sql, self.archive.bridge
        some = f"SELECT id FROM event_log WHERE bridge = ? AND time {test} ? LIMIT {_ROWS_AT_ONCE}"
        while sql.run(some, bridge, Time(limit())):
            sql.run(f"DELETE FROM event_log WHERE id IN ({some})", bridge, Time(limit()))
            yield

    def _future_limit(self) -> int:
        """The time after which data can only be from an expired run whose clock was ahead.

        It is looked up again at each use, because new samples arrive during the purge.
        """
        latest = self.archive.sql.run("SELECT max(seen) FROM runs WHERE bridge = ?", self.archive.bridge)[0][0]
        return int(latest + _FUTURE_MARGIN)


def _runs(archive: Archive) -> list[tuple[int, int, int]]:
    return archive.sql.run("SELECT id, began, seen FROM runs WHERE bridge = ? ORDER BY id DESC", archive.bridge)


def _trim_runs(archive: Archive, keep: int) -> int | None:
    """Shorten the stored runs to `keep` of running time, and return the earliest clock time in what is left.

    Returns None if the bridge has not run that long.
    """
    cutoff = LATEST
    for run_id, began, seen in _runs(archive):
        if seen - began >= keep:
            archive.sql.run("UPDATE runs SET began = ? WHERE id = ?", Time(seen - keep), run_id)
            archive.sql.run("DELETE FROM runs WHERE bridge = ? AND id < ?", archive.bridge, run_id)
            return min(cutoff, seen - keep)
        cutoff, keep = min(cutoff, began), keep - max(0, seen - began)
    return None


def _delete_samples(sql: Sql, source: int, path: int, start: int, end: int) -> Iterator[None]:
    span = f"{_OF_SERIES} AND time >= ? AND time < ?"
    nth = f"SELECT time {span} ORDER BY time LIMIT 1 OFFSET {_ROWS_AT_ONCE}"
    while start < end:
        found = sql.run(nth, source, path, Time(start), Time(end))
        stop = found[0][0] if found else end
        sql.run(f"DELETE {span}", source, path, Time(start), Time(stop))
        start = stop
        yield
