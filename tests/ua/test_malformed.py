"""Hypothesis runs in a thread, and hands each example to the loop that the server is on."""

import asyncio
import struct

from asyncua import ua
from asyncua.ua.ua_binary import uatcp_to_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.waiting import eventually
from tests.ua.wire import browsing, monitoring, node, parameters, target, writing

AWKWARD = [struct.pack("<i", n) for n in (-1, -2, 0, 1, 2**31 - 1, -(2**31))] + [struct.pack("<d", float("nan"))]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.binary(min_size=1, max_size=4) | st.sampled_from(AWKWARD), st.booleans()),
    min_size=1,
    max_size=3,
)


def damaged(data, edits, spared=0):
    for place, patch, inserted in edits:
        at = spared + place % (len(data) - spared)
        data = data[:at] + patch + data[at + (0 if inserted else len(patch)) :]
    return data


async def explore(attempt, examples, *strategies):
    loop = asyncio.get_running_loop()

    @settings(max_examples=examples)
    @given(st.tuples(*strategies))
    def run(arguments):
        asyncio.run_coroutine_threadsafe(attempt(*arguments), loop).result(60)

    await asyncio.to_thread(run)


async def test_a_damaged_handshake_leaves_nothing_behind(rig):
    bystander, handshakes = await rig.client(), []
    for party in (None, rig.application):
        wire, sent = await rig.socket(party), []
        write = wire.transport.write
        wire.transport.write = lambda data, write=write, sent=sent: (sent.append(data), write(data))
        await wire.hello()
        await wire.open()
        await wire.send("GetEndpoints")
        wire.transport.close()
        handshakes.append(b"".join(sent))

    async def attempt(data):
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.server.endpoints.port)
        writer.write(data)
        writer.write_eof()
        answer = await reader.read()
        writer.close()
        assert answer[:4] in (b"", b"ACKF", b"ERRF")

    hello = uatcp_to_binary(b"HEL", ua.Hello())
    noise = st.builds(bytes.__add__, st.sampled_from([b"", b"HELF", hello, hello + b"OPNF"]), st.binary())
    await explore(attempt, 250, st.builds(damaged, st.sampled_from(handshakes), EDITS) | noise)
    await eventually(lambda: len(rig.server.channels) == 1)
    assert await bystander.value("Meter.Fixed") == 44


async def test_a_damaged_request_is_answered_and_is_never_an_internal_error(rig):
    wire = await rig.client()
    subscribed = {"SubscriptionId": await wire.subscribe()}
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 2, 1.0)
    (item,) = await wire.monitor(subscribed["SubscriptionId"], monitoring("Meter.Level"))
    modified = ua.MonitoredItemModifyRequest(item.MonitoredItemId, parameters(filter=deadband))
    step = ua.RelativePathElement(node(33), False, True, ua.QualifiedName("Level", 2))
    resend = ua.CallMethodRequest(node(2253), node(ua.ObjectIds.Server_ResendData), [ua.Variant(1)])
    requests = {
        "GetEndpoints": {"EndpointUrl": rig.url},
        "CreateSession": {"EndpointUrl": rig.url},
        "ActivateSession": {"UserIdentityToken": ua.X509IdentityToken("", rig.application.der[:40])},
        "Read": {"NodesToRead": [target(2255, IndexRange="1:2,0"), target("Meter.Level")], "MaxAge": 1e9},
        "Write": {"NodesToWrite": [writing("Meter.Level", 21.5), writing("Meter.Count", [ua.Variant("a")])]},
        "Call": {"MethodsToCall": [resend]},
        "Browse": {"NodesToBrowse": [browsing("Meter"), browsing(85)], "RequestedMaxReferencesPerNode": 3},
        "BrowseNext": {"ContinuationPoints": [bytes(16)]},
        "TranslateBrowsePathsToNodeIds": {"BrowsePaths": [ua.BrowsePath(node("Meter"), ua.RelativePath([step]))]},
        "RegisterNodes": {"NodesToRegister": [node("Meter"), node(2255)]},
        "CreateSubscription": {},
        "CreateMonitoredItems": {
            **subscribed,
            "ItemsToCreate": [monitoring("Meter.Level", filter=deadband), monitoring(2258)],
        },
        "ModifyMonitoredItems": {**subscribed, "ItemsToModify": [modified]},
        "SetMonitoringMode": {**subscribed, "MonitoredItemIds": [1, 2]},
        "SetTriggering": {**subscribed, "TriggeringItemId": 1, "LinksToAdd": [1, 2], "LinksToRemove": [2]},
        "TransferSubscriptions": {"SubscriptionIds": [subscribed["SubscriptionId"]], "SendInitialValues": True},
    }
    bodies = {service: wire.encoded(service, **fields) for service, fields in requests.items()}
    header = len(wire.encoded("CloseSecureChannel"))
    outcomes = set()

    async def attempt(service, edits):
        try:
            await wire.ask_bytes(service, damaged(bodies[service], edits, header))
            outcomes.add("Good")
        except ua.UaStatusCodeError as error:
            assert error.code != ua.StatusCodes.BadInternalError
            outcomes.add(ua.StatusCode(error.code).name)

    await explore(attempt, 800, st.sampled_from(list(bodies)), EDITS)
    assert {"Good", "BadDecodingError", "BadEncodingLimitsExceeded"} <= outcomes
    assert await wire.value("Meter.Fixed") == 44
