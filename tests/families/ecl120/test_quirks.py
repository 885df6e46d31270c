import shutil

import pytest

from opcbridge.devices.polling import connector
from opcbridge.families.ecl120.application import other_application
from opcbridge.families.registry import shipped_maps
from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.ecl120.controller import OPEN_CIRCUIT
from opcbridge.simulator.ecl120.tables import layout
from tests.families.ecl120.bench import A130, A131, MAPS, P116, P266, Bench
from tests.support.plant import good_value, write
from tests.support.waiting import eventually

WRONG = "Alarms.WrongApplication.Active"


@pytest.fixture(autouse=True)
def prompt_identification(monkeypatch):
    monkeypatch.setattr(connector, "_IDENTIFY_SPACING", 0.05)
    monkeypatch.setattr(connector, "_IDENTIFY_EVERY", 0.05)


async def identified_twice_more(bench):
    def version_reads():
        return sum(pdu[:3] == b"\x03\x00\x14" for _, _, pdu in bench.log)

    before = version_reads()
    await eventually(lambda: version_reads() >= before + 6)


@pytest.mark.parametrize("name", MAPS)
async def test_each_map_fits_its_application_and_serves_every_point(tmp_path, name):
    async with Bench(tmp_path, name).running() as bench:
        points = bench.device.map.served.values()
        absent_input_or_meter = (Status.Good, Status.BadSensorFailure, Status.BadOutOfService)
        await eventually(lambda: all(bench.device.read(point).status in absent_input_or_meter for point in points))
        await bench.shows(WRONG, False)
        assert bench.value("Diagnostics.LastError") == ""
        assert not bench.writes


@pytest.mark.parametrize(("printed", "command"), [(False, 49999), (True, 40999)])
async def test_the_mbus_registers_are_found_at_either_place(tmp_path, printed, command):
    async with Bench(tmp_path, P116, printed_mbus_addresses=printed).running() as bench:
        await bench.shows("MBus.Status", 1)
        await bench.shows("MBus.BaudRate", 2400)
        await write(bench.device, "MBus.Command", 2)
        assert bench.written == [command]


async def test_49998_wins_where_both_places_answer(tmp_path):
    bench = Bench(tmp_path, P116)
    bench.unit.registers.update({40998: 3, 40999: 0})
    async with bench.running():
        assert await good_value(bench.device, "MBus.Status") == 1


async def test_what_old_firmware_lacks_is_not_supported_until_it_is_updated(tmp_path):
    newer = ("MBus.Status", "Meter1.Energy", "OutdoorTemperature.Source", "OutdoorTemperature.Sharing")
    async with Bench(tmp_path, P116, firmware="01.05.00", printed_mbus_addresses=True).running() as bench:
        for path in newer:
            await bench.has_status(path, Status.BadNotSupported)
        await bench.shows("OutdoorTemperature.ModbusStatus", 1)
        assert (await bench.refusal("ScanMeters", False)).status is Status.BadNotSupported
        assert "01.08.00" in str(await bench.refusal("SetOutdoorTemperature", 3.0))
        assert not bench.writes
        bench.unit.install_firmware("01.08.00")
        for path in newer:
            await bench.has_status(path, Status.Good)


async def test_a_register_that_it_lacks_is_not_asked_for_at_every_identification(tmp_path):
    async with Bench(tmp_path, P116, printed_mbus_addresses=True).running() as bench:
        bench.refused.clear()
        await identified_twice_more(bench)
        assert bench.refused == []


async def test_a_sensors_status_decides_its_quality(tmp_path):
    async with Bench(tmp_path).running() as bench:
        await bench.shows("Alarms.SensorFaultS3.Active", False)
        bench.unit.set_sensor(3, OPEN_CIRCUIT)
        await bench.has_status("Inputs.TemperatureS3", Status.BadSensorFailure)
        await bench.shows("Alarms.SensorFaultS3.Active", True)
        await bench.shows("Alarms.Circuit1FlowSensorMissing.Active", True)


@pytest.mark.parametrize(("mapped", "real"), [(A130, A131), (A131, A130), (A130, P116), (P116, P266), (P266, A130)])
async def test_the_map_of_another_application_is_reported_and_its_points_withheld(tmp_path, caplog, mapped, real):
    async with Bench(tmp_path, real).running(mapped) as bench:
        await bench.shows(WRONG, True)
        await bench.has_status("Circuit1.ValvePosition", Status.BadConfigurationError)
        await bench.has_status("Schedule1.Monday.Start1", Status.BadConfigurationError)
        await bench.shows("Communication.ModbusAddress", 5)
        assert f"map: {real}" in bench.value("Diagnostics.LastError")
        assert (await bench.refusal("SetDaySchedule", 1, 1, "")).status is Status.BadConfigurationError
        assert not bench.writes
        await bench.call("SyncClock")
        await identified_twice_more(bench)
    assert sum(record.levelname == "WARNING" and real in record.message for record in caplog.records) == 1


async def test_a_withheld_point_cannot_be_written(tmp_path):
    async with Bench(tmp_path, A131).running(A130) as bench:
        with pytest.raises(Refused) as caught:
            await write(bench.device, "Circuit1.FrostProtectionFlowSetpoint", 10)
        assert caught.value.status is Status.BadConfigurationError
        assert not bench.writes


async def test_a_missing_second_circuit_is_reported_but_withholds_nothing(tmp_path):
    async with Bench(tmp_path, P116).running(P266) as bench:
        await bench.shows(WRONG, True)
        await bench.shows("Circuit1.HotWaterSetpoint", 55)
        await bench.has_status("Circuit2.OperationMode", Status.BadNotSupported)


@pytest.mark.parametrize(("name", "marker"), [(A130, 31800), (A131, 21613), (P266, 22000), (P116, 21611)])
async def test_a_controller_that_merely_lacks_its_marker_is_served(tmp_path, name, marker):
    bench = Bench(tmp_path, name)
    read = bench.unit.read
    bench.unit.read = lambda first, count: read(9 if first <= marker < first + count else first, count)
    async with bench.running():
        await bench.has_status("Circuit1.ValvePosition", Status.Good)
        await bench.shows(WRONG, False)


@pytest.mark.parametrize("expected", ["A130", "A131", "P266", "P116"])
async def test_a_device_that_answers_every_address_is_evidence_of_nothing(expected):
    async def has(register, size):
        return True

    assert await other_application(expected, has) is None


async def test_a_change_of_application_is_followed_both_ways(tmp_path):
    async with Bench(tmp_path, A130, clock=lambda: 1.8e9).running() as bench:
        await bench.has_status("Circuit1.ComfortRoomSetpoint", Status.Good)
        for application, status in (("A131", Status.BadConfigurationError), ("A130", Status.Good)):
            bench.values.lay_out(layout(application, "01.08.00", 49998))
            await bench.shows(WRONG, status.bad)
            await bench.has_status("Circuit1.ValvePosition", status)


async def test_a_copy_of_the_map_with_points_removed_refuses_clearly(tmp_path):
    shutil.copytree(shipped_maps()[P266].parent, tmp_path / "maps")
    (tmp_path / "own.yaml").write_text(
        "include: maps/ecl220-p266.yaml\n"
        "omit: [Clock, Overrides, OutdoorTemperature, Communication, MBus.Command, Schedule2.Day.Stop, Schedule1]\n"
    )
    calls = [
        ("SyncClock",),
        ("SetDaySchedule", 2, 1, ""),
        ("SetDaySchedule", 1, 1, ""),
        ("ScanMeters", False),
        ("SetOutdoorTemperature", 1.0),
        ("OverrideOutput", "Relay1", 1.0, 5),
        ("ReleaseOutput", "Relay1"),
        ("ChangeAddress", 9),
    ]
    async with Bench(tmp_path, P266).running("own.yaml", ", clock: {sync: 1h}") as bench:
        for arguments in calls:
            assert "the map has no" in str(await bench.refusal(*arguments)), arguments
        await bench.shows(WRONG, False)
        assert "the map has no Clock.Drift" in bench.value("Diagnostics.LastError")
        assert not bench.writes
