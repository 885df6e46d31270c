"""Finding out which registers a device has, when one missing register fails a whole read."""

from collections.abc import Sequence

from opcbridge.devices.known.snapshot import LACKS, Ask, RunRefused, Snapshot, take_snapshot
from opcbridge.devices.planning.plan import Block, Knowledge, Region, Span, covering_reads
from opcbridge.modbus.errors import Rejected

# Quarters find one missing register as quickly as halves do, and a missing block a third sooner.
_PARTS = 4
_ONE_BY_ONE = 16
"""A short run is mostly missing as a whole, and its parts would then all be asked for in vain."""


async def exists(run: Sequence[Span], max_read: int, ask: Ask) -> bool:
    try:
        for request in covering_reads(run, max_read):
            await ask(request)
    except Rejected as error:
        if error.code in LACKS:
            return False
        raise
    return True


async def probe(run: Sequence[Span], max_read: int, ask: Ask) -> Knowledge:
    """Why a run was refused: its missing spans, or else that it must be read in parts."""
    if len(run) == 1:
        return Knowledge(absent=frozenset(run))
    if len(run) <= _ONE_BY_ONE:
        absent = frozenset([span for span in run if not await exists([span], max_read, ask)])
        return Knowledge(absent, frozenset() if absent else frozenset([run[len(run) // 2]]))
    size = -(-len(run) // _PARTS)
    parts = [run[at : at + size] for at in range(0, len(run), size)]
    found = Knowledge()
    for part in parts:
        if not await exists(part, max_read, ask):
            found = joined(found, await probe(part, max_read, ask))
    return found if found.absent else joined(found, Knowledge(cuts=frozenset(part[0] for part in parts[1:])))


def halved(region: Region, block: Block) -> Block | None:
    """The block with its longest reads cut in two. None if each is one value already."""
    runs = [run for run in block.runs if len(run) > 1]
    longest = max((run[-1].end - run[0].address for run in runs), default=0)
    cuts = frozenset(run[len(run) // 2] for run in runs if 4 * (run[-1].end - run[0].address) > 3 * longest)
    return region.block(joined(block.known, Knowledge(cuts=cuts))) if cuts else None


def joined(one: Knowledge, other: Knowledge) -> Knowledge:
    return Knowledge(one.absent | other.absent, one.cuts | other.cuts)


async def learn(region: Region, block: Block, ask: Ask, refused: list[Span] | None = None) -> tuple[Block, Snapshot]:
    """Probe until a block of the region can be read, and read it."""
    while True:
        if refused:
            block = region.block(joined(block.known, await probe(refused, region.max_read, ask)))
        try:
            return block, await take_snapshot(block, ask)
        except RunRefused as refusal:
            refused = refusal.run
