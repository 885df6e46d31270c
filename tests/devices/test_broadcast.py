import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.models import simulated
from opcbridge.simulator.unit import SimulatedUnit
from tests.families.bench import Bench
from tests.support.plant import ENGINEER, OPERATOR, call, good_value
from tests.support.refusals import refusal

LEVEL = "Override.VentilationLevel"
OWN_MAP = "manufacturer: Example\nmodel: Meter\npoints: {Voltage: {register: 1}}\n"


def device(model, address, settings=""):
    return simulated(model, address), f"map: {model}{settings}"


def broadcast(bench, point, value, caller=ENGINEER):
    return call(bench.bridge.buses["Line"], "Broadcast", point, value, caller=caller)


async def test_one_frame_sets_every_device_that_has_the_register(tmp_path):
    setpoint = "Circuit1.ComfortRoomSetpoint"
    devices = {"A": device("ecl310", 1), "B": device("ecl310", 2), "Cold": device("ekd316", 240, ", read_only: true")}
    async with Bench(tmp_path, "rtu_over_tcp", **devices) as bench:
        assert await broadcast(bench, f"A.{setpoint}", 23.5) == "23.5 is now held by A, B"
        assert [await good_value(bench.bridge.devices[name], setpoint) for name in "AB"] == [23.5, 23.5]
    assert bench.writes == [(11179, 235)]


@pytest.mark.parametrize(
    ("model", "point", "misread"),
    [
        ("eca71", "Circuit1.ComfortRoomSetpoint", "B would take it for Circuit1.ComfortRoomSetpoint"),
        ("ekd316", "Schedule1.Monday.Start1", None),
        ("eim336", "Schedule1.Monday.Start1", "B would take it for Tuning.TauLow"),
    ],
)
async def test_it_is_refused_where_another_family_has_another_use_for_the_register(tmp_path, model, point, misread):
    # The ECA 71 has the same setpoint at the same number, but in whole degrees.
    async with Bench(tmp_path, A=device("ecl310", 1), B=device(model, 2)) as bench:
        if misread:
            refused = await refusal(broadcast(bench, f"A.{point}", 30))
            assert (refused.status, misread in str(refused)) == (Status.BadInvalidState, True)
        else:
            await broadcast(bench, f"A.{point}", 30)
    assert len(bench.writes) == (not misread)


async def test_it_is_refused_where_one_family_has_two_offsets(tmp_path):
    shifted = device("comfoair-xl", 4)
    shifted[0].first_register = 0
    async with Bench(tmp_path, A=device("comfoair-xl", 3), B=shifted) as bench:
        assert "B would take it for Override.DigitalInput9" in str(await refusal(broadcast(bench, f"A.{LEVEL}", 2)))
    assert bench.writes == []


async def test_it_is_refused_beside_a_users_own_map(tmp_path):
    (tmp_path / "meter.yaml").write_text(OWN_MAP)
    meter = SimulatedUnit(9)
    meter.registers[1] = 230
    async with Bench(tmp_path, A=device("comfoair-xl", 3), B=(meter, "map: meter.yaml")) as bench:
        assert "B may have another use" in str(await refusal(broadcast(bench, f"A.{LEVEL}", 2)))
    assert bench.writes == []


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        (", read_only: true", Status.BadNotWritable),
        (", omit: [Override]", Status.BadNotWritable),
        (", points: {Override.VentilationSpeed: {range: [0, 50]}}", Status.BadOutOfRange),
    ],
)
async def test_it_keeps_to_what_the_site_allows_for_each_device(tmp_path, settings, status):
    async with Bench(tmp_path, A=device("comfoair-xl", 3), B=device("comfoair-xl", 4, settings)) as bench:
        assert (await refusal(broadcast(bench, "A.Override.VentilationSpeed", 80))).status is status
    assert bench.writes == []


async def test_only_an_engineer_broadcasts_and_only_a_plain_setting_within_its_limits(tmp_path):
    async with Bench(tmp_path, A=device("comfoair-xl", 3), B=device("ekd316", 240)) as bench:
        for point in ("Modbus.Address", "Ventilation.SupplyFlow1", "Failures.ResetActive", "Actual.Bypass", "Nothing"):
            assert (await refusal(broadcast(bench, f"A.{point}", 1))).argument == "Point"
        assert (await refusal(broadcast(bench, f"A.{LEVEL}", 5))).status is Status.BadOutOfRange
        assert (await refusal(broadcast(bench, f"A.{LEVEL}", 1, OPERATOR))).status is Status.BadUserAccessDenied
        assert (await refusal(broadcast(bench, "B.Control.MainSwitch", 1))).status is Status.BadNotSupported
    assert bench.writes == []


async def test_an_absent_device_stops_it_and_one_that_missed_it_is_named(tmp_path):
    other = device("comfoair-xl", 4)
    other[0].silent, other[0].takes_broadcast = True, False
    async with Bench(tmp_path, A=device("comfoair-xl", 3), B=other) as bench:
        refused = await refusal(broadcast(bench, f"A.{LEVEL}", 2))
        assert (refused.status, str(refused)[:2], bench.writes) == (Status.BadNoCommunication, "B:", [])
        other[0].silent = False
        await bench.restart()
        refused = await refusal(broadcast(bench, f"A.{LEVEL}", 2))
        assert (refused.status, "but B did not show" in str(refused)) == (Status.BadDeviceFailure, True)
        assert [await good_value(bench.bridge.devices[name], LEVEL) for name in "AB"] == [2, 0]
