"""Keeping a connected device's cache fresh.

Due blocks wait in one lane per priority, and each lane has one request at the bus at a time.
"""

import asyncio
import contextlib
import logging
from collections import defaultdict, deque
from collections.abc import Coroutine, Iterable, Sequence
from functools import partial
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Any

from opcbridge.devices.known.cache import STALE, CachedBlock
from opcbridge.devices.known.snapshot import RunRefused, take_snapshot
from opcbridge.devices.planning.timetable import Timetable
from opcbridge.devices.polling.learner import Learner
from opcbridge.devices.polling.point_reader import Glimpses
from opcbridge.devices.polling.probing import halved
from opcbridge.maps.model import Point
from opcbridge.maps.schema import PollClass
from opcbridge.maps.status import Status
from opcbridge.modbus.errors import BUSY, ModbusError, NoReply, Rejected, TooLate
from opcbridge.modbus.scheduler import Priority

if TYPE_CHECKING:
    from opcbridge.devices.device import Device

log = logging.getLogger(__name__)
FASTEST_POLL = 0.05
CLIENT_WAIT = 2.0
CLIENT_SPACING = 1.0
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 30.0
_BUSY_POLLS_TO_FAIL = 3
_SILENCES_TO_SPLIT = 3
_SILENCES_TO_GIVE_UP = 7
"""For a block that the device has given before, or that cannot be split."""
_LANES = {
    PollClass.alarm: Priority.ALARM,
    PollClass.live: Priority.LIVE,
    PollClass.setting: Priority.SETTING,
    PollClass.static: Priority.SETTING,
}


class Poller:
    def __init__(self, device: "Device") -> None:
        self.tasks: set[asyncio.Task[None]] = set()
        self.active_at = monotonic()
        """When a poll last began or ended."""
        self._device = device
        self._cache = device.cache
        self._learner = Learner(device, self)
        self._glimpses = Glimpses(device, self)
        self._polls = Timetable(self._enqueue)
        self._extra_polls: Timetable[tuple[CachedBlock, float]] = Timetable(lambda extra: self.poll_soon(extra[:1]))
        self._lanes: defaultdict[Priority, deque[CachedBlock]] = defaultdict(deque)
        self._running: set[Priority] = set()
        self._untried = len(self._cache.blocks)
        self._stopped = False

    def start(self) -> None:
        now = monotonic()
        # The nameplate is small, and should not wait behind every setting.
        for slot in sorted(self._cache.blocks, key=lambda slot: slot.region.poll is not PollClass.static):
            slot.lane = slot.refreshing = None
            slot.due, slot.failures, slot.tried = now, 0, False
            self._learner.adopt(slot)
            self._enqueue(slot)

    def stop(self) -> None:
        self._stopped = True
        for part in (self._polls, self._extra_polls, self._learner):
            part.stop()
        for task in self.tasks:
            task.cancel()

    @property
    def waiting(self) -> bool:
        """A poll is due, and at the bus or queued for it."""
        return bool(self._running)

    def overslept(self, since: float) -> bool:
        """Whether a poll that was due before `since` has not even been queued, or never will be."""
        return self._polls.overslept(since) or (self._stopped and self.active_at < since)

    def period(self, slot: CachedBlock) -> float:
        own = self._device.settings.periods.get(slot.region.poll, inf)
        if slot.interval is not None and own < inf:
            own = min(own, max(slot.interval, FASTEST_POLL))
        return max(own, slot.region.min_period)

    def priority(self, slot: CachedBlock, wanted: Priority) -> Priority:
        own = _LANES[slot.region.poll]
        # Where every register counts against a budget, no client gets settings ahead of live values.
        return own if self._device.unit.per_minute and own is Priority.SETTING else min(own, wanted)

    def demand_changed(self, slot: CachedBlock) -> None:
        if slot.refused:
            self._learner.hurry(slot)
        elif slot.lane is not None:
            self._enqueue(slot)
        elif slot.snapshot and slot.block.reads and not slot.failures and self.period(slot) < inf:
            self._schedule(slot, max(slot.snapshot.taken + self.period(slot), monotonic()))

    def poll_soon(self, slots: Iterable[CachedBlock], after: float = 0) -> None:
        at = monotonic() + after
        for slot in slots:
            if after:
                self._extra_polls.set((slot, at), at)
            elif slot.lane is None and not slot.refused:
                self._schedule(slot, at)

    async def refresh(self, points: Sequence[Point], max_age: float) -> None:
        """Read what is older than `max_age` for a waiting client, within the limits that protect the bus."""
        now = monotonic()
        waits = []
        for slot in {slot: None for point in points for slot in self._cache.blocks_of(point)}:
            taken = slot.snapshot.taken if slot.snapshot and not slot.status.bad else None
            static = slot.region.poll is PollClass.static
            if not slot.block.reads or (taken and (static or now - taken <= max(max_age, slot.region.min_period))):
                continue
            # A block that the device keeps ignoring would cost the bus a timeout every second.
            if slot.refreshing is None and now - slot.asked_at >= CLIENT_SPACING and not _given_up(slot):
                slot.asked_at = now
                slot.refreshing = self.spawn(self._refresh(slot, now + CLIENT_WAIT))
            if slot.refreshing:
                waits.append(slot.refreshing)
        if glimpse := self._glimpses.take(points):
            waits = [glimpse] if len(points) == 1 else [*waits, glimpse]
        if waits:
            await asyncio.wait(waits, timeout=CLIENT_WAIT)

    async def reread(
        self, written: Sequence[CachedBlock], moved: Sequence[CachedBlock], points: Sequence[Point]
    ) -> None:
        """Read the blocks that a write to `points` has changed. One that takes long is Uncertain meanwhile."""
        glimpse, waits = self._glimpses.take(points, written=True), {}
        for slot in dict.fromkeys((*written, *moved)):
            if not self._device.unit.per_minute:
                waits[self.spawn(self._poll(slot, Priority.CLIENT))] = slot
            elif not slot.refused:
                # On a budget these reads wait their turn, or a few writes would crowd out the alarms.
                self._cache.mark(slot, STALE)
                self._enqueue(slot, Priority.LIVE if slot in written else Priority.SETTING)
        if tasks := [*waits, *([glimpse] if glimpse else [])]:
            _, late = await asyncio.wait(tasks, timeout=CLIENT_WAIT)
            for task in late & waits.keys():
                self._cache.mark(waits[task], STALE)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        if self._stopped:
            task.cancel()
        return task

    def succeeded(self, slot: CachedBlock, due: float | None = None) -> None:
        now, period = monotonic(), self.period(slot)
        if due is not None and due + period < now and not slot.failures and slot.tried:
            self._device.count_overrun()
        slot.failures = slot.silences = 0
        if not slot.refused:
            self._schedule(slot, max((due or now) + period, now + slot.region.min_period) if slot.block.reads else inf)

    def failed(self, slot: CachedBlock, error: Exception) -> None:
        if self._stopped:
            return
        slot.failures += 1
        status = STALE
        if isinstance(error, Rejected):
            if error.code != BUSY or slot.failures >= _BUSY_POLLS_TO_FAIL:
                self._device.report(f"reading from {slot.region.points[0].path}: {error}")
                status = Status.BadDeviceFailure
        elif isinstance(error, NoReply):
            status = self._silent(slot)
        elif not isinstance(error, ModbusError) and self._device.report(f"internal error while polling: {error!r}"):
            log.debug("polling failed", exc_info=error)
        self._cache.mark(slot, status)
        retry = min(_FIRST_RETRY * 2 ** min(max(slot.failures - 1, 0), 10), _LONGEST_RETRY)
        if not slot.refused:
            self._schedule(slot, monotonic() + (retry if _given_up(slot) else min(retry, self.period(slot))))

    def _silent(self, slot: CachedBlock) -> Status:
        slot.silences += 1
        if self._device.presence.misses > 1:
            # It is the device and not this block, so the polls that are waiting are as good as missed.
            for waiting in self._cache.blocks:
                if waiting.lane is not None:
                    self._cache.mark(waiting, STALE)
            return STALE
        # The device has answered something since its last miss. Some ignore a read that is too long for them.
        enough = slot.silences >= (_SILENCES_TO_GIVE_UP if slot.snapshot else _SILENCES_TO_SPLIT)
        if enough and not slot.learning and (shorter := halved(slot.region, slot.block)):
            self._cache.reshape(slot, shorter)
            self._device.layout.changed()
            slot.failures = slot.silences = 1
        elif _given_up(slot):
            self._device.report(f"reading from {slot.region.points[0].path}: no reply, though other reads get one")
            return Status.BadNoCommunication
        return STALE

    def _schedule(self, slot: CachedBlock, due: float) -> None:
        slot.lane, slot.due = None, due
        self._polls.set(slot, due)

    def _enqueue(self, slot: CachedBlock, at_least: Priority = Priority.SETTING) -> None:
        lane = min(at_least, self.priority(slot, Priority.SETTING if slot.interval is None else Priority.SUBSCRIBED))
        if slot.lane != lane:
            slot.lane = lane
            # A first retry goes ahead, so that the value and the cause of the miss are soon known.
            (self._lanes[lane].appendleft if slot.failures == 1 else self._lanes[lane].append)(slot)
        if lane not in self._running:
            self.active_at = self.active_at if self._running else monotonic()
            self._running.add(lane)
            self.spawn(self._work(lane))

    async def _work(self, lane: Priority) -> None:
        queue = self._lanes[lane]
        try:
            while queue and not self._stopped:
                if (slot := queue.popleft()).lane == lane:
                    await self._poll(slot, lane, scheduled=True)
                    self.active_at = monotonic()
        finally:
            self._running.discard(lane)

    async def _refresh(self, slot: CachedBlock, deadline: float) -> None:
        try:
            await self._poll(slot, self.priority(slot, Priority.CLIENT), deadline)
            if slot.refused:
                await asyncio.wait([self._learner.hurry(slot)])
        finally:
            slot.refreshing = None

    async def _poll(
        self, slot: CachedBlock, priority: Priority, deadline: float | None = None, scheduled: bool = False
    ) -> None:
        if slot.refused:
            return
        block, due = slot.block, slot.due
        ask = partial(self._device.ask, priority=priority, deadline=deadline)
        try:
            # After a failed poll, the guards may have changed and changed back unseen.
            snapshot = await take_snapshot(block, ask, slot.snapshot if slot.status is Status.Good else None)
            # Whoever has changed the block meanwhile has also seen to its next poll.
            if block is slot.block:
                self._cache.store(slot, block, snapshot)
                self.succeeded(slot, due if scheduled else None)
                if block.known.absent and block.selectors:
                    self._learner.polled(slot, snapshot)
        except TooLate:
            return
        except RunRefused as refusal:
            if block is slot.block:
                self._cache.mark(slot, STALE)
                self._schedule(slot, inf)
                self._learner.refused(slot, refusal.run)
        except Exception as error:
            self.failed(slot, error)
            if isinstance(error, NoReply):
                await self._ask_for_less(slot)
        if not slot.tried:
            slot.tried, self._untried = True, self._untried - 1
            if not self._untried:
                self._learner.open()

    async def _ask_for_less(self, slot: CachedBlock) -> None:
        """Before a device is called absent for a block that it has never given, it gets the shortest read there is."""
        presence = self._device.presence
        if presence.misses == 2 and slot.snapshot is None and not self._stopped:
            with contextlib.suppress(ModbusError):
                await presence.greet()


def _given_up(slot: CachedBlock) -> bool:
    return slot.silences >= _SILENCES_TO_GIVE_UP
