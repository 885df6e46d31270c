"""Slowing down guessed passwords.

An address has one password checked at a time, so parallel attempts gain nothing. After a few failures with one name,
that address must pause before it tries the name again; after failures with several names, before it tries any. A
name alone is never slowed, or a stranger could keep its owner out.
"""

import asyncio
import hashlib
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

FREE_PER_NAME = 3
FREE_PER_SOURCE = 10
FIRST_DELAY = 0.5
MAX_DELAY = 10.0
MAX_WAIT = 20.0
"""An attempt whose turn would come later than this is refused unchecked."""
FORGET_AFTER = 900.0
MAX_RECORDS = 10_000
MAX_WAITING_PER_SOURCE = 64
MAX_WAITING = 256
"""When this many attempts are waiting, a new one is queued only if its address has no other attempt under way."""
MAX_SOURCES = 256

T = TypeVar("T")
_Key = tuple[str, bytes | None]


class _Record(NamedTuple):
    failures: int
    last: float


@dataclass
class _Queue:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0


class Throttle:
    """Queues the login attempts of each client address, and delays them after failures."""

    def __init__(self, clock: Callable[[], float], sleep: Callable[[float], Awaitable[object]]) -> None:
        self._clock = clock
        self._sleep = sleep
        self._records: OrderedDict[_Key, _Record] = OrderedDict()
        self._queues: dict[str, _Queue] = {}

    async def attempt(self, source: str, name: str, check: Callable[[], Awaitable[T | None]]) -> T | None:
        """Run `check` when its turn has come. None is a failure, or an attempt that got no turn."""
        if not self._has_room(source):
            return None
        queue = self._queues.setdefault(source, _Queue())
        queue.waiting += 1
        by_name, by_source = (source, hashlib.sha256(name.encode(errors="surrogatepass")).digest()), (source, None)
        deadline = self._clock() + MAX_WAIT
        try:
            while True:
                async with queue.lock:
                    pause = max(self._pause(by_name, FREE_PER_NAME), self._pause(by_source, FREE_PER_SOURCE))
                    if self._clock() + pause > deadline:
                        return None
                    if not pause:
                        return await self._run(check, by_name, by_source)
                await self._sleep(pause)
        finally:
            queue.waiting -= 1
            if not queue.waiting:
                del self._queues[source]

    def _has_room(self, source: str) -> bool:
        if source not in self._queues:
            return len(self._queues) < MAX_SOURCES
        total = sum(queue.waiting for queue in self._queues.values())
        return self._queues[source].waiting < MAX_WAITING_PER_SOURCE and total < MAX_WAITING

    async def _run(self, check: Callable[[], Awaitable[T | None]], by_name: _Key, by_source: _Key) -> T | None:
        result = None
        try:
            result = await check()
            return result
        finally:
            # A client that disconnects counts as a failure. A success clears only the failures of that name, or an
            # attacker with one valid account could use it to keep guessing the passwords of others.
            if result is not None:
                self._records.pop(by_name, None)
            else:
                # One client that repeats an old password must not slow the others behind the same address.
                fresh = self._failures(by_name) < FREE_PER_NAME
                self._add_failures(by_name, 1)
                if fresh or self._failures(by_source) >= FREE_PER_SOURCE:
                    self._add_failures(by_source, int(fresh))

    def _failures(self, key: _Key) -> int:
        record = self._records.get(key)
        return record.failures if record and self._clock() - record.last < FORGET_AFTER else 0

    def _pause(self, key: _Key, free: int) -> float:
        excess = self._failures(key) - free
        if excess < 0:
            return 0.0
        delay = min(FIRST_DELAY * 2.0 ** min(excess, 32), MAX_DELAY)
        return max(0.0, self._records[key].last + delay - self._clock())

    def _add_failures(self, key: _Key, failures: int) -> None:
        self._records[key] = _Record(self._failures(key) + failures, self._clock())
        self._records.move_to_end(key)
        if len(self._records) > MAX_RECORDS:
            self._records.popitem(last=False)
