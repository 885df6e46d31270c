"""Whatever else fails, a value does not stay Good for long after its polls have stopped."""

import asyncio
import time

from opcbridge.maps.status import Status
from tests.field.plant import all_good, last_error, map_of, meter_on, unit_with
from tests.support.fake_line import answer
from tests.support.plant import reading
from tests.support.waiting import eventually

UNCERTAIN = Status.UncertainNoCommunicationLastUsableValue


async def test_subscribers_hear_when_a_defect_has_stopped_the_polls(tmp_path):
    meter = map_of(0) + "  Setting: {register: 10, poll: setting}\n"
    async with meter_on(tmp_path, "tcp", unit_with(0, 10), meter) as (_, device, witness):
        await all_good(device, 0)
        device.bus.master.scheduler.pause(True)
        setting = device.catalog.variables["Setting"]

        def overdue_although_a_client_keeps_subscribing():
            device.unwatch(setting, print, 60)
            device.watch(setting, print, 60)
            return witness.seen["Meter.R0"][-1].status is UNCERTAIN

        await eventually(overdue_although_a_client_keeps_subscribing)
        assert time.time() - witness.seen["Meter.R0"][-1].time >= 11
        assert (reading(device, "Setting").status, "long overdue" in last_error(device)) == (Status.Good, True)
        device.bus.master.scheduler.pause(False)
        await all_good(device, 0)


async def test_the_first_read_after_the_process_has_stood_still_is_not_good(tmp_path):
    async with meter_on(tmp_path, "tcp", unit_with(0), map_of(0), live="100ms") as (_, device, _):
        await all_good(device, 0)
        time.sleep(10.2)
        assert reading(device, "R0")[:2] == (1000, UNCERTAIN)
        await all_good(device, 0)


async def test_a_long_period_that_a_subscriber_shortens_is_not_overdue(tmp_path):
    async with meter_on(tmp_path, "tcp", unit_with(0), map_of(0), live="1h") as (_, device, witness):
        await all_good(device, 0)
        await asyncio.sleep(10.5)
        device.watch(device.catalog.variables["R0"], lambda _: None, 0.1)
        assert reading(device, "R0").good
        assert [seen.status for seen in witness.seen["Meter.R0"]] == [Status.Good]


async def test_a_reply_that_waited_while_the_process_stood_still_is_not_taken_for_a_new_value(tmp_path):
    async with meter_on(tmp_path, "tcp", unit := unit_with(0), map_of(0), live="100ms") as (line, device, witness):
        await all_good(device, 0)

        def answer_and_stand_still(turn):
            unit.holding[0] = 5
            answer(turn)
            time.sleep(2)
            unit.holding[0] = 6

        line.inject(answer_and_stand_still)
        await eventually(lambda: reading(device, "R0").value == 6)
        assert [seen.value for seen in witness.seen["Meter.R0"]] == [1000, 6]
