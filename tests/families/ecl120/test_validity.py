"""Registers that say that another holds no measurement. The poll periods are the defaults."""

from datetime import UTC, datetime

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.ecl120.controller import OK, OPEN_CIRCUIT
from tests.families.ecl120.bench import A130, A131, P116, P266, Bench
from tests.support.plant import good_value, write
from tests.support.validity import fresh, outcome, shown

OUT, FAILED = Status.BadOutOfService, Status.BadSensorFailure
IDENTITY = ("Id", "DeviceType", "ManufacturerCode", "Manufacturer")
VALUES = (
    "StatusByte", "FlowTemperature", "ReturnTemperature", "FlowRate", "Power", "Volume", "Energy", "TariffEnergy1",
    "TariffEnergy2", "UpTime", "TimeCode", "Time", "MaxFlowRate", "MaxPower", "MaxFlowTemperature",
    "MaxReturnTemperature",
)  # fmt: skip
RECEIVED = "OutdoorTemperature.ModbusValue"


def running(folder, model, **options):
    return Bench(folder, model, **options).running(head="", timeout="2s")


def meter(number, names=IDENTITY + VALUES):
    return [f"Meter{number}.{name}" for name in names]


async def test_a_meter_has_no_values_until_its_first_sample(tmp_path):
    async with running(tmp_path, P116) as bench:
        assert await fresh(bench.device, *meter(3)) == [OUT] * 20
        await write(bench.device, "Meter3.PrimaryAddress", 17)
        assert await fresh(bench.device, *meter(3)) == [OUT] * 20
        await write(bench.device, "Meter3.PrimaryAddress", 2)
        await write(bench.device, "MBus.Command", 2)
        await shown(bench.device, "Meter3.StatusByte", 0)
        values = await fresh(bench.device, *meter(3))
        assert values[:4] == [71000002, 4, 0x10D3, "DFS"]
        assert not any(isinstance(value, Status) for value in values)


async def test_a_slot_without_the_address_in_use_does_not_serve_its_old_sample(tmp_path):
    async with running(tmp_path, P116) as bench:
        await good_value(bench.device, "Meter1.Energy")
        await write(bench.device, "Meter1.PrimaryAddress", 255)
        assert await fresh(bench.device, *meter(1)) == [OUT] * 20
        await write(bench.device, "Meter1.UseSecondaryAddress", 1)
        assert await fresh(bench.device, *meter(1)) == [OUT] * 20
        await write(bench.device, "Meter1.SecondaryAddress", 71000001)
        assert outcome(bench.device, "Meter1.Id") == 71000001
        assert bench.value("Meter1.Energy") >= 86_000_000


@pytest.mark.parametrize("printed", [False, True])
async def test_an_overcurrent_on_the_m_bus_withholds_the_frozen_values(tmp_path, printed):
    async with running(tmp_path, P266, printed_mbus_addresses=printed) as bench:
        await good_value(bench.device, "Meter2.Power")
        bench.unit.set_mbus_overcurrent(True)
        assert await fresh(bench.device, *meter(2, ("Id", *VALUES))) == [71000002] + [OUT] * 16
        bench.unit.set_mbus_overcurrent(False)
        assert await fresh(bench.device, "Meter2.StatusByte") == [0]


@pytest.mark.parametrize(("model", "circuit"), [(A130, "Circuit1"), (A131, "Circuit1"), (P266, "Circuit2")])
async def test_a_missing_flow_sensor_fails_the_flow_temperature_alone(tmp_path, model, circuit):
    seen, path = [], f"{circuit}.FlowTemperature"
    async with running(tmp_path, model) as bench:
        await good_value(bench.device, path)
        bench.device.watch(bench.device.catalog.variables[path], seen.append, 0.2)
        bench.unit.set_sensor(3, OPEN_CIRCUIT)
        await shown(bench.device, path, FAILED)
        assert seen[-1].status is FAILED
        assert bench.reading(f"{circuit}.ReturnTemperature").good
        bench.unit.set_sensor(3, OK)
        assert 5 < await good_value(bench.device, path) < 90


async def test_a_circuit_temperature_at_an_end_of_the_input_s_range_is_a_failure(tmp_path):
    async with running(tmp_path, P116) as bench:
        for sensor in (4, 6):
            bench.unit.set_sensor(sensor, OPEN_CIRCUIT)
        bench.values.show({21108: 192, 21110: -64})
        assert await fresh(bench.device, "Circuit1.SupplyTemperature", "Circuit1.HotWaterTemperature") == [FAILED] * 2


async def test_the_modbus_outdoor_temperature_and_the_circuit_s_copy_follow_4401(tmp_path):
    paths = (RECEIVED, "Circuit1.OutdoorTemperature")
    async with running(tmp_path, A130) as bench:
        unused, from_sensor = await fresh(bench.device, *paths)
        assert unused is OUT
        assert isinstance(from_sensor, float)
        await bench.call("SetOutdoorTemperature", -7.5)
        assert await fresh(bench.device, *paths) == [-7.5, -7.5]
        await write(bench.device, "OutdoorTemperature.ModbusStatus", 1)
        assert [outcome(bench.device, path) for path in paths] == [FAILED, FAILED]
        await bench.call("SetOutdoorTemperature", 3.0)
        assert await fresh(bench.device, *paths) == [3, 3]


async def test_4401_counts_on_firmware_without_the_sharing_settings(tmp_path):
    async with running(tmp_path, A130, firmware="01.07.00") as bench:
        await write(bench.device, RECEIVED, 4.5)
        await shown(bench.device, RECEIVED, FAILED)
        await write(bench.device, "OutdoorTemperature.ModbusStatus", 0)
        await shown(bench.device, RECEIVED, 4.5)
        assert -30 < await good_value(bench.device, "Circuit1.OutdoorTemperature") < 40


async def test_a_clock_that_is_not_valid_gives_no_time_and_can_be_set(tmp_path):
    paths = [f"Clock.{name}" for name in ("Time", "LocalTime", "LocalTimeText", "LocalDateText")]
    async with running(tmp_path, A130) as bench:
        bench.unit.lose_time()
        *times, drift = await fresh(bench.device, *paths, "Clock.Drift")
        assert times == [OUT] * 4
        assert drift < -15 * 365 * 86400
        await bench.call("SetDateTime", datetime(2027, 3, 4, 12, tzinfo=UTC))
        time, *_, date = await fresh(bench.device, *paths)
        assert (time.hour, date) == (12, "2027-03-04")
