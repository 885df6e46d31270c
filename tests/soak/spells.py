"""What the faults that last for a spell have in common."""

import asyncio
import functools
from time import monotonic


async def wait_until(condition, seconds):
    """Whether it came true in time."""
    end = monotonic() + seconds
    while not (result := condition()) and monotonic() < end:
        await asyncio.sleep(0.01)
    return result


def one_at_a_time(method):
    """A call does nothing while an earlier one is still running. The object keeps the set `_running` for this."""

    @functools.wraps(method)
    async def guarded(self, *arguments):
        if method not in self._running:
            self._running.add(method)
            try:
                await method(self, *arguments)
            finally:
                self._running.remove(method)

    return guarded
