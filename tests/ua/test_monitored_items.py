import asyncio

import pytest
from asyncua import ua

from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status
from tests.support.plant import reading
from tests.support.waiting import eventually
from tests.ua.rig import RELOAD
from tests.ua.wire import monitoring, names, parameters, refusal, target

Mode, Trigger = ua.MonitoringMode, ua.DataChangeTrigger
ABSOLUTE, PERCENT, OPEN_SENSOR, OVERFLOW = 1, 2, 19200, 0x480


def band(kind, width):
    return ua.DataChangeFilter(Trigger.StatusValue, kind, width)


def by_handle(changes):
    found = {}
    for change in changes:
        value = change.Value
        shown = value.StatusCode.name if value.Value.Value is None else value.Value.Value
        found.setdefault(change.ClientHandle, []).append(
            (shown, "lost") if value.StatusCode.value & OVERFLOW else shown
        )
    return found


@pytest.fixture
async def wire(rig):
    client = await rig.client()
    client.subscription_id = await client.subscribe()
    return client


async def set_mode(wire, mode, *ids):
    asked = {"SubscriptionId": wire.subscription_id, "MonitoringMode": mode, "MonitoredItemIds": list(ids)}
    return names((await wire.send("SetMonitoringMode", **asked)).Results)


async def test_sampling_intervals_are_revised_to_what_the_device_can_give(wire):
    slow = await wire.subscribe(interval=700)
    asked = [("Level", 0), ("Level", 10), ("Level", 250), ("Level", -1), ("Level", float("nan")), ("Paced", 100)]
    results = await wire.monitor(slow, *(monitoring(f"Meter.{name}", interval=ms) for name, ms in asked))
    assert [result.RevisedSamplingInterval for result in results] == [50, 50, 250, 700, 700, 2000]
    assert await wire.value("Meter.Paced", "MinimumSamplingInterval") == 2000


async def test_a_point_is_polled_faster_only_while_it_is_monitored(rig, wire):
    async def rests():
        before = rig.meter.polls
        await asyncio.sleep(0.25)
        return rig.meter.polls == before

    async def speeds_up():
        before = rig.meter.polls
        await eventually(lambda: rig.meter.polls > before + 3)

    await eventually(rests)
    (item,) = await wire.monitor(wire.subscription_id, monitoring("Meter.Level"))
    await speeds_up()
    await set_mode(wire, Mode.Disabled, item.MonitoredItemId)
    await eventually(rests)
    await set_mode(wire, Mode.Sampling, item.MonitoredItemId)
    await speeds_up()
    await wire.send("CloseSession", DeleteSubscriptions=True)
    await eventually(rests)


async def test_a_slow_item_is_not_told_every_change_but_gets_each_value_that_lasts(rig):
    wire = await rig.client()
    subscription_id = await wire.subscribe(interval=3_600_000)
    await wire.monitor(subscription_id, monitoring("Meter.Level", interval=10_000))
    meter = rig.server.bridge.devices["Meter"]
    level, start = meter.catalog.variables["Level"], reading(meter, "Level").time
    for second, value in ((1, 1.0), (2, 2.0), (3, 3.0), (25, 4.0), (26, 5.0), (27, 6.0), (35, 7.0)):
        meter.announce([(level, Reading(value, Status.Good, start + second))])
    await wire.send("ModifySubscription", SubscriptionId=subscription_id, RequestedMaxKeepAliveCount=1)
    assert await wire.values() == [20, 1, 3, 4, 6, 7]


async def test_a_change_that_comes_early_is_reported_when_its_time_has_come(wire):
    await wire.monitor(wire.subscription_id, monitoring("Meter.Count", interval=400))
    for value in (1, 2):
        await wire.write("Meter.Count", value)

    async def arrived():
        return 2 in await wire.values()

    await eventually(arrived)


async def test_deadbands_let_a_slow_ramp_and_every_change_of_quality_through(rig, wire):
    filters = [None, band(ABSOLUTE, 0.2), band(PERCENT, 0.15), ua.DataChangeFilter(Trigger.Status)]
    await wire.monitor(
        wire.subscription_id, *(monitoring("Meter.Level", handle=n, filter=f) for n, f in enumerate(filters))
    )
    await rig.move(201, 202, 203, 204, 205, 206, OPEN_SENSOR, 206)
    failed = "BadSensorFailure"
    assert by_handle(await wire.changes()) == {
        0: [20, 20.1, 20.2, 20.3, 20.4, 20.5, 20.6, failed, 20.6],
        1: [20, 20.3, 20.6, failed, 20.6],
        2: [20, 20.4, failed, 20.6],
        3: [20, failed, 20.6],
    }


async def test_the_timestamp_trigger_reports_a_new_answer_with_the_same_value(wire):
    stamped = ua.DataChangeFilter(Trigger.StatusValueTimestamp)
    assert names(await wire.monitor(wire.subscription_id, monitoring("Meter.Level", filter=stamped))) == ["Good"]
    seen = []
    while len(seen) < 3:
        message = (await wire.publish()).NotificationMessage
        seen += [change.Value for data in message.NotificationData for change in data.MonitoredItems]
    assert {value.Value.Value for value in seen} == {20}
    assert len({value.SourceTimestamp for value in seen}) == len(seen)


async def test_what_cannot_be_monitored_is_refused_item_by_item(wire):
    cases = [
        (monitoring("Meter.Nothing"), "BadNodeIdUnknown"),
        (monitoring("Meter"), "BadAttributeIdInvalid"),
        (monitoring(target("Meter.Level", IndexRange="x")), "BadIndexRangeInvalid"),
        (monitoring("Meter.Count", filter=band(PERCENT, 5)), "BadDeadbandFilterInvalid"),
        (monitoring("Meter.Level", filter=band(PERCENT, 101)), "BadDeadbandFilterInvalid"),
        (monitoring("Meter.Level", filter=band(ABSOLUTE, -1)), "BadDeadbandFilterInvalid"),
        (monitoring("Meter.Level", filter=band(3, 1)), "BadDeadbandFilterInvalid"),
        (monitoring("Meter.Label", filter=band(ABSOLUTE, 1)), "BadFilterNotAllowed"),
        (monitoring(target("Meter", "DisplayName"), filter=band(0, 0)), "BadFilterNotAllowed"),
        (monitoring("Meter.Level", filter=ua.EventFilter()), "BadFilterNotAllowed"),
        (monitoring("Meter.Level", filter=ua.AggregateFilter()), "BadMonitoredItemFilterUnsupported"),
    ]
    assert names(await wire.monitor(wire.subscription_id, *(item for item, _ in cases))) == [
        status for _, status in cases
    ]
    assert (
        await refusal(wire.monitor(wire.subscription_id, monitoring("Meter.Level", mode=3)))
        == "BadMonitoringModeInvalid"
    )
    assert await wire.changes() == []


async def test_anything_readable_is_reported_at_first_and_so_is_the_reason_that_it_is_not(wire):
    items = [
        "Meter.Key",
        "Meter.Missing",
        target("Meter.Label", IndexRange="1:2"),
        target("Meter.Level", "AccessLevel"),
        "Meter.Level.EURange",
    ]
    await wire.monitor(wire.subscription_id, *(monitoring(item, handle=n) for n, item in enumerate(items)))
    expected = ["BadNotReadable", "BadNotSupported", "bc", 3, ua.Range(0, 200)]
    assert by_handle(await wire.changes()) == {n: [value] for n, value in enumerate(expected)}


async def test_notifications_carry_the_timestamps_asked_for(wire):
    for asked, expected in {"Source": (1, 0), "Server": (0, 1), "Both": (1, 1), "Neither": (0, 0)}.items():
        items = map(monitoring, ("Meter.Level", "Meter.Label", "Meter.Level.EURange"))
        await wire.monitor(wire.subscription_id, *items, timestamps=asked)
        values = [change.Value for change in await wire.changes()]
        assert [(bool(v.SourceTimestamp), bool(v.ServerTimestamp)) for v in values] == [expected] * 3


async def test_a_full_queue_discards_as_asked_and_marks_the_gap(rig, wire):
    queues = [(3, True), (3, False), (1, True), (0, False), (5, True), (10**6, True)]
    items = (
        monitoring("Meter.Level", handle=n, queue=size, discard_oldest=old) for n, (size, old) in enumerate(queues)
    )
    assert [result.RevisedQueueSize for result in await wire.monitor(wire.subscription_id, *items)] == [
        3,
        3,
        1,
        1,
        5,
        1000,
    ]
    await rig.move(210, 220, 230, 240)
    assert by_handle(await wire.changes()) == {
        0: [(22, "lost"), 23, 24],
        1: [20, 21, (24, "lost")],
        2: [24],
        3: [24],
        4: [20, 21, 22, 23, 24],
        5: [20, 21, 22, 23, 24],
    }


async def test_sampling_queues_without_reporting_and_disabling_forgets(rig, wire):
    (item,) = await wire.monitor(wire.subscription_id, monitoring("Meter.Level", Mode.Sampling))
    item_id = item.MonitoredItemId
    await rig.move(210)
    assert await wire.values() == []
    assert await set_mode(wire, Mode.Reporting, item_id, item_id + 1) == ["Good", "BadMonitoredItemIdInvalid"]
    assert await wire.values() == [20, 21]
    await rig.move(220, 230)
    await set_mode(wire, Mode.Disabled, item_id)
    assert await wire.values() == []
    await set_mode(wire, Mode.Reporting, item_id)
    assert await wire.values() == [23]
    await rig.move(240)
    deleted = await wire.send(
        "DeleteMonitoredItems", SubscriptionId=wire.subscription_id, MonitoredItemIds=[item_id, item_id]
    )
    assert names(deleted) == ["Good", "BadMonitoredItemIdInvalid"]
    assert await wire.values() == []


async def test_a_triggering_item_makes_a_sampling_one_report(rig, wire):
    items = monitoring("Meter.Count", handle=1), monitoring("Meter.Level", Mode.Sampling, handle=2, queue=1)
    trigger, linked = (result.MonitoredItemId for result in await wire.monitor(wire.subscription_id, *items))

    def relink(**links):
        return wire.send("SetTriggering", SubscriptionId=wire.subscription_id, TriggeringItemId=trigger, **links)

    assert names((await relink(LinksToAdd=[linked, 99])).AddResults) == ["Good", "BadMonitoredItemIdInvalid"]
    await rig.move(210)
    assert by_handle(await wire.changes()) == {1: [0]}
    await rig.move(1, point="Count", register=2)
    assert by_handle(await wire.changes()) == {1: [1], 2: [21]}
    assert names((await relink(LinksToRemove=[linked] * 2)).RemoveResults) == ["Good", "BadMonitoredItemIdInvalid"]
    await rig.move(220)
    await rig.move(2, point="Count", register=2)
    assert by_handle(await wire.changes()) == {1: [2]}
    assert await refusal(relink()) == "BadNothingToDo"


async def test_modifying_an_item_applies_its_handle_queue_and_filter(rig, wire):
    (item,) = await wire.monitor(wire.subscription_id, monitoring("Meter.Level"))

    async def modify(**asked):
        items = [ua.MonitoredItemModifyRequest(item.MonitoredItemId, parameters(**asked))]
        return (await wire.send("ModifyMonitoredItems", SubscriptionId=wire.subscription_id, ItemsToModify=items))[0]

    await rig.move(210, 220)
    assert (await modify(handle=7, queue=2, filter=band(ABSOLUTE, 5))).RevisedQueueSize == 2
    assert (await modify(handle=8, filter=band(PERCENT, -1))).StatusCode.name == "BadDeadbandFilterInvalid"
    assert by_handle(await wire.changes()) == {7: [(21, "lost"), 22]}
    await rig.move(230, 280)
    assert by_handle(await wire.changes()) == {7: [28]}
    assert (await modify(interval=1234)).RevisedSamplingInterval == 1234


async def test_items_follow_their_ids_through_a_reload(rig, wire):
    items = monitoring("Meter.Count", handle=1, filter=band(ABSOLUTE, 1)), monitoring("Meter.Fixed", handle=2)
    await wire.monitor(wire.subscription_id, *items)
    await wire.changes()
    rig.meter.registers[2] = 0x4100
    (rig.folder / "meter.yaml").write_text("points: {Count: {register: 2, type: string, length: 1}}")
    assert (await wire.call(*RELOAD)).StatusCode.is_good()
    await eventually(lambda: reading(rig.server.bridge.devices["Meter"], "Count").good)
    await rig.move(0x4200, point="Count", register=2)
    seen = by_handle(await wire.changes())
    assert (seen[1][-2:], seen[2][-1]) == (["A", "B"], "BadNodeIdUnknown")
