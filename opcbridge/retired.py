"""Functions and classes of earlier releases that the bridge no longer uses. `aliases.py` leads their old names here."""

from collections.abc import Callable, Collection

from opcbridge.devices.device import Device
from opcbridge.devices.known.reading import Reading
from opcbridge.devices.planning.block import Block, Region
from opcbridge.devices.planning.spans import Knowledge, joined
from opcbridge.maps.model import Point

Progress = Callable[[int], None] | None


def halved(region: Region, block: Block) -> Block | None:
    """The block with its longest reads cut in two. None if each is one value already."""
    runs = [run for run in block.runs if len(run) > 1]
    longest = max((run[-1].end - run[0].address for run in runs), default=0)
    cuts = frozenset(run[len(run) // 2] for run in runs if 4 * (run[-1].end - run[0].address) > 3 * longest)
    return region.block(joined(block.known, Knowledge(cuts=cuts))) if cuts else None


async def read_fresh(device: Device, points: Collection[Point], on_progress: Progress = None) -> dict[Point, Reading]:
    return await device.reader.read(points, on_progress or (lambda _: None))


class OnDemandDevice(Device):
    """A device that is read only when someone asks."""

    polled = False
    take = read_fresh
