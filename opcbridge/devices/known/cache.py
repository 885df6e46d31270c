"""What a device last said, block by block, and the quality of it."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from time import time
from typing import Protocol

from opcbridge.devices.known.reading import NOT_SUPPORTED, Reading
from opcbridge.devices.known.snapshot import Snapshot
from opcbridge.devices.planning.plan import Block, Knowledge, Plan, Region, Span
from opcbridge.maps.formats import Moment
from opcbridge.maps.model import Point
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Variable

STALE = Status.UncertainNoCommunicationLastUsableValue
_NONE_LOST: frozenset[Span] = frozenset()
Changes = list[tuple[Variable, Reading]]


class Audience(Protocol):
    def announce(self, changes: Changes) -> None: ...
    def watched(self) -> Iterable[Variable]: ...


class CachedBlock:
    """One region of one device: its last snapshot, and the poller's notes on it."""

    __slots__ = (
        "asked_at", "block", "due", "failures", "interval", "lane", "learning", "lost", "lost_wait", "recheck_at",
        "refreshing", "refused", "region", "selection", "silences", "since", "snapshot", "status", "tried",
    )  # fmt: skip

    def __init__(self, region: Region, known: Knowledge, status: Status, since: float) -> None:
        self.region = region
        self.block = region.block(known)
        self.snapshot: Snapshot | None = None
        self.status = status
        self.since = since
        self.due: float | None = None
        self.lane: int | None = None
        self.interval: float | None = None
        """The fastest that a subscriber wants it."""
        self.tried = False
        """It has been polled at least once on this connection."""
        self.failures = 0
        self.silences = 0
        """Failed polls in a row, and those of them that had no reply."""
        self.asked_at = -1e9
        self.refreshing: asyncio.Task[None] | None = None
        self.learning: asyncio.Task[None] | None = None
        self.refused: list[Span] | None = None
        self.lost = _NONE_LOST
        """Missing registers that it once had. They are looked for again after `lost_wait` seconds."""
        self.lost_wait = 0.0
        self.recheck_at = 0.0
        self.selection = ""
        """What the points that choose between variants held when the missing registers were looked for."""


class Cache:
    def __init__(self, zone: tzinfo, audience: Audience) -> None:
        self.blocks: list[CachedBlock] = []
        self.plan: Plan | None = None
        self._zone = zone
        self._audience = audience
        self._blank = Reading(None, Status.BadWaitingForInitialData, 0)
        self._held: dict[Point, Reading] = {}
        self._glimpses: dict[Point, Reading] = {}

    def reading(self, point: Point) -> Reading:
        if not point.readable:
            return Reading(None, Status.BadNotReadable, 0)
        if self.plan is None:
            return self._blank
        best = NOT_SUPPORTED
        for source in point.sources:
            index = self.plan.home.get(source)
            if index is None or (entry := (slot := self.blocks[index]).block.entries.get(source)) is None:
                continue
            if slot.snapshot is None or slot.status.bad:
                found = Reading(None, slot.status, slot.since)
                if point in self._glimpses and self._glimpses[point].time >= slot.since:
                    found = self._glimpses[point]
            else:
                found = slot.snapshot.reading(entry, self._zone)
                if slot.status is STALE and found.status is Status.Good:
                    found = Reading(found.value, STALE, found.time)
            if best is NOT_SUPPORTED or _rank(found) > _rank(best):
                best = found
        return self._held[point] if point in self._held and not best.status.bad else best

    def held(self, point: Point) -> Status | None:
        """The status that `hold` has put in place of the point's value."""
        return self._held[point].status if point in self._held else None

    def blocks_of(self, point: Point) -> list[CachedBlock]:
        home = self.plan.home if self.plan else {}
        return [self.blocks[index] for index in {home[source] for source in point.sources if source in home}]

    def rebuild(self, plan: Plan, known: Knowledge) -> None:
        """Start afresh, with nothing read."""
        with self._changing(self._all_points()):
            if any(not slot.status.bad for slot in self.blocks):
                self._blank = Reading(None, Status.BadWaitingForInitialData, time())
            self.plan, self._glimpses = plan, {}
            self.blocks = [
                CachedBlock(region, Knowledge(known.absent & region.spans, known.cuts & region.spans), *self._blank[1:])
                for region in plan.regions
            ]

    def fail(self, status: Status) -> None:
        """Nothing of the device can be known now."""
        with self._changing(self._all_points()):
            self._blank, self._glimpses = Reading(None, status, time()), {}
            for slot in self.blocks:
                slot.status, slot.since = status, self._blank.time

    def mark(self, slot: CachedBlock, status: Status) -> None:
        """A poll has failed. A block with no good value keeps the reason that it has."""
        if status is not slot.status and not (status is STALE and slot.status.bad):
            with self._changing(slot.region.points):
                slot.status, slot.since = status, time()

    def reshape(self, slot: CachedBlock, block: Block) -> None:
        """Read the region in another way from now on. The old snapshot does not fit the new block."""
        with self._changing(slot.region.points):
            slot.block, slot.snapshot = block, None
            if not slot.status.bad:
                slot.status, slot.since = Status.BadNoCommunication, time()

    def hold(self, points: Iterable[Point], status: Status | None) -> None:
        """Serve `status` in place of these points' values, or with None stop doing so."""
        points = list(points)
        with self._changing(points):
            for point in points:
                if status is None:
                    self._held.pop(point, None)
                elif point not in self._held or self._held[point].status is not status:
                    self._held[point] = Reading(None, status, time())

    def glimpse(self, point: Point, reading: Reading) -> None:
        """Serve one point's own reading until its block has been read."""
        if any(slot.snapshot is None for slot in self.blocks_of(point)):
            with self._changing([point]):
                self._glimpses[point] = reading._replace(time=reading.time or time())

    def glimpsed(self, point: Point) -> bool:
        return point in self._glimpses

    def forget_glimpses(self, points: list[Point]) -> None:
        with self._changing([point for point in points if point in self._glimpses]):
            for point in points:
                self._glimpses.pop(point, None)

    def store(self, slot: CachedBlock, block: Block, snapshot: Snapshot) -> None:
        old = slot.snapshot
        if old and old.taken > snapshot.taken and block is slot.block:
            return
        if old is None or block is not slot.block or slot.status is not Status.Good or self._held:
            with self._changing(slot.region.points):
                slot.block, slot.snapshot, slot.status = block, snapshot, Status.Good
                for point in slot.region.points if self._glimpses else ():
                    self._glimpses.pop(point, None)
        elif snapshot.data == old.data and not block.volatile:
            slot.snapshot = snapshot
        else:
            self._store_changes(slot, old.data, snapshot)

    def _store_changes(self, slot: CachedBlock, old: bytes, snapshot: Snapshot) -> None:
        """The path of nearly every change: compare raw bytes, and decode only what differs."""
        # tuple.__new__ makes a Reading without a call into Python.
        block, data, good, new = slot.block, snapshot.data, Status.Good, tuple.__new__
        moment, times = Moment(0, self._zone), snapshot.times
        changes: Changes = []
        for point, place, decode, read, _, _ in block.plain:
            raw = data[place]
            if raw != old[place]:
                value = decode(raw, moment)
                fields = (None, value, times[read]) if type(value) is Status else (value, good, times[read])
                changes.append((point, new(Reading, fields)))
        with self._changing(block.intricate, changes):
            slot.snapshot = snapshot

    def _all_points(self) -> list[Point]:
        # With nothing ever read there is no past to close, and a thousand absent devices must cost nothing.
        read = {entry.point: None for slot in self.blocks if slot.snapshot for entry in slot.block.entries.values()}
        return list(
            read
            | dict.fromkeys(self._glimpses)
            | {point: None for point in self._audience.watched() if isinstance(point, Point)}
        )

    @contextmanager
    def _changing(self, points: list[Point], changes: Changes | None = None) -> Iterator[None]:
        """Announce what the enclosed step changes among `points`, after `changes`."""
        before = [self.reading(point) for point in points]
        yield
        changes = changes or []
        for point, old in zip(points, before, strict=True):
            if (new := self.reading(point)).differs(old):
                changes.append((point, new))
        if changes:
            self._audience.announce(changes)


def _rank(reading: Reading) -> tuple[bool, float]:
    """Among a point's variants, one that applies wins, and then the latest."""
    return reading.status is not Status.BadNotSupported, reading.time
