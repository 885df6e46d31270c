"""Which reads fetch which points. Pure: a map and what is known of a device go in, requests come out.

A *region* is a run of neighbouring points of one poll class. A *block* is the reads that fetch a region from one
device, given the registers which that device lacks. Both are shared by all the devices that they fit.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

from opcbridge.maps.codec import Decoder
from opcbridge.maps.formats import Moment
from opcbridge.maps.model import Map, Point, Source
from opcbridge.maps.schema import PollClass, Table
from opcbridge.maps.status import Status
from opcbridge.modbus import requests
from opcbridge.modbus.requests import Request

_FUNCTIONS = {
    Table.coil: requests.READ_COILS,
    Table.discrete: requests.READ_DISCRETE,
    Table.holding: requests.READ_HOLDING,
    Table.input: requests.READ_INPUT,
}


class Span(NamedTuple):
    """The registers of one value, by their read function and wire address."""

    function: int
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    def overlaps(self, other: "Span") -> bool:
        return self.function == other.function and self.address < other.end and other.address < self.end


class Addressing(NamedTuple):
    """How the manual's numbers become wire addresses."""

    first_register: int
    alternate_first: int | None = None
    """Set to use the points' `alternate` numbers, counted from this."""

    def span(self, source: Source) -> Span:
        address = source.register - self.first_register
        if self.alternate_first is not None and source.alternate is not None:
            address = source.alternate - self.alternate_first
        return Span(_FUNCTIONS[source.table], address, source.codec.count)


class Knowledge(NamedTuple):
    """What probing has shown of one region of one device."""

    absent: frozenset[Span] = frozenset()
    cuts: frozenset[Span] = frozenset()
    """A new read must start at each of these, though the registers on both sides exist."""
    failing: frozenset[tuple[Span, Status]] = frozenset()
    """Those of `absent` that the device does not call missing but fails to give, each with the status to show."""

    def within(self, spans: frozenset[Span]) -> "Knowledge":
        return Knowledge(self.absent & spans, self.cuts & spans, frozenset(f for f in self.failing if f[0] in spans))


def joined(*parts: Knowledge) -> Knowledge:
    return Knowledge(*(frozenset().union(*field) for field in zip(*parts, strict=True)))


def group_spans(spans: Iterable[Span], max_read: int, max_gap: int, known: Knowledge) -> list[list[Span]]:
    """The spans that exist, in runs that one read can cover. No value is split between runs."""
    runs: list[list[Span]] = []
    end = 0
    for span in sorted(set(spans) - known.absent):
        first = runs[-1][0] if runs else None
        gap = Span(span.function, end, span.address - end)
        if (
            first
            and first.function == span.function
            and span not in known.cuts
            and gap.size <= max_gap
            and max(end, span.end) - first.address <= max_read
            and not (gap.size > 0 and any(gap.overlaps(missing) for missing in known.absent))
        ):
            runs[-1].append(span)
            end = max(end, span.end)
        else:
            runs.append([span])
            end = span.end
    return runs


def covering_reads(run: Sequence[Span], max_read: int) -> list[Request]:
    """One read, or several for a single value that is longer than a read may be."""
    start, end = run[0].address, max(span.end for span in run)
    return [requests.read(run[0].function, at, min(max_read, end - at)) for at in range(start, end, max_read)]


class FlagPlace(NamedTuple):
    """Where a point is that an `invalid` rule looks at."""

    key: str
    span: Span
    pattern: Callable[[bytes], int]
    beside: bool
    """The value's own read fetches it, so it needs no read afterwards."""


class Check(NamedTuple):
    """A rule that withholds a value, with its flags as places in a block's data."""

    when: tuple[tuple[slice, Callable[[bytes], int], frozenset[int]], ...]
    unless: tuple[tuple[slice, Callable[[bytes], int], frozenset[int]], ...]
    status: Status

    def applies(self, data: bytes) -> bool:
        if not all(pattern(data[place]) in wanted for place, pattern, wanted in self.when):
            return False
        return not (self.unless and all(pattern(data[place]) in wanted for place, pattern, wanted in self.unless))


class Need(NamedTuple):
    """A source of a point, with the other points that decide whether its value holds."""

    point: Point
    source: Source
    value: Span
    conditions: tuple[tuple[Span, Decoder, frozenset[int]], ...]
    status: tuple[Span, Decoder] | None
    flags: tuple[FlagPlace, ...] = ()

    @property
    def guards(self) -> list[Span]:
        distant = [flag.span for flag in self.flags if not flag.beside]
        return [span for span, _, _ in self.conditions] + ([self.status[0]] if self.status else []) + distant


class Entry(NamedTuple):
    """Where a need is in a block's data."""

    point: Point
    value: slice
    decode: Decoder
    read: int
    conditions: tuple[tuple[slice, Decoder, frozenset[int]], ...]
    checks: tuple[Check, ...]


class Block:
    """The reads that fetch a region from a device, and where each value is in their replies."""

    def __init__(self, region: "Region", known: Knowledge) -> None:
        self.known = known
        needs = [need for need in region.needs if not known.absent.intersection(_required(need))]
        # Conditions are read even when nothing depends on them now: their change may make registers appear.
        guards = {span for need in needs for span in need.guards}
        selectors = {span for need in region.needs for span, _, _ in need.conditions}
        guards |= selectors
        runs = _guards_last(region, needs, guards, known)
        self.reads: list[Request] = []
        self.runs: list[list[Span]] = []
        """For each read, the spans that it is for."""
        self.slices: dict[Span, slice] = {}
        first_read: dict[Span, int] = {}
        offset = 0
        for run in runs:
            for span in run:
                start = offset + 2 * (span.address - run[0].address)
                self.slices[span], first_read[span] = slice(start, start + 2 * span.size), len(self.reads)
            for read in covering_reads(run, region.max_read):
                self.reads.append(read)
                self.runs.append(run)
                offset += 2 * read.quantity
        self.guards = [self.slices[span] for span in sorted(guards - known.absent)]
        self.selectors = [self.slices[span] for span in sorted(selectors - known.absent)]
        self.entries = {need.source: self._entry(need, first_read[need.value]) for need in needs}
        failing = dict(known.failing)
        self.failing = {n.source: failing[span] for n in region.needs for span in _required(n) if span in failing}
        self.plain = [entry for source, entry in self.entries.items() if _is_plain(source, entry)]
        """Entries whose reading changes exactly when their own bytes do."""
        self.intricate = list({e.point: None for source, e in self.entries.items() if not _is_plain(source, e)})
        self.volatile = any(source.codec.format and source.codec.format.volatile for source in self.entries)

    def _entry(self, need: Need, read: int) -> Entry:
        conditions = tuple((self.slices[span], decode, values) for span, decode, values in need.conditions)
        value, codec = self.slices[need.value], need.source.codec
        present = {flag.key: (self.slices[flag.span], flag.pattern) for flag in need.flags if flag.span in self.slices}
        checks = []
        for rule in need.source.invalid:
            # A device that lacks a flag has not said that the value is invalid.
            if all(flag.key in present for flag in (*rule.when, *rule.unless)):
                when, unless = (
                    tuple((*present[key], wanted) for key, wanted in part) for part in (rule.when, rule.unless)
                )
                itself = () if rule.patterns is None else ((value, codec.pattern, rule.patterns),)
                checks.append(Check(when + itself, unless, rule.status))
        if need.status and need.status[0] in self.slices:
            failed = partial(_is_set, need.status[1])
            checks.append(
                Check(((self.slices[need.status[0]], failed, frozenset([True])),), (), Status.BadSensorFailure)
            )
        return Entry(need.point, value, codec.decode, read, conditions, tuple(checks))


def _is_set(decode: Decoder, data: bytes) -> bool:
    return bool(decode(data, Moment(0, UTC)))


def _guards_last(region: "Region", needs: list[Need], guards: set[Span], known: Knowledge) -> list[list[Span]]:
    """The runs to read, in an order where no guard is older than a value that it vouches for."""
    values, limits = {need.value for need in needs}, (region.max_read, region.max_gap, known)
    runs = group_spans(values | guards, *limits)
    runs.sort(key=lambda run: (not guards.isdisjoint(run), values.isdisjoint(run)))
    place = {span: index for index, run in enumerate(runs) for span in run}
    if any(place.get(guard, len(runs)) < place[need.value] for need in needs for guard in need.guards):
        return group_spans(values - guards, *limits) + group_spans(guards, *limits)
    return runs


def _required(need: Need) -> list[Span]:
    return [need.value, *(span for span, _, _ in need.conditions)]


def _is_plain(source: Source, entry: Entry) -> bool:
    codec = source.codec
    return not (entry.conditions or entry.checks or codec.bits or codec.format or codec.type in ("bool", "string"))


@dataclass(frozen=True, eq=False)
class Region:
    """A run of neighbouring points of one poll class."""

    needs: tuple[Need, ...]
    poll: PollClass
    min_period: float
    max_read: int
    max_gap: int

    @cached_property
    def points(self) -> list[Point]:
        return list({need.point: None for need in self.needs})

    @cached_property
    def spans(self) -> frozenset[Span]:
        return frozenset(span for need in self.needs for span in (need.value, *need.guards))

    @cached_property
    def digest(self) -> int:
        """The same in every run for as long as the region has the same registers."""
        return zlib.crc32(repr(sorted(map(tuple, self.spans))).encode())

    @cached_property
    def _blocks(self) -> WeakValueDictionary[Knowledge, Block]:
        return WeakValueDictionary()

    def block(self, known: Knowledge) -> Block:
        block = self._blocks.get(known)
        if block is None:
            block = self._blocks[known] = Block(self, known)
        return block


def needs_of(device_map: Map, addressing: Addressing, points: Iterable[Point]) -> list[Need]:
    def other(key: str) -> tuple[Span, Decoder]:
        source = device_map.native[key].sources[0]
        return addressing.span(source), source.codec.decode

    needs = [
        Need(
            point,
            source,
            span,
            tuple((*other(key), values) for key, values in source.when),
            other(point.status) if point.status else None,
        )
        for point in points
        for source in point.sources
        if (span := addressing.span(source)).address >= 0 and span.end <= 0x10000
    ]
    if not any(need.source.invalid for need in needs):
        return needs
    # A flag that is polled in the value's run is no guard. As one it would be cut out into a read of its own, and
    # each change of it, such as a meter's new sample time, would have the whole block read again.
    limits = device_map.spec.limits
    runs = group_spans((need.value for need in needs), limits.max_read, limits.max_gap, Knowledge())
    run_of = {span: index for index, run in enumerate(runs) for span in run}
    unconditional = {need.value for need in needs if not need.conditions}

    def flag_place(key: str, value: Span) -> FlagPlace:
        source = device_map.native[key].sources[0]
        span = addressing.span(source)
        return FlagPlace(key, span, source.codec.pattern, span in unconditional and run_of[span] == run_of[value])

    def with_flags(need: Need) -> Need:
        keys = {flag.key: None for rule in need.source.invalid for flag in (*rule.when, *rule.unless)}
        return need._replace(flags=tuple(flag_place(key, need.value) for key in keys))

    return [with_flags(need) if need.source.invalid else need for need in needs]


def regions_of(device_map: Map, needs: Iterable[Need], poll: PollClass, min_period: float = 0) -> list[Region]:
    limits = device_map.spec.limits
    by_span: defaultdict[Span, list[Need]] = defaultdict(list)
    for need in needs:
        by_span[need.value].append(need)
    return [
        Region(tuple(need for span in run for need in by_span[span]), poll, min_period, limits.max_read, limits.max_gap)
        for run in group_spans(by_span, limits.max_read, limits.max_gap, Knowledge())
    ]


class Plan:
    """All the regions of a map, the most urgent first."""

    def __init__(self, device_map: Map, addressing: Addressing) -> None:
        classes: defaultdict[tuple[int, float], list[Point]] = defaultdict(list)
        order = list(PollClass)
        for point in device_map.served.values():
            if point.readable:
                classes[order.index(point.poll), point.min_period].append(point)
        self.regions = [
            region
            for (rank, min_period), points in sorted(classes.items())
            for region in regions_of(device_map, needs_of(device_map, addressing, points), order[rank], min_period)
        ]
        self.home: Mapping[Source, int] = {
            need.source: index for index, region in enumerate(self.regions) for need in region.needs
        }
        """Each source's region."""


_PLANS: WeakKeyDictionary[Map, dict[Addressing, Plan]] = WeakKeyDictionary()


def plan_for(device_map: Map, addressing: Addressing) -> Plan:
    plans = _PLANS.setdefault(device_map, {})
    if addressing not in plans:
        plans[addressing] = Plan(device_map, addressing)
    return plans[addressing]


def short_reads(device_map: Map, addressing: Addressing) -> list[Request]:
    """Reads of one value each, from different parts of the map, of which a device should have at least one."""
    regions = plan_for(device_map, addressing).regions
    polled = [region for region in regions if region.poll is not PollClass.static] or regions
    needs = needs_of(device_map, addressing, [device_map.native[key] for key in device_map.spec.layout_key[:1]])
    needs += [region.needs[len(region.needs) * part // 3] for part in range(3) for region in polled[:8]]
    needs += [region.needs[-1] for region in polled[:8]]
    return list(dict.fromkeys(covering_reads([need.value], device_map.spec.limits.max_read)[0] for need in needs))
