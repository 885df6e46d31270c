import asyncio
import re
import socket
import struct
from pathlib import Path

import pytest
from asyncua import ua

from opcbridge.ua import limits
from tests.support.waiting import eventually
from tests.ua.wire import browsing, monitoring, names, node, refusal, target, writing

ADVERTISED = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SUBSCRIPTIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": limits.ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.ITEMS_PER_SUBSCRIPTION,
    "MaxMonitoredItemsQueueSize": limits.QUEUE_SIZE,
    "MaxBrowseContinuationPoints": limits.CONTINUATION_POINTS,
    "MaxArrayLength": limits.ARRAY_LENGTH,
    "MaxByteStringLength": limits.MESSAGE_SIZE,
}
BIG = ua.ObjectIds.OpcUa_BinarySchema
"""A value of some 200 KB."""


def capability(name):
    return getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}")


@pytest.fixture
async def wire(rig):
    """A client to go past a limit with. Another must be served all the same."""
    bystander = await rig.client()
    yield await rig.client()
    assert await bystander.write("Meter.Count", 77) == "Good"


async def test_the_limits_are_advertised(wire):
    assert {name: await wire.value(capability(name)) for name in ADVERTISED} == ADVERTISED
    assert (await wire.create_session()).MaxRequestMessageSize == limits.MESSAGE_SIZE


def test_the_manual_lists_the_limits_as_they_are():
    text = (Path(__file__).parents[2] / "docs" / "security.md").read_text("utf-8")
    listed = {name: cell for cell, name in re.findall(r"\| ([^|]+) \| `(Max\w+)` \|", text)}
    for name, value in ADVERTISED.items():
        assert listed[name] in (f"{value:,}", f"{value // 2**20} MiB")


async def test_a_request_with_more_operations_than_advertised_is_refused(rig, wire):
    subscription_id = await wire.subscribe()
    for limit, service, field, item in (
        ("MaxNodesPerRead", "Read", "NodesToRead", target(85)),
        ("MaxNodesPerWrite", "Write", "NodesToWrite", writing("Meter.Count", 1)),
        ("MaxNodesPerMethodCall", "Call", "MethodsToCall", ua.CallMethodRequest()),
        ("MaxNodesPerBrowse", "Browse", "NodesToBrowse", browsing(85)),
        ("MaxNodesPerRegisterNodes", "RegisterNodes", "NodesToRegister", node(85)),
        ("MaxNodesPerTranslateBrowsePathsToNodeIds", "TranslateBrowsePathsToNodeIds", "BrowsePaths", ua.BrowsePath()),
        ("MaxMonitoredItemsPerCall", "CreateMonitoredItems", "ItemsToCreate", monitoring(2259)),
    ):
        fields = {field: [item] * (await wire.value(capability(f"OperationLimits_{limit}")) + 1)}
        fields |= {"SubscriptionId": subscription_id} if "Monitored" in service else {}
        assert await refusal(wire.send(service, **fields)) == "BadTooManyOperations", service
    assert rig.meter.written == []
    await eventually(lambda: [r.result for r in rig.audit("write", "call")] == ["BadTooManyOperations"] * 2)


async def test_a_message_that_is_too_large_is_refused_with_the_reason(rig, wire):
    assert (await (await rig.socket()).hello()).MaxMessageSize == limits.MESSAGE_SIZE
    assert await wire.write("Meter.Count", bytes(limits.MESSAGE_SIZE - 1000)) == "BadTypeMismatch"
    assert await refusal(wire.write("Meter.Count", bytes(3 * limits.MESSAGE_SIZE))) == "BadRequestTooLarge"
    stranger = await rig.channel()
    long_name = "x" * limits.MESSAGE_SIZE_BEFORE_LOGIN
    assert await refusal(stranger.create_session(SessionName=long_name)) == "BadRequestTooLarge"


async def test_a_frames_declared_size_is_not_waited_for(rig, wire):
    for client, kind in ((await rig.socket(), b"HELF"), (wire, b"MSGF")):
        outcome = client._callbackmap[0] = asyncio.Future()
        client.transport.write(kind + struct.pack("<I", 2**31))
        assert await refusal(outcome) == "BadTcpMessageTooLarge"


async def test_nesting_and_lengths_are_bounded(wire):
    start = wire.encoded("Write", NodesToWrite=[writing("Meter.Count", None)]).removesuffix(b"\x03\0\0\0\0\0")

    def write(variant):
        return wire.ask_bytes("Write", start + b"\x01" + variant)

    array_of_one_variant, nulls = b"\x98\x01\0\0\0", b"\x80" + struct.pack("<i", 60_000)
    assert names(await write(array_of_one_variant * (limits.NESTING - 1) + b"\0")) == ["BadTypeMismatch"]
    for variant in (
        array_of_one_variant * 10_000 + b"\0",
        b"\x17\x01" * 10_000 + b"\0",
        b"\x80" + struct.pack("<i", 2**31 - 1),
        b"\x98\x02\0\0\0" + nulls * 2,
    ):
        assert await refusal(write(variant)) == "BadEncodingLimitsExceeded"
    matrix = b"\xc6" + struct.pack("<5i", 1, 7, 2, 1000, 1000)
    assert names(await write(matrix)) == ["BadTypeMismatch"]


async def test_a_negative_length_cannot_make_one_string_into_thousands(rig, wire):
    stranger = await rig.channel()
    start = stranger.encoded("GetEndpoints")[:-8]
    strings = struct.pack("<ii", 2001, 1000) + bytes(1000) + struct.pack("<i", -1008) + bytes(4)
    assert await refusal(stranger.ask_bytes("GetEndpoints", start + strings)) == "BadDecodingError"


async def test_a_response_keeps_to_what_the_client_takes(rig, wire):
    assert await refusal(wire.read(*[BIG] * 2000)) == "BadResponseTooLarge"
    for hello, session in (
        ({"MaxMessageSize": 20_000}, {}),
        ({"MaxChunkCount": 3, "ReceiveBufferSize": 8192}, {}),
        ({}, {"MaxResponseMessageSize": 20_000}),
    ):
        small = await (await rig.channel(hello=hello)).log_in(**session)
        assert await refusal(small.read(BIG)) == "BadResponseTooLarge"
        await small.monitor(await small.subscribe(), *[monitoring("Meter.Level")] * 800)
        assert await small.values() == [20] * 800


async def test_connections_that_never_log_in_give_way_and_are_closed(rig, wire, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 4)
    idlers = [await rig.socket() for _ in range(6)]
    newcomers = [await rig.client(), await rig.client()]
    for idler in idlers:
        await idler.dropped()
    extra = await rig.socket()
    assert await refusal(extra._callbackmap.setdefault(0, asyncio.Future())) == "BadTcpServerTooBusy"
    monkeypatch.setattr(limits, "CONNECTIONS", 5)
    monkeypatch.setattr(limits, "LOGIN_SECONDS", 0.1)
    await (await rig.socket()).dropped()
    assert [await client.value("Meter.Fixed") for client in newcomers] == [44, 44]


async def test_sessions_that_are_not_in_use_give_way_and_then_new_ones_are_refused(rig, wire):
    for _ in range(limits.SESSIONS + 5):
        await wire.create_session()
    for _ in range(limits.SESSIONS - 2):
        await wire.log_in()
    newcomer = await rig.channel()
    assert await refusal(newcomer.create_session()) == "BadTooManySessions"
    wire.transport.close()
    await eventually(lambda: len(rig.server.channels) == 2)
    await newcomer.log_in()


async def test_subscriptions_and_items_are_counted_per_owner_and_in_all(rig, wire, monkeypatch):
    for name, most in {"SUBSCRIPTIONS_PER_SESSION": 2, "SUBSCRIPTIONS": 3, "ITEMS_PER_SUBSCRIPTION": 3}.items():
        monkeypatch.setattr(limits, name, most)
    monkeypatch.setattr(limits, "ITEMS", 4)
    other, full = await rig.client(), "BadTooManyMonitoredItems"
    first, second = await wire.subscribe(), await wire.subscribe()
    assert await refusal(wire.subscribe()) == "BadTooManySubscriptions"
    third = await other.subscribe()
    assert await refusal(other.subscribe()) == "BadTooManySubscriptions"
    items = [monitoring("Meter.Level")] * 4
    assert names(await wire.monitor(first, *items)) == ["Good", "Good", "Good", full]
    assert names(await wire.monitor(second, *items)) == ["Good", full, full, full]
    await wire.send("CloseSession", DeleteSubscriptions=False)
    await other.subscribe()
    assert names(await other.monitor(third, *items[:3])) == ["Good"] * 3


async def test_queues_share_a_total_that_comes_back_when_they_go(wire):
    subscription_id, count = await wire.subscribe(), limits.QUEUED_NOTIFICATIONS // limits.QUEUE_SIZE
    item = monitoring(ua.ObjectIds.Server_ServiceLevel, queue=limits.QUEUE_SIZE)
    results = await wire.monitor(subscription_id, *[item] * (count + 2))
    assert [result.RevisedQueueSize for result in results] == [limits.QUEUE_SIZE] * count + [1, 1]
    await wire.send("DeleteSubscriptions", SubscriptionIds=[subscription_id])
    assert (await wire.monitor(await wire.subscribe(), item))[0].RevisedQueueSize == limits.QUEUE_SIZE


@pytest.mark.parametrize("limit", ["REQUESTS_IN_FLIGHT", "WRITES_IN_FLIGHT"])
async def test_waiting_requests_are_capped(rig, wire, monkeypatch, limit):
    await wire.subscribe(interval=3_600_000)
    oldest, *rest = [wire.publish() for _ in range(limits.PUBLISH_REQUESTS + 1)]
    assert await refusal(oldest) == "BadTooManyPublishRequests"
    monkeypatch.setattr(limits, limit, 3)
    rig.line.flowing.clear()
    *taken, extra = [wire.send("Write", NodesToWrite=[writing("Slow.Count", n)]) for n in range(4)]
    assert await refusal(extra) == "BadServerTooBusy"
    rig.line.flowing.set()
    await asyncio.gather(*taken)
    assert await wire.write("Slow.Count", 9) == "Good"
    assert rig.slow.written == [(2, 0), (2, 1), (2, 2), (2, 9)]
    assert not any(waiting.done() for waiting in rest)
    await wire.send("CloseSession")
    await asyncio.gather(*rest, return_exceptions=True)


async def test_a_client_that_never_acknowledges_is_bounded_and_costs_others_no_message(rig, wire, monkeypatch):
    monkeypatch.setattr(limits, "UNACKNOWLEDGED_BYTES", 2**21)
    await wire.monitor(await wire.subscribe(), *[monitoring(BIG)] * 30)
    await wire.changes()
    assert 2**20 < rig.server.publisher.unacknowledged_bytes <= 2**21
    monkeypatch.setattr(limits, "UNACKNOWLEDGED_BYTES", 0)
    other, most = await rig.client(), limits.UNACKNOWLEDGED_MESSAGES
    await other.monitor(await other.subscribe(MaxNotificationsPerPublish=1), *[monitoring("Meter.Level")] * (most + 5))
    await other.changes()
    assert (await other.publish()).AvailableSequenceNumbers == list(range(6, most + 6))


async def test_a_client_that_stops_reading_costs_bounded_memory_and_is_dropped(rig, wire, monkeypatch):
    channel = list(rig.server.channels)[-1]
    subscription_id = await wire.subscribe()
    await wire.monitor(subscription_id, monitoring("Meter.Level", queue=3), *[monitoring(BIG)] * 200)
    wire.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    wire.transport.pause_reading()
    waiting = [wire.publish() for _ in range(40)] + [wire.read(*[BIG] * 5) for _ in range(300)]
    await eventually(lambda: channel.stalled_at)
    await rig.move(210, 220, 230, 240)
    assert channel._transport.get_write_buffer_size() < 3 * 2**20
    assert len(rig.server.publisher.subscriptions[subscription_id].items[1].queue) <= 3
    monkeypatch.setattr(limits, "STALL_SECONDS", 0)
    await eventually(lambda: channel not in rig.server.channels and not rig.server.tasks)
    wire.transport.abort()
    await asyncio.gather(*waiting, return_exceptions=True)


async def test_a_client_that_reads_again_gets_every_answer(rig, wire):
    channel = list(rig.server.channels)[-1]
    wire.transport.pause_reading()
    waiting = [wire.read(*[BIG] * 5) for _ in range(30)]
    await eventually(lambda: channel.stalled_at)
    wire.transport.resume_reading()
    assert [names(results) for results in await asyncio.gather(*waiting)] == [["Good"] * 5] * 30
