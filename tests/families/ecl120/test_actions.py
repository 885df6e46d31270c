import itertools
import struct
import time
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcbridge.devices import job
from opcbridge.families.ecl120.family import FAMILY
from opcbridge.families.ecl120.schedule import write_order
from opcbridge.families.registry import shipped_map
from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.ecl120.mbus import Meter
from tests.families.ecl120.bench import A130, A131, P116, P266, Bench
from tests.support.plant import OPERATOR
from tests.support.waiting import eventually

LEAP_DAY = datetime(2028, 2, 29, 23, 59, 58, tzinfo=UTC)
CURVE = (80.0, 65.5, 55.0, 47.25, 41.0, 30.0)
DAY = [23400, 28800, 59400, 86400, 86400, 86400]


def day(bench, first):
    return [bench.values[first + offset] for offset in range(0, 12, 2)]


@pytest.mark.parametrize(("name", "offered"), [(A130, "C"), (A131, ""), (P266, "CM"), (P116, "M")])
def test_a_method_is_offered_only_where_the_manual_has_its_registers(name, offered):
    names = {action.name for action in FAMILY.actions(shipped_map(name))}
    assert ("SetHeatCurve" in names, "ScanMeters" in names) == ("C" in offered, "M" in offered)


async def test_bad_arguments_and_roles_write_nothing(tmp_path):
    bad = [
        ("Time", "SetDateTime", datetime(1601, 1, 1, tzinfo=UTC)),
        ("Time", "SetDateTime", datetime(2107, 1, 1, tzinfo=UTC)),
        ("Schedule", "SetDaySchedule", 4, 1, ""),
        ("Day", "SetDaySchedule", 1, 8, ""),
        ("Periods", "SetDaySchedule", 1, 1, "08:00-06:00"),
        ("Sunday", "SetWeekSchedule", 1, *["01:00-02:00"] * 6, "late"),
        ("Circuit", "SetHeatCurve", 1, *CURVE),
        ("Y5", "SetHeatCurve", 2, *CURVE[:5], 4.9),
        ("Temperature", "SetOutdoorTemperature", -64.01),
        ("Output", "OverrideOutput", "Relay3", 1.0, 5),
        ("Value", "OverrideOutput", "Stepper1", 101.0, 5),
        ("Value", "OverrideOutput", "Relay1", 0.5, 5),
        ("Address", "ChangeAddress", 248),
    ]
    engineers = [
        ("ScanMeters", False),
        ("SetOutdoorTemperature", 1.0),
        ("OverrideOutput", "Relay1", 1.0, 5),
        ("ChangeAddress", 9),
        ("StartFirmwareUpdate", "a", "b"),
        ("AbortFirmwareUpdate",),
    ]
    async with Bench(tmp_path, P266).running() as bench:
        for argument, *arguments in bad:
            refusal = await bench.refusal(*arguments)
            assert (refusal.status, refusal.argument) == (Status.BadInvalidArgument, argument)
        for arguments in engineers:
            assert (await bench.refusal(*arguments, caller=OPERATOR)).status is Status.BadUserAccessDenied
        assert not bench.writes


async def test_the_clock_is_one_write_of_the_utc_epoch_in_any_zone(tmp_path):
    async with Bench(tmp_path).running(extra=", timezone: Asia/Tokyo") as bench:
        await bench.call("SetDateTime", LEAP_DAY, caller=OPERATOR)
        assert bench.writes == [bytes.fromhex("10 026D 0002 04") + struct.pack(">I", 1835481598)]
        assert 0 <= (bench.value("Clock.Time") - LEAP_DAY).total_seconds() < 10
        await bench.call("SyncClock")
        assert abs(bench.unit.clock_offset) < 3


@pytest.mark.parametrize("reply_lost", [False, True])
async def test_a_clock_that_ticks_before_the_read_back_is_set(tmp_path, reply_lost):
    def tick(_, answer):
        reply = answer()
        bench.unit.clock_offset += 1
        return bench.server.drop_clients() if reply_lost else reply

    async with Bench(tmp_path, clock=lambda: 1.8e9).running() as bench:
        bench.intercept = tick
        assert "23:59:59" in await bench.call("SetDateTime", LEAP_DAY)
        assert len(bench.writes) == 1


async def test_a_clock_that_was_not_set_says_what_it_shows(tmp_path):
    async with Bench(tmp_path, clock=lambda: 1.8e9).running() as bench:
        bench.intercept = lambda pdu, _: pdu[:5]
        ignored = await bench.refusal("SetDateTime", LEAP_DAY)
        bench.cut_at(1, taken=False)
        lost = await bench.refusal("SetDateTime", LEAP_DAY)
        assert (ignored.status, lost.status) == (Status.BadDeviceFailure, Status.BadTimeout)
        assert all("2027-01-15 08:00:00" in str(refusal) for refusal in (ignored, lost))
        bench.cut_at(1, then_silent=True)
        assert "unknown" in str(await bench.refusal("SetDateTime", LEAP_DAY))


async def test_a_site_can_have_the_clock_kept(tmp_path):
    bench = Bench(tmp_path)
    bench.unit.clock_offset = 900
    async with bench.running(extra=", clock: {sync: 1h}"):
        await eventually(lambda: abs(bench.unit.clock_offset) < 3)
        assert bench.written == [622]


times_in_order = st.lists(st.sampled_from(range(0, 86401, 7200)), min_size=6, max_size=6).map(sorted)


@given(times_in_order, times_in_order)
def test_a_days_times_are_in_order_after_every_write(held, wanted):
    for index in write_order(held, wanted):
        assert held[index] != wanted[index]
        held[index] = wanted[index]
        assert held == sorted(held)
    assert held == wanted


@pytest.mark.parametrize(("name", "schedule", "tuesday"), [(A130, 2, 31820), (A131, 1, 21820), (P266, 3, 32820)])
async def test_a_day_is_set_in_seconds_and_its_unused_periods_end_the_day(tmp_path, name, schedule, tuesday):
    async with Bench(tmp_path, name).running() as bench:
        for _ in range(2):
            await bench.call("SetDaySchedule", schedule, 2, "06:30-08:00, 16:30-24:00", caller=OPERATOR)
        assert day(bench, tuesday) == DAY
        assert bench.written == [tuesday, tuesday + 2, tuesday + 4]
        assert bench.value(f"Schedule{schedule}.Tuesday.Periods") == "06:30-08:00, 16:30-24:00"


async def test_a_week_is_set(tmp_path):
    async with Bench(tmp_path, P266).running() as bench:
        await bench.call("SetWeekSchedule", 2, *(f"0{hour}:00-12:00:30" for hour in range(6)), "")
        assert [day(bench, 22800 + 20 * at)[:3] for at in range(6)] == [[3600 * at, 43230, 86400] for at in range(6)]
        assert day(bench, 22920) == [86400] * 6


@pytest.mark.parametrize(("name", "circuit", "first"), [(A130, 1, 21232), (P266, 2, 22232)])
async def test_the_heat_curve_is_set(tmp_path, name, circuit, first):
    async with Bench(tmp_path, name).running() as bench:
        await bench.call("SetHeatCurve", circuit, *CURVE, caller=OPERATOR)
        assert tuple(day(bench, first)) == CURVE


async def test_the_outdoor_temperatures_source_is_switched_once_and_last(tmp_path):
    async with Bench(tmp_path).running() as bench:
        await bench.call("SetOutdoorTemperature", -7.25)
        assert bench.written == [4400, 4401, 4399, 4398]
        assert [bench.values[address] for address in bench.written] == [-725, 0, 2, 1]
        assert bench.values[21102] == -7.25
        for _ in range(2):
            await bench.call("SetOutdoorTemperature", 3.5, caller=OPERATOR)
        assert bench.written[4:] == [4400, 4400]


@pytest.mark.parametrize(("secondary", "command"), [(False, 3), (True, 4)])
async def test_a_scan_begins_once_and_its_meters_are_read_when_it_ends(tmp_path, secondary, command):
    now = [time.time()]
    async with Bench(tmp_path, P116, clock=lambda: now[0]).running() as bench:
        await bench.has_status("Meter3.Id", Status.BadOutOfService)
        bench.unit.mbus.meters.append(Meter(7, 71000007))
        await bench.call("ScanMeters", secondary)
        assert (await bench.refusal("ScanMeters", secondary)).status is Status.BadInvalidState
        now[0] += 10
        await bench.shows("Meter3.Id", 71000007)
        bench.unit.set_mbus_overcurrent(True)
        assert (await bench.refusal("ScanMeters", secondary)).status is Status.BadDeviceFailure
        assert bench.writes == [struct.pack(">BHH", 6, 49998, command)]


async def test_an_unconfirmed_scan_is_judged_by_the_mbus_status(tmp_path):
    async with Bench(tmp_path, P116).running() as bench:
        bench.cut_at(1, taken=False)
        assert (await bench.refusal("ScanMeters", False)).status is Status.BadTimeout
        bench.cut_at(1)
        assert "has begun" in await bench.call("ScanMeters", False)
        assert len(bench.writes) == 2


async def test_each_output_gets_its_value_before_its_mode_and_is_released(tmp_path):
    outputs = {
        "Triac1": (6200, 2200), "Triac2": (6201, 2201), "Relay1": (6210, 2210), "Relay2": (6211, 2211),
        "PumpDutyCycle": (6220, 2220), "PumpFrequency": (6222, 2221),
        "Stepper1": (6230, 2230), "Stepper2": (6232, 2231),
    }  # fmt: skip
    async with Bench(tmp_path).running() as bench:
        for name, (value, mode) in outputs.items():
            await bench.call("OverrideOutput", name, 40.0, 600)
            assert bench.written[-2:] == [value, mode]
            assert (bench.values[value], bench.values[mode]) == (40, 1)
            await bench.call("ReleaseOutput", name)
            assert bench.values[mode] == 0


async def test_an_override_is_released_when_due_also_after_a_restart(tmp_path):
    bench = Bench(tmp_path)
    async with bench.running():
        await bench.call("OverrideOutput", "Stepper1", 40.0, 1)
        bench.unit.silent = True
    assert bench.values[2230] == 1
    bench.unit.silent = False
    async with bench.running():
        await eventually(lambda: bench.values[2230] == 0)


@pytest.mark.parametrize("reply_lost", [False, True])
async def test_the_bridge_follows_a_new_address(tmp_path, reply_lost):
    async with Bench(tmp_path).running() as bench:
        if reply_lost:
            bench.cut_at(1)
        assert "unit: 17" in await bench.call("ChangeAddress", 17)
        assert (bench.unit.address, bench.written) == (17, [2003])
        await bench.shows("Communication.ModbusAddress", 17)


async def test_an_address_change_or_a_release_that_never_arrived_is_not_good(tmp_path):
    async with Bench(tmp_path).running() as bench:
        await bench.call("OverrideOutput", "Relay1", 1.0, 600)
        bench.cut_at(1, taken=False)
        assert (await bench.refusal("ReleaseOutput", "Relay1")).status is Status.BadTimeout
        assert bench.value("Diagnostics.Overrides") == "Relay1"
        bench.cut_at(1, taken=False)
        assert "still unit 5" in str(await bench.refusal("ChangeAddress", 17))


def every_second(first, values):
    return dict(zip(itertools.count(first, 2), values))


# Each action with its count of writes, and the addresses that it sets with their values.
JOBS = {
    "day": (("SetDaySchedule", 1, 1, "06:30-08:00, 16:30-24:00"), 3, every_second(21800, DAY)),
    "week": (
        ("SetWeekSchedule", 1, "", *["06:00-22:00"] * 5, "23:00-24:00"),
        4,
        {21800: 86400, 21802: 86400, 21920: 82800, 21922: 86400},
    ),
    "curve": (("SetHeatCurve", 1, *CURVE), 6, every_second(21232, CURVE)),
    "outdoor": (("SetOutdoorTemperature", -3.0), 4, {4400: -300, 4401: 0, 4399: 2, 4398: 1}),
    "override": (("OverrideOutput", "Relay1", 1.0, 600), 2, {6210: 1, 2210: 1}),
}


@pytest.mark.parametrize("name", JOBS)
async def test_a_link_cut_at_each_write_leaves_all_of_it_or_none(tmp_path, name):
    arguments, writes, wanted = JOBS[name]
    async with Bench(tmp_path).running() as bench:
        before = {address: bench.values[address] for address in wanted}
        for number, taken in itertools.product(range(1, writes + 1), (False, True)):
            bench.values.show(before)
            bench.cut_at(number, taken)
            if taken:
                await bench.call(*arguments)
            else:
                refusal = await bench.refusal(*arguments)
                assert refusal.status is Status.BadTimeout
                assert "holds what it did before" in str(refusal)
                await bench.shows("Diagnostics.Overrides", "")
            assert {address: bench.values[address] for address in wanted} == (wanted if taken else before)
            if taken and name == "override":
                await bench.call("ReleaseOutput", "Relay1")
        assert not bench.refused


async def test_a_controller_lost_midway_keeps_a_day_in_order_and_the_result_says_unknown(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "RECOVERY_WAIT", 0.05)
    async with Bench(tmp_path).running() as bench:
        bench.cut_at(1, then_silent=True)
        with pytest.raises(Refused, match=r"holds now is unknown.*Stop1 = 79200"):
            await bench.call("SetDaySchedule", 1, 1, "22:30-23:00")
        assert day(bench, 21800) == [21600, 82800, 86400, 86400, 86400, 86400]
