"""What a client sees of a point, as one thing to compare: its value if that is Good, and otherwise its status."""

import time

from opcbridge.maps.status import Status
from tests.support.plant import reading
from tests.support.waiting import eventually


def outcome(device, path):
    now = reading(device, path)
    return now.value if now.good else now.status


async def shown(device, path, expected, timeout=30):
    """Wait for polling alone to bring it."""
    await eventually(lambda: outcome(device, path) == expected, timeout)


async def fresh(device, *paths):
    """The outcomes of reads that are made after this call."""
    since = time.time()

    async def all_read():
        await device.refresh([device.catalog.variables[path] for path in paths], 0)
        readings = [reading(device, path) for path in paths]
        return all(one.time > since and one.status is not Status.BadWaitingForInitialData for one in readings)

    await eventually(all_read, 30)
    return [outcome(device, path) for path in paths]
