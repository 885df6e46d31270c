"""Learning a connected device's layout: probing the blocks that it refuses, and looking again for what it lacked."""

import asyncio
import random
from collections import deque
from math import inf
from time import monotonic
from typing import TYPE_CHECKING

from opcbridge.devices.known.cache import CachedBlock
from opcbridge.devices.known.snapshot import Ask, Snapshot
from opcbridge.devices.planning.plan import Block, Knowledge, Span
from opcbridge.devices.planning.timetable import Timetable
from opcbridge.devices.polling.probing import exists, learn
from opcbridge.maps.schema import PollClass
from opcbridge.modbus.errors import NoReply
from opcbridge.modbus.requests import Request
from opcbridge.modbus.scheduler import Priority

if TYPE_CHECKING:
    from opcbridge.devices.device import Device
    from opcbridge.devices.polling.poller import Poller

RECHECK = 86400.0
"""How often missing registers are looked for again, since fitting a module can add some."""
RECHECK_UNKEYED = 3600.0
"""The same for a map with no layout key, where nothing else shows a change."""
RECHECK_LOST = 2.0
"""The first wait before looking for registers that have vanished. It doubles."""
_RECHECK_AFTER_FAILURE = 30.0


class Learner:
    def __init__(self, device: "Device", poller: "Poller") -> None:
        self._device = device
        self._poller = poller
        self._queue: deque[CachedBlock] = deque()
        self._urgent: set[CachedBlock] = set()
        self._rechecks = Timetable(self._recheck_due)
        self._usual_at = 0.0
        self._open = False
        self._working = False

    def open(self) -> None:
        """Every block has had its first try, so probing may begin, with the live ones. An alarm's never waits."""
        self._open = True
        self._queue = deque(sorted(self._queue, key=lambda slot: slot.region.poll is not PollClass.live))
        self._run()

    def stop(self) -> None:
        self._rechecks.stop()

    def adopt(self, slot: CachedBlock) -> None:
        slot.learning = slot.refused = None
        if slot.block.known.absent:
            self._recheck_at(slot, slot.recheck_at or self._usual_time())

    def refused(self, slot: CachedBlock, run: list[Span]) -> None:
        """The block is not polled until it is learned."""
        slot.refused = run
        if slot.snapshot or slot.interval is not None or slot.region.poll is PollClass.alarm:
            self.hurry(slot)
        else:
            self._want(slot)

    def polled(self, slot: CachedBlock, snapshot: Snapshot) -> None:
        """What a device lacks may depend on the points that choose between variants."""
        if snapshot.selection(slot.block) != slot.selection and not slot.learning:
            self._want(slot)

    def hurry(self, slot: CachedBlock) -> asyncio.Task[None]:
        self._urgent.add(slot)
        return self._start(slot)

    def _want(self, slot: CachedBlock) -> None:
        if slot not in self._queue:
            self._queue.append(slot)
            self._run()

    def _run(self) -> None:
        if self._open and self._queue and not self._working:
            self._working = True
            self._poller.spawn(self._work())

    async def _work(self) -> None:
        try:
            while self._queue:
                slot = self._queue.popleft()
                if slot.learning:
                    await asyncio.wait([slot.learning])
                if slot.refused or _selection(slot) != slot.selection or slot.recheck_at <= monotonic() + 0.01:
                    await asyncio.wait([self._start(slot)])
        finally:
            self._working = False

    def _start(self, slot: CachedBlock) -> asyncio.Task[None]:
        slot.learning = slot.learning or self._poller.spawn(self._learn(slot))
        return slot.learning

    def _asker(self, slot: CachedBlock) -> Ask:
        async def ask(request: Request) -> bytes:
            urgent = slot in self._urgent
            priority = self._poller.priority(slot, Priority.SUBSCRIBED) if urgent else Priority.PROBE
            try:
                return await self._device.ask(request, priority)
            except NoReply:
                # Probing takes many requests, and on a noisy line would never end if one miss undid them all.
                return await self._device.ask(request, priority)

        return ask

    async def _learn(self, slot: CachedBlock) -> None:
        ask = self._asker(slot)
        try:
            block = slot.block if slot.refused else await self._recheck(slot, ask)
            if slot.refused or block is not slot.block:
                await self._probe(slot, block, ask)
            self._recheck_at(slot, monotonic() + slot.lost_wait if slot.lost else self._usual_time())
            self._note_total_loss()
            self._device.layout.changed()
        except Exception as error:
            self._recheck_at(slot, monotonic() + min(slot.lost_wait if slot.lost else inf, _RECHECK_AFTER_FAILURE))
            if slot.refused:
                slot.refused = None
                self._poller.failed(slot, error)
        finally:
            slot.learning = None
            self._urgent.discard(slot)

    async def _recheck(self, slot: CachedBlock, ask: Ask) -> Block:
        known, max_read, selection = slot.block.known, slot.region.max_read, _selection(slot)
        sought = slot.lost if slot.lost and selection == slot.selection else known.absent
        found = {span for span in sorted(sought) if await exists([span], max_read, ask)}
        slot.selection = selection
        slot.lost_wait *= 2
        if slot.lost_wait > RECHECK:
            slot.lost, slot.lost_wait = frozenset(), 0
        return slot.region.block(Knowledge(known.absent - found, known.cuts))

    async def _probe(self, slot: CachedBlock, block: Block, ask: Ask) -> None:
        worked, lacked = slot.snapshot is not None, slot.block.known.absent
        if worked and slot.refused:
            # Another application or addressing would explain it, and then this poller is stopped.
            await self._device.presence.identify_now()
        # A block that has worked gets a second try before it is taken apart.
        block, snapshot = await learn(slot.region, block, ask, None if worked else slot.refused)
        if slot.lost:
            slot.lost &= block.known.absent
        if worked and (vanished := block.known.absent - lacked):
            slot.lost, slot.lost_wait = slot.lost | vanished, RECHECK_LOST
        slot.refused, slot.selection = None, snapshot.selection(block)
        self._device.cache.store(slot, block, snapshot)
        self._poller.succeeded(slot)

    def _note_total_loss(self) -> None:
        """A device that refuses every register is more likely starting up than empty."""
        slots = self._device.cache.blocks
        if not any(slot.block.reads for slot in slots):
            for slot in slots:
                if not slot.lost:
                    slot.lost, slot.lost_wait = slot.block.known.absent, RECHECK_LOST
                    self._recheck_at(slot, monotonic() + RECHECK_LOST)

    def _usual_time(self) -> float:
        """One time for all of a device's blocks, since a timer each would cost more memory than their data."""
        wait = RECHECK if self._device.map.spec.layout_key else RECHECK_UNKEYED
        if self._usual_at < monotonic() + wait / 2:
            self._usual_at = monotonic() + wait * random.uniform(1, 1.5)
        return self._usual_at

    def _recheck_at(self, slot: CachedBlock, time: float) -> None:
        slot.recheck_at = time if slot.block.known.absent else inf
        self._rechecks.set(slot.recheck_at, slot.recheck_at)

    def _recheck_due(self, time: float) -> None:
        for slot in self._device.cache.blocks:
            if 0 < slot.recheck_at <= time:
                self._want(slot)


def _selection(slot: CachedBlock) -> str:
    return slot.snapshot.selection(slot.block) if slot.snapshot else slot.selection
