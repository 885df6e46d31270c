import struct
from collections import Counter
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from opcbridge.families.registry import shipped_map
from opcbridge.maps.formats import Moment
from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.ecl310 import MODELS
from tests.support.field_data import field_rows

MAP = shipped_map("ecl310")
POINTS = MAP.native
ALARMS = {alarm.name: alarm for alarm in MAP.alarms}
MOMENT = Moment(datetime(2027, 7, 1, 10, 0, 20, tzinfo=UTC).timestamp(), ZoneInfo("Europe/Copenhagen"))
WHOLE = [point for point in POINTS.values() if not point.derived and point.bit is None]


def numbers(text):
    """`1 5-7` is 1, 5, 6 and 7."""
    runs = [part.split("-") for part in text.split()]
    return {number for run in runs for number in range(int(run[0]), int(run[-1]) + 1)}


def shifted(text, firsts):
    return {first + offset for first in firsts for offset in numbers(text)}


def pnus(source):
    return range(source.register, source.register + source.codec.count)


def value(path, registers):
    for source in POINTS[path].sources:
        if all(value(condition.key, registers) in condition.values for condition in source.when):
            data = b"".join(struct.pack(">H", registers[pnu] & 0xFFFF) for pnu in pnus(source))
            return source.codec.decode(data, MOMENT)
    return Status.BadNotSupported


def test_it_has_the_pnus_of_the_manual_and_the_tool_data_and_no_others():
    system = """1 8 19 34-39 258 278-289 1024-1025 1032-1033 1040-1071 2048-2050 2052-2055 2060-2063 2097-2099
        2150-2151 3998-4018 4020-4038 4056-4058 4060-4078 4096-4098 4100-4111 4120-4131 4201-4206 4211-4216 4220-4235
        5997-5999 10198 10201-10224 10326 10400-10408 10500-10502 10505-10507 10510 60058-60059 64045-64049"""
    circuit = """10-15 17 20-24 26 30-37 40-45 50-57 67 69 76-81 84-85 92-101 109-119 122-125 141-142 146-150 152 162
        174-187 189-191 201-210 251-260 300-303 310-316 320-327 400-411 500-501"""
    tool_data = "4 28-29 173 193-195 392-393 395-399"
    circuits = range(11000, 15000, 1000)
    expected = (
        numbers(system)
        | shifted("0-5", range(2100, 2140, 10))
        | shifted("0-5", shifted("10 20 30 40 50 60 70", range(3100, 4000, 100)))
        | shifted("0-23", range(6000, 6250, 50))
        | shifted("700-839", range(10000, 14000, 1000))
        | shifted("0-3 7-10 14-17", {10600} | shifted("600 620 640 660 680", circuits))
        | shifted(f"{circuit} {tool_data}", circuits)
    )
    assert {pnu for point in WHOLE for pnu in pnus(point.sources[0])} == expected


def test_only_a_meters_layouts_share_a_pnu():
    counts = Counter(point.register for point in WHOLE)
    assert {pnu for pnu, count in counts.items() if count > 1} == shifted("10 12 14 16 18 20", range(6000, 6250, 50))


def test_every_point_is_described_with_its_pnu():
    for point in POINTS.values():
        assert point.description.index(f"(PNU {point.register}") > 0, point.path


@pytest.mark.parametrize(
    ("path", "pnu", "words", "expected"),
    [
        ("Circuit1.ComfortRoomSetpoint", 11180, [0x00C8], 20.0),
        ("Sensors.S2", 10202, [0x0860], 21.44),
        ("Circuit1.HeatCurve.Slope", 11175, [10], 1.0),
        ("Circuit3.HeatCurve.FlowAtMinus30", 13400, [75], 75.0),
        ("Schedule1.Tuesday.Periods", 3120, [630, 800, 1630, 2200, 2400, 2400], "06:30-08:00, 16:30-22:00"),
        ("Schedule9.Sunday.Stop3", 3975, [2400], 2400),
        ("Circuit3.AntiBacteria.StartTime", 13123, [47], 47),
        ("Meter3.SerialNumber", 6103, [0x00A7, 0xFEE3], 11009763),
        ("Controller.HardwareRevision", 34, [16642], "A.2"),
        ("Controller.SoftwareVersion", 35, [257], "1.01"),
        ("Controller.SoftwareVersion", 35, [557], "2.45"),
        ("Controller.BuildNumber", 8, [2410], 2410),
        ("Controller.ProductionDate", 2099, [2563], "2010-W03"),
        ("Controller.SerialNumber", 36, [1, 0x0215], 66069),
        ("Controller.OrderNumber", 19, [3040], "087H3040"),
        ("Controller.Model", 19, [3034], "ECL Comfort 210B, 24 V"),
        ("Controller.Model", 19, [3000], "ECL Comfort 087H3000"),
        ("Application.Name", 2060, [65, 214, 1], "A214.1"),
        ("Application.Version", 2063, [258], "1.02"),
        ("Outputs.AnalogOutput1", 4016, [119], 11.9),
        ("ManualStatus.AnalogOutputValue3", 4058, [119], 11.9),
        ("Overrides.AnalogOutputValue1", 4096, [119], 11.9),
        ("Outputs.Mask.Relay1", 3999, [1 << 6], True),
        ("Outputs.Mask.ExtensionRelay4", 3999, [0x7FFF], False),
        ("Ethernet.IpAddress", 278, [192, 168, 1, 100], "192.168.1.100"),
        ("Circuit1.RoomLimit.MaxInfluence", 11182, [-40], -4.0),
        ("Circuit1.Control.ProportionalBand", 11184, [120], 120.0),
        ("Circuit1.Optimization.AutoSaving", 11011, [-15], -15.0),
        ("Circuit2.Limiter.FlowPower", 4224, [0x8001], 2),
        ("Circuit4.Limiter.ScadaOffset", 4234, [0x0030], 3),
        ("Holiday20.End", 10837, [31, 12, 2027], "2027-12-31"),
        ("Circuit2.Holiday1.Start", 12701, [1, 2, 2028], "2028-02-01"),
        ("Clock.Time", 64045, [12, 0, 1, 7, 2027], datetime(2027, 7, 1, 10, tzinfo=UTC)),
        ("Clock.Drift", 64045, [12, 2, 1, 7, 2027], 120.0),
        ("Sensors.S1", 10201, [-525], -5.25),
        ("Sensors.S1", 10201, [19200], Status.BadSensorFailure),
        ("Sensors.S12", 10212, [-6400], Status.BadSensorFailure),
        ("Sensors.RoomUnitB.Temperature", 10216, [19200], Status.BadSensorFailure),
        ("Circuit1.References.S3", 11253, [19200], Status.BadOutOfService),
        ("Extension2.HardwareRevision", 2113, [0], Status.BadOutOfService),
        ("Extension2.SoftwareVersion", 2112, [0], Status.BadOutOfService),
        ("Holiday1.Start", 10701, [0, 0, 0], Status.BadOutOfService),
        ("Holiday1.Start", 10701, [30, 2, 2027], Status.BadDeviceFailure),
        ("Application.Name", 2060, [0xD800, 266, 1], Status.BadDeviceFailure),
    ],
)
def test_examples_decode(path, pnu, words, expected):
    decoded = value(path, dict(enumerate(words, pnu)))
    assert (decoded, type(decoded)) == (expected, type(expected))


@pytest.mark.parametrize(("mask", "days"), [(3, "Mon Tue"), (8, "Thu"), (21, "Mon Wed Fri"), (73, "Mon Thu Sun")])
def test_the_anti_bacteria_days_of_table_6_6(mask, days):
    flags = [point for point in MAP.under("Circuit2.AntiBacteria") if point.bit is not None]
    assert [point.name[:3] for point in flags if value(point.path, {12122: mask})] == days.split()


def test_values_seen_on_a_real_controller_decode():
    # Read from an A266.10 by https://github.com/k3mpaxl/ecl310-hacs (Apache-2.0), in its tests/register_images.py.
    seen = {10201: 1052, 11175: 2, 11180: 225, 11255: 5149, 12122: 64, 12190: 500}
    expected = {
        "Sensors.S1": 10.52,
        "Circuit1.HeatCurve.Slope": 0.2,
        "Circuit1.ComfortRoomSetpoint": 22.5,
        "Circuit1.References.S5": 51.49,
        "Circuit2.AntiBacteria.Sunday": True,
        "Circuit2.ComfortDhwSetpoint": 50,
    }
    assert {path: value(path, seen) for path in expected} == expected


def test_the_capture_of_a_real_controller_decodes():
    capture = {int(row["pnu"]): int(row["raw_u16"]) for row in field_rows("ecl310-a266.10-capture.csv")}
    expected = {
        "Sensors.S1": 10.52,
        "Sensors.S4": 44.47,
        "Circuit1.ComfortRoomSetpoint": 22.5,
        "Circuit1.AccumulatedOutdoorTemperature": 11.63,
        "Circuit1.HeatCurve.Slope": 0.2,
        "Circuit1.HeatCurve.FlowAt15": 26,
        "Circuit1.References.S5": 51.49,
        "Circuit1.Status": 2,
        "Circuit2.ComfortDhwSetpoint": 50,
        "Circuit2.ReturnLimit.Limit": 45,
        "Circuit2.AntiBacteria.Sunday": True,
        "Outputs.Relay2": 1,
        "Schedule1.Monday.Periods": "04:00-15:00",
        "Schedule2.Sunday.Periods": "07:00-07:30, 11:00-11:30, 15:00-15:30",
    }
    assert {path: value(path, capture) for path in expected} == expected
    by_pnu = {point.register: point for point in WHOLE}
    for point in (by_pnu[pnu] for pnu in capture):
        decoded = value(point.path, capture)
        assert (
            decoded in point.choices if point.choices else point.display_range[0] <= decoded <= point.display_range[1]
        )


SMALL = {"FlowTemperature": 0.06, "ReturnTemperature": 0.07, "Flow": 0.9, "Power": 1.1, "Volume": 1.3}
LARGE = SMALL | {"UpTime": 20, "CurrentTime": 21 << 16, "ErrorStatus": 23}
TOTALS = {"Volume2": 1.1, "Energy2": 1.3, "Volume3": 1.5, "Energy3": 1.7, "Volume4": 1.9, "Energy4": 2.1}


@pytest.mark.parametrize(
    ("meter_type", "expected"),
    [
        (0, SMALL | {"Energy": 1.5}),
        (1, SMALL | {"Energy": 1500}),
        (2, LARGE | {"Energy": 1.5, "Tariff1Energy": 1.7, "Tariff2Energy": 1.9}),
        (3, LARGE | {"Energy": 1500, "Tariff1Energy": 1700, "Tariff2Energy": 1900}),
        (4, TOTALS | {"Volume": 0.7, "Energy": 0.9}),
    ],
)
def test_a_meters_values_keep_their_meaning_and_unit_in_every_type(meter_type, expected):
    filled = numbers("7 9 11 13 15 17 19 21 23") | (set() if meter_type == 4 else {6, 20})
    registers = {6100 + offset: offset if offset in filled else 0 for offset in range(24)} | {6101: meter_type}
    values = {point.name: value(point.path, registers) for point in MAP.under("Meter3") if point.sources[0].when}
    assert {name: found for name, found in values.items() if found is not Status.BadNotSupported} == expected


def test_each_alarm_has_its_mask_bit_and_its_own_pnu():
    def places(number):
        return {
            (POINTS[trigger.key].register, POINTS[trigger.key].bit) for trigger in ALARMS[f"Alarm{number}"].triggers
        }

    assert places(1) == {(1025, 0), (1040, None)}
    assert places(18) == {(1024, 1), (1057, None)}
    assert places(32) == {(1024, 15), (1071, None)}
    assert all(len(places(number)) == 2 for number in range(1, 33))


def test_an_input_that_was_never_connected_raises_no_alarm():
    assert all(ALARMS[f"SensorFault{number}"].once_healthy for number in range(1, 17))
    for number in range(1, 33):
        (trigger,) = ALARMS[f"SensorMonitor{number}"].triggers
        error, valid = POINTS[trigger.key], POINTS[trigger.armed_by]
        assert (valid.register, valid.bit) == (error.register - 2, error.bit)


@pytest.mark.parametrize(
    ("path", "last_good", "refused"),
    [
        ("Communication.ModbusAddress", 247, 248),
        ("Communication.BaudRate", 19, 20),
        ("Circuit2.HeatCurve.MaxFlowTemperature", 150, 151),
        ("Circuit2.AntiBacteria.Temperature", 9, 8),
        ("Holiday1.EndYear", 2050, 2051),
        ("Clock.Year", 2009, 2008),
        ("Schedule1.Monday.Stop1", 2400, 2430),
    ],
)
def test_the_manuals_limits_are_enforced(path, last_good, refused):
    assert POINTS[path].check(last_good) == last_good
    with pytest.raises(Refused):
        POINTS[path].check(refused)


def test_the_controller_judges_ranges_from_the_tool_data():
    setpoint = POINTS["Circuit1.ComfortRoomSetpoint"]
    assert (setpoint.display_range, setpoint.check(45)) == ((5, 40), 45)


def test_what_can_cut_the_line_or_stop_control_is_for_engineers():
    for point in (*MAP.under("Communication"), *MAP.under("Ethernet"), *MAP.under("Overrides")):
        assert (point.role, point.backup) == ("engineer", False), point.path
    for mode in (POINTS[f"Circuit{circuit}.Mode"] for circuit in range(1, 7)):
        assert (mode.role_for(0), mode.role_for(1)) == ("engineer", "operator")


def test_identity_is_static_and_the_alarm_class_is_two_blocks():
    identity = [*MAP.spec.layout_key, *MAP.spec.nameplate.given().values()]
    assert {POINTS[key].poll for key in identity} == {"static"}
    assert {point.register for point in POINTS.values() if point.poll == "alarm"} == numbers("1024-1025 1040-1071")


def test_the_map_and_the_simulator_agree_on_what_is_writable():
    unit = MODELS["ecl310"](1, lambda: MOMENT.time)
    shared = [point for point in WHOLE if point.register in unit.registers]
    assert len(shared) > 600
    for point in shared:
        reply = unit.answer(struct.pack(">BHH", 6, point.register - 1, unit.registers[point.register]))
        assert (reply != b"\x86\x04") == point.writable, point.path
