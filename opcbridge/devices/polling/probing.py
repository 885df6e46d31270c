"""Finding out which registers a device has, when one missing register fails a whole read."""

from collections.abc import Iterable, Mapping, Sequence

from opcbridge.devices.known.snapshot import Snapshot
from opcbridge.devices.planning.block import Block, Region
from opcbridge.devices.planning.spans import Knowledge, Span, covering_reads, joined
from opcbridge.devices.polling.block_reads import Ask, RunRefused, refusal_status, take_snapshot
from opcbridge.maps.status import Status
from opcbridge.modbus.errors import Rejected

# Quarters find one missing register as quickly as halves do, and a missing block a third sooner.
_PARTS = 4
_ONE_BY_ONE = 16
"""A short run is mostly missing as a whole, and its parts would then all be asked for in vain."""


async def refusal_of(run: Sequence[Span], max_read: int, ask: Ask) -> Status | None:
    try:
        for request in covering_reads(run, max_read):
            await ask(request)
    except Rejected as error:
        return refusal_status(error)
    return None


async def exists(run: Sequence[Span], max_read: int, ask: Ask) -> bool:
    return await refusal_of(run, max_read, ask) is None


def missing(refusals: Mapping[Span, Status]) -> Knowledge:
    failing = frozenset(item for item in refusals.items() if item[1] is not Status.BadNotSupported)
    return Knowledge(absent=frozenset(refusals), failing=failing)


async def one_by_one(spans: Iterable[Span], max_read: int, ask: Ask) -> Knowledge:
    return missing({span: status for span in spans if (status := await refusal_of([span], max_read, ask))})


async def probe(run: Sequence[Span], max_read: int, ask: Ask, status: Status = Status.BadNotSupported) -> Knowledge:
    """Why a run was refused with `status`: its missing spans, or else that it must be read in parts."""
    if len(run) == 1:
        return missing({run[0]: status})
    if len(run) <= _ONE_BY_ONE:
        found, cuts = await one_by_one(run, max_read, ask), [run[len(run) // 2]]
    else:
        size = -(-len(run) // _PARTS)
        parts, cuts = [run[at : at + size] for at in range(0, len(run), size)], list(run[size::size])
        refused = [await probe(p, max_read, ask, why) for p in parts if (why := await refusal_of(p, max_read, ask))]
        found = joined(*refused)
    # Noise can make a run fail too, and a cut is kept for good. So such a run gets one more try.
    if found.absent or (status is not Status.BadNotSupported and await exists(run, max_read, ask)):
        return found
    return joined(found, Knowledge(cuts=frozenset(cuts)))


async def learn(region: Region, block: Block, ask: Ask, refused: list[Span] | None = None) -> tuple[Block, Snapshot]:
    """Probe until a block of the region can be read, and read it."""
    status = Status.BadNotSupported
    while True:
        if refused:
            block = region.block(joined(block.known, await probe(refused, region.max_read, ask, status)))
        try:
            return block, await take_snapshot(block, ask)
        except RunRefused as refusal:
            refused, status = refusal.run, refusal.status
