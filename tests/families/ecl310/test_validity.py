"""Registers that say that another holds no measurement. The poll periods are the defaults."""

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.ecl310.controller import Ecl310
from opcbridge.simulator.unit import SimulatedUnit
from tests.families.ecl310.rig import Controller, settings
from tests.support.field_data import field_rows
from tests.support.plant import call, good_value, reading, running_device, write
from tests.support.validity import fresh, outcome, shown

OUT, FAILED = Status.BadOutOfService, Status.BadSensorFailure
GENERIC = ("SerialNumber", "FlowTemperature", "ReturnTemperature", "Flow", "Power", "Volume", "Energy")
LARGE = (*GENERIC, "Tariff1Energy", "Tariff2Energy", "UpTime", "CurrentTime", "ErrorStatus")
TOTALS = ("SerialNumber", "Volume", "Energy", "Volume2", "Energy2", "Volume3", "Energy3", "Volume4", "Energy4")
INPUTS = [f"Sensors.S{n}" for n in range(7, 13)] + [f"Sensors.ExtensionS{n}" for n in range(13, 17)]


def running(folder, unit, *keep, extra=""):
    return running_device(folder, unit, settings(*keep) + extra, head="", timeout="2s")


async def test_a_subscriber_never_sees_the_zero_of_an_initialisation(tmp_path):
    seen = []
    async with running(tmp_path, Ecl310(), "MBus", "Meter1", "Meter2") as device:
        energy = await good_value(device, "Meter2.Energy")
        device.watch(device.catalog.variables["Meter2.Energy"], seen.append, 0.2)
        await write(device, "MBus.Command", 1)
        assert outcome(device, "Meter1.Energy") is OUT
        await shown(device, "Meter2.Energy", energy)
        assert [one[:2] for one in seen] == [(None, OUT), (energy, Status.Good)]


@pytest.mark.parametrize(("kind", "names"), [(0, GENERIC), (3, LARGE), (4, TOTALS)])
async def test_a_meter_has_values_only_with_an_address_and_an_idle_m_bus(tmp_path, kind, names):
    unit, paths = Controller(), [f"Meter2.{name}" for name in names]
    unit.write(6051, [kind])
    unit.seconds += 10
    async with running(tmp_path, unit, "Meter2") as device:
        values = await fresh(device, *paths)
        assert values[0] == 11009764
        assert not any(isinstance(value, Status) for value in values)
        # The values stay in their registers, so that only the flag can tell.
        for flags in ({5999: 0}, {5999: 1}, {5999: 2}, {5999: 3, 6050: 255}):
            unit.registers |= flags
            assert await fresh(device, *paths) == [OUT] * len(paths), flags
        assert await fresh(device, "Meter2.Address", "Meter2.Type", "Meter2.ScanTime") == [255, kind, 60]


async def test_an_empty_slot_a_silent_meter_and_a_scan_give_no_zeros(tmp_path):
    unit = Controller()
    unit.write(6100, [17])
    unit.seconds += 10
    async with running(tmp_path, unit, "MBus", "Meter1", "Meter3", "Meter4") as device:
        paths = [f"Meter{slot}.{name}" for slot in (3, 4) for name in GENERIC]
        assert await fresh(device, *paths) == [OUT] * len(paths)
        assert reading(device, "Meter4.Tariff1Energy").status is Status.BadNotSupported
        unit.put(6010, 0, 0)
        assert await fresh(device, "Meter1.Power") == [0]
        await call(device, "ScanMeters")
        assert outcome(device, "Meter1.Power") is OUT


async def test_an_input_is_a_temperature_only_as_pt1000(tmp_path):
    unit = Controller()
    unit.fit_extension()
    for number in range(7, 17):
        unit.feed_input(number, 2144)
    async with running(tmp_path, unit, "Sensors") as device:
        assert await fresh(device, *INPUTS) == [21.44] * 10
        # Tables 6-10 and 6-12: a type that the input takes.
        for index, kind in enumerate((5, 4, 2, 3, 2, 3, 2, 3, 2, 3)):
            unit.put(4100, *[1] * 10)
            unit.write(4100 + index, [kind])
            assert await fresh(device, *INPUTS) == [OUT if at == index else 21.44 for at in range(10)]


async def test_another_input_type_raises_no_sensor_alarm(tmp_path):
    unit = Controller()
    unit.feed_input(8, 2144)
    async with running(tmp_path, unit, "Sensors") as device:
        await good_value(device, "Sensors.S8")
        unit.write(4101, [3])
        unit.feed_input(8, 19200)
        await shown(device, "Sensors.S8", OUT)
        assert reading(device, "Alarms.ActiveCount").value == 0
        unit.write(4101, [1])
        assert await fresh(device, "Sensors.S8") == [FAILED]
        assert reading(device, "Alarms.ActiveCount").value == 1


async def test_a_rescaled_input_is_good_and_the_circuit_s_copy_in_degrees_is_not(tmp_path):
    unit = Controller()
    unit.write(4100, [2])
    unit.feed_input(7, 4500)
    unit.put(11207, 4500, 2144)
    pressure = ", points: {Sensors.S7: {scale: 0.001, unit: bar}}"
    async with running(tmp_path, unit, "Sensors", "Circuit1", extra=pressure) as device:
        assert await fresh(device, "Sensors.S7", "Circuit1.Sensors.S7", "Circuit1.Sensors.S8") == [4.5, OUT, 21.44]


async def test_the_extension_s_inputs_and_numbers_need_a_module(tmp_path):
    unit = Controller()
    for number in range(11, 19):
        unit.feed_input(number, 0)
    paths = [*INPUTS[4:], "Sensors.ExtensionPulseS17", "Sensors.ExtensionPulseS18"]
    async with running(tmp_path, unit, "Sensors", "Extension1") as device:
        assert await fresh(device, *paths) == [OUT] * 8
        for name in ("SerialNumber", "CodeNumber", "CodeNumberType"):
            await shown(device, f"Extension1.{name}", OUT)
        unit.fit_extension()
        assert await fresh(device, *paths) == [0] * 8


async def test_humidity_needs_its_room_unit(tmp_path):
    unit, paths = Controller(), ("Sensors.RoomUnitA.Humidity", "Sensors.RoomUnitB.Humidity")
    unit.set_room_unit("A", 21.5, humidity=45)
    unit.set_room_unit("B", None)
    async with running(tmp_path, unit, "Sensors") as device:
        assert await fresh(device, *paths) == [45, OUT]


async def test_copies_of_a_sensor_that_has_no_value(tmp_path):
    unit = Controller()
    unit.fail_sensor(1)
    unit.put(10500, 19200, 0, 0)
    unit.put(10505, 1250, 14, 30)
    unit.put(10602, 19200)
    times = [f"Outdoor.{extreme}{part}" for extreme in ("Minimum", "Maximum") for part in ("Hour", "Minute")]
    async with running(tmp_path, unit, "Outdoor", "AlarmGroup") as device:
        assert await fresh(device, *times, "AlarmGroup.Temperature") == [OUT, OUT, 14, 30, FAILED]


async def test_the_flow_limiter_measures_nothing_while_its_input_is_off(tmp_path):
    unit = Controller()
    async with running(tmp_path, unit, "Circuit1") as device:
        assert await fresh(device, "Circuit1.FlowPowerLimit.Actual") == [OUT]
        unit.write(11109, [1])
        assert await fresh(device, "Circuit1.FlowPowerLimit.Actual") == [0]


async def test_a_controller_without_the_flags_still_has_its_values(tmp_path):
    unit = SimulatedUnit()
    unit.registers = dict(Controller().registers) | {10207: 2144}
    for pnu in (5999, 2102, *range(4100, 4112)):
        del unit.registers[pnu]
    async with running(tmp_path, unit, "Sensors", "Meter1") as device:
        assert await good_value(device, "Sensors.S7") == 21.44
        assert await good_value(device, "Meter1.Energy") == 52340.5


async def test_every_captured_register_of_a_real_controller_is_good(tmp_path):
    unit = SimulatedUnit()
    unit.registers = {int(row["pnu"]): int(row["raw_u16"]) for row in field_rows("ecl310-a266.10-capture.csv")}
    async with running_device(tmp_path, unit, "map: ecl310", head="", timeout="2s") as device:
        points = [point for point in device.map.served.values() if point.register in unit.registers]
        assert {point.register for point in points} == unit.registers.keys()
        for point in points:
            await good_value(device, point.path)
        assert outcome(device, "Sensors.S1") == 10.52
