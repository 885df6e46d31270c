"""Reading history from outside the bridge, whether it runs or not. Nothing is written."""

import contextlib
import heapq
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from typing import Any

from opcbridge.inputs.problems import UserError
from opcbridge.maps.status import Status
from opcbridge.store.history.batch import EARLIEST, SECOND, Batch, Sample
from opcbridge.store.history.reading import Reader
from opcbridge.store.history.settings import Settings
from opcbridge.store.history.spool import Spool

_TIME = itemgetter(0)


@contextlib.contextmanager
def open_export(settings: Settings) -> Iterator["Export"]:
    if settings.url is None and not settings.archive_file.exists():
        raise UserError(f"{settings.state_dir}: there is no history here yet")
    with contextlib.closing(settings.connect()) as sql:
        name, batches = settings.name, []
        # The spool is read before the archive, so that a batch that moves between them meanwhile is not missed.
        if settings.spool_file.exists():
            with contextlib.closing(Spool(settings.spool_file, writing=False)) as spool:
                name, batches = name or spool.bridge_name(), list(spool)
        reader = Reader(sql, (name or "") if settings.url else "")
        archived_count = cache(reader.archived_batch_count)
        yield Export(reader, [batch for batch in batches if batch.number > archived_count(batch.run)])


class Export:
    """Reads samples and events from the archive, merged with the batches that still wait in the spool."""

    def __init__(self, reader: Reader, waiting: list[Batch]) -> None:
        self._reader = reader
        self._waiting = waiting

    def sources(self) -> set[str]:
        return {*self._reader.sources(), *(name for batch in self._waiting for name in batch.samples)}

    def paths(self, source: str) -> list[str]:
        waiting = (batch.samples.get(source, [])[0::4] for batch in self._waiting)
        return sorted(set(self._reader.paths(source)).union(*waiting))

    def series(
        self, source: str, paths: list[str], since: int, until: int, bound: bool
    ) -> Iterator[tuple[str, Iterator[Sample]]]:
        """Each of these paths, with its samples from `since` to just before `until`."""
        waiting: defaultdict[str, list[Sample]] = defaultdict(list)
        for batch in self._waiting:
            for path, time, status, value in zip(*[iter(batch.samples.get(source, ()))] * 4, strict=True):
                waiting[path].append((time, status, value))
        stops = [(g[1], int(Status.BadShutdown), None) for b in self._waiting for g in b.gaps if g[0] == source]
        for path in paths:
            track, extra = self._reader.track(source, path), sorted(waiting[path] + stops, key=_TIME)
            inside = [sample for sample in extra if since <= sample[0] < until]
            before = [*islice(track.samples(EARLIEST, since, backward=True), 1), *(s for s in extra if s[0] <= since)]
            first = [max(before, key=_TIME)] if bound and before else []
            merged = heapq.merge(first, track.samples(since, until - 1), inside, key=_TIME)
            # The bridge may have archived some of the spooled samples by now, so duplicates are dropped.
            yield path, (sample for sample, _ in groupby(merged))

    def events(self, since: int, until: int) -> Iterator[tuple[Any, ...]]:
        """Oldest first, each with the fields of an Event."""
        waiting = {
            event_id: (event_id, kind, source, time / SECOND, severity, message, json.loads(details))
            for batch in self._waiting
            for time, event_id, kind, source, severity, message, details in batch.events
            if since <= time < until
        }
        archived = (event for _, event in self._reader.events(None, (since, 0), until - 1) if event[0] not in waiting)
        return heapq.merge(archived, sorted(waiting.values(), key=itemgetter(3)), key=itemgetter(3))
