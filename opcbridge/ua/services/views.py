"""Browsing (Part 4, 5.9)."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from asyncua import ua

from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault, operations
from opcbridge.ua.session import ServiceCall, Session
from opcbridge.ua.space.address_space import AddressSpace
from opcbridge.ua.space.node import REFERENCE_TYPE, Node, Reference, to_id, to_node_id
from opcbridge.ua.state import ServerState
from opcbridge.ua.values import text

_FORWARD, _INVERSE, _BOTH = range(3)
_LONGEST_PATH = 32
_Listing = tuple[Iterator[Any], int]
"""The references still to come, and how many go on a page."""


async def browse(server: ServerState, session: Session, call: ServiceCall, request: Any) -> None:
    asked = request.Parameters
    nodes = operations(asked.NodesToBrowse, limits.NODES_PER_BROWSE)
    if asked.View.ViewId.Identifier:
        raise Fault(Codes.BadViewIdUnknown)
    page = min(asked.RequestedMaxReferencesPerNode or limits.REFERENCES_PER_NODE, limits.REFERENCES_PER_NODE)
    async with call.channel.response_turn():
        results = await _pages(session, [partial(_listing, server.space, node, page) for node in nodes])
        call.respond(ua.BrowseResponse(Results=results), session.max_response_size)


async def browse_next(server: ServerState, session: Session, call: ServiceCall, request: Any) -> None:
    asked = request.Parameters

    def resume(point: bytes) -> _Listing:
        listing: _Listing = session.browses.take(point)
        return (iter(()), 1) if asked.ReleaseContinuationPoints else listing

    points = operations(asked.ContinuationPoints, limits.NODES_PER_BROWSE)
    async with call.channel.response_turn():
        results = await _pages(session, [partial(resume, point) for point in points])
        call.respond(ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results)), session.max_response_size)


async def _pages(session: Session, listings: Sequence[Callable[[], _Listing]]) -> list[Any]:
    results: list[Any] = []
    room, since_yield = limits.REFERENCES_PER_BROWSE, 0
    for make in listings:
        try:
            rest, page = make()
            size = max(1, min(page, room))
            found = list(islice(rest, size + 1))
            point = session.browses.add((chain(found[size:], rest), page), results) if len(found) > size else None
            results.append(ua.BrowseResult(ContinuationPoint=point, References=found[:size]))
            room, since_yield = room - len(found), since_yield + len(found) + 1
        except Fault as fault:
            results.append(ua.BrowseResult(fault.status))
        if since_yield > 300:
            since_yield = 0
            await asyncio.sleep(0)
    return results


def _listing(space: AddressSpace, asked: Any, page: int) -> _Listing:
    node, kind = space.node(to_id(asked.NodeId)), to_id(asked.ReferenceTypeId)
    if node is None:
        raise Fault(Codes.BadNodeIdUnknown)
    if asked.BrowseDirection > _BOTH:
        raise Fault(Codes.BadBrowseDirectionInvalid)
    if kind[1] and (kind not in space.fixed or space.fixed[kind].node_class != REFERENCE_TYPE):
        raise Fault(Codes.BadReferenceTypeIdInvalid)
    found = _follow(space, node, asked.BrowseDirection, asked.ReferenceTypeId, asked.IncludeSubtypes)
    described = (
        _described(reference, target, asked.ResultMask)
        for reference, target in found
        if target.node_class & (asked.NodeClassMask or 0xFF)
        and not (reference.forward and target.hidden and target.hidden())
    )
    return described, page


def _follow(
    space: AddressSpace, node: Node, direction: int, kind: Any, subtypes: bool, name: str | None = None
) -> Iterator[tuple[Reference, Node]]:
    wanted = to_id(kind)
    # The references are copied, since a reload may change the site between two pages.
    for reference in list(node.references()):
        reference_type = (0, reference.kind)
        if direction == (_INVERSE if reference.forward else _FORWARD):
            continue
        if wanted[1] and reference_type != wanted and not (subtypes and space.is_subtype(reference_type, wanted)):
            continue
        # A device's members have their names in their ids, so the other members' nodes need not be made.
        if name and reference.target[0] == 2 and name not in reference.target[1]:
            continue
        if target := space.node(reference.target):
            yield reference, target


def _described(reference: Reference, target: Node, mask: int) -> Any:
    described = ua.ReferenceDescription(NodeId=to_node_id(target.id), IsForward=bool(mask & 2) and reference.forward)
    described.NodeClass = ua.NodeClass(target.node_class if mask & 4 else 0)
    if mask & 1:
        described.ReferenceTypeId = ua.NodeId(reference.kind)
    if mask & 8:
        described.BrowseName = ua.QualifiedName(target.name[1], target.name[0])
    if mask & 16:
        described.DisplayName = text(target.display or target.name[1])
    if mask & 32 and target.type_definition:
        described.TypeDefinition = to_node_id(target.type_definition)
    return described


async def translate(server: ServerState, session: Session, call: ServiceCall, request: Any) -> Any:
    results = []
    for path in operations(request.Parameters.BrowsePaths, limits.NODES_PER_BROWSE):
        try:
            targets = [ua.BrowsePathTarget(to_node_id(node.id), 0xFFFFFFFF) for node in _walk(server.space, path)]
            results.append(ua.BrowsePathResult(Targets=targets))
        except Fault as fault:
            results.append(ua.BrowsePathResult(fault.status))
        await asyncio.sleep(0)
    return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)


def _walk(space: AddressSpace, path: Any) -> list[Node]:
    start, steps = space.node(to_id(path.StartingNode)), path.RelativePath.Elements
    if start is None:
        raise Fault(Codes.BadNodeIdUnknown)
    if not steps or len(steps) > _LONGEST_PATH:
        raise Fault(Codes.BadQueryTooComplex if steps else Codes.BadNothingToDo)
    if not all(step.TargetName.Name for step in steps):
        raise Fault(Codes.BadBrowseNameInvalid)
    nodes = [start]
    for step in steps:
        name = (step.TargetName.NamespaceIndex, step.TargetName.Name)
        found = (
            _follow(space, node, int(step.IsInverse), step.ReferenceTypeId, step.IncludeSubtypes, name[1])
            for node in nodes
        )
        nodes = list({target.id: target for _, target in chain(*found) if target.name == name}.values())
    if not nodes:
        raise Fault(Codes.BadNoMatch)
    return nodes


def register_nodes(server: ServerState, session: Session, call: ServiceCall, request: Any) -> Any:
    nodes = operations(request.Parameters.NodesToRegister, limits.NODES_PER_READ)
    return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(list(nodes)))


def unregister_nodes(server: ServerState, session: Session, call: ServiceCall, request: Any) -> Any:
    operations(request.Parameters.NodesToUnregister, limits.NODES_PER_READ)
    return ua.UnregisterNodesResponse()
