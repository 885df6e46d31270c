"""Read and Write (Part 4, 5.11)."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from time import time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from opcbridge.devices.context import Caller
from opcbridge.devices.equipment import Equipment
from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Variable
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault, operations
from opcbridge.ua.session import ServiceCall, Session
from opcbridge.ua.space.attributes import VALUE, check_encoding, plain_attribute, read_attribute
from opcbridge.ua.space.node import Node, to_id
from opcbridge.ua.state import ServerState
from opcbridge.ua.subscriptions.packing import array, packer, ticks
from opcbridge.ua.transport.decoding import ReadItem
from opcbridge.ua.values import NEITHER, in_range, parse_range, plain

_READS_AT_ONCE = 500


async def read(server: ServerState, session: Session, call: ServiceCall, request: Any) -> None:
    asked = request.Parameters
    items = operations(asked.NodesToRead, limits.NODES_PER_READ)
    if not asked.MaxAge >= 0:
        raise Fault(Codes.BadMaxAgeInvalid)
    if asked.TimestampsToReturn > NEITHER:
        raise Fault(Codes.BadTimestampsToReturnInvalid)
    await _refresh(server, items, asked.MaxAge / 1e3)
    async with call.channel.response_turn():
        results = await _results(
            server, session, items, int(asked.TimestampsToReturn), call.room(session.max_response_size)
        )
        empty = ua.ReadResponse()
        empty.ResponseHeader.RequestHandle = call.header.RequestHandle
        # The response ends in two arrays: the results, and their diagnostics.
        call.send(struct_to_binary(empty)[:-8] + array(results) + array([]), session.max_response_size)


async def _results(
    server: ServerState, session: Session, items: Sequence[ReadItem], timestamps: int, room: int
) -> list[bytes]:
    """DataValues, packed one by one so that a response that is too large is given up before it is built."""
    results: list[bytes] = []
    for start in range(0, len(items), _READS_AT_ONCE):
        if start:
            await asyncio.sleep(0)
        last, node = None, None
        for item in items[start : start + _READS_AT_ONCE]:
            if item.node != last:
                last, node = item.node, server.space.node(item.node)
            try:
                reading, kind = _read_one(server, session, node, item)
            except Fault as fault:
                reading, kind = Reading(None, fault.status.value, 0), ""
            # A notification is a handle and then a DataValue.
            results.append(packed := packer(kind, timestamps)(0, reading, ticks(time()))[4:])
            if (room := room - len(packed)) < 0:
                raise Fault(Codes.BadResponseTooLarge)
    return results


async def _refresh(server: ServerState, items: Sequence[ReadItem], max_age: float) -> None:
    wanted: defaultdict[Equipment, list[Variable]] = defaultdict(list)
    for item in items:
        if item.attribute == VALUE and (found := server.space.variable(item.node)):
            wanted[found[0]].append(found[1])
    if wanted:
        await asyncio.gather(*(equipment.refresh(variables, max_age) for equipment, variables in wanted.items()))


def _read_one(server: ServerState, session: Session, node: Node | None, item: ReadItem) -> tuple[Reading, str]:
    """Returns the reading, and the name of its value's type if the value is not a Variant."""
    if node is None:
        raise Fault(Codes.BadNodeIdUnknown)
    if item.attribute == VALUE:
        reading, kind = read_attribute(node, VALUE, session.role, server.history), node.kind
    else:
        value, kind = plain_attribute(node, item.attribute, session.role, server.history)
        reading = Reading(value, Status.Good, 0)
    if item.encoding:
        check_encoding(node, item.attribute, ua.QualifiedName(item.encoding))
    return (in_range(reading, kind, parse_range(item.index_range)), "") if item.index_range else (reading, kind)


async def write(server: ServerState, session: Session, call: ServiceCall, request: Any) -> Any:
    items = operations(request.Parameters.NodesToWrite, limits.NODES_PER_WRITE)
    if call.channel.writes_in_flight + len(items) > limits.WRITES_IN_FLIGHT:
        raise Fault(Codes.BadServerTooBusy)
    call.channel.writes_in_flight += len(items)
    try:
        await call.read_backlog()
        # All start at once and queue at their devices. So each device keeps the order, and none waits for another.
        results = await asyncio.gather(*(_write_one(server, session, call, item) for item in items))
    finally:
        call.channel.writes_in_flight -= len(items)
    return ua.WriteResponse(Results=[ua.StatusCode(code) for code in results])


async def _write_one(server: ServerState, session: Session, call: ServiceCall, item: Any) -> int:
    caller = session.caller(call)
    node, value = server.space.node(to_id(item.NodeId)), plain(item.Value.Value)
    try:
        equipment, variable = _target(node, item, caller)
        session.check_still_waiting(call)
    except Fault as fault:
        await server.audit_refusal("write", caller, item.NodeId, value, fault)
        return fault.code
    try:
        await equipment.write(variable, value, caller, call.write_deadline)
    except Refused as refusal:
        return int(refusal.status)
    return 0


def _target(node: Node | None, item: Any, caller: Caller) -> tuple[Equipment, Variable]:
    if node is None:
        raise Fault(Codes.BadNodeIdUnknown)
    if item.AttributeId != VALUE or node.equipment is None or node.variable is None:
        read_attribute(node, item.AttributeId, caller.role, None)
        raise Fault(Codes.BadNotWritable)
    # Timestamps are ignored and not refused: many clients send them with every write.
    if parse_range(item.IndexRange) or (item.Value.StatusCode and item.Value.StatusCode.value):
        raise Fault(Codes.BadWriteNotSupported)
    return node.equipment, node.variable
