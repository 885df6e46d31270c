import struct
import textwrap

import pytest

from opcbridge.families.registry import own_map, shipped_map, shipped_maps
from opcbridge.inputs.problems import InputError
from opcbridge.maps.status import Status
from opcbridge.simulator.unit import SimulatedUnit
from tests.support.plant import good_value, reading, running_device, write
from tests.support.validity import fresh, shown

OUT, FAILED = Status.BadOutOfService, Status.BadSensorFailure
METER = """
    points:
      State: {register: 1, access: rw}
      Kind: {register: 5, type: int16}
      Fault: {register: 90, bit: 3}
      Serial: {register: 92, type: uint64, word_order: little}
      Level:
        register: 10
        scale: 0.1
        unit: m
        invalid:
          - {unless: {State: [2, 3]}}
          - {when: {Fault: 1, State: 3}, means: sensor_failure}
          - {when: {Kind: 0xFFFF}, means: other_unit}
          - {when: {Serial: 0xFFFFFFFFFFFFFFFE}, values: 0}
"""
ALMOST_ALL_ONES = {92: 0xFFFE, 93: 0xFFFF, 94: 0xFFFF, 95: 0xFFFF}


def meter_unit():
    unit = SimulatedUnit()
    unit.registers = {1: 3, 5: 0, 10: 215, 90: 0, **dict.fromkeys(range(92, 96), 0)}
    return unit


def running(folder, unit, settings="", text=METER):
    return running_device(folder, unit, f"map: meter.yaml{settings}", head="", meter=text)


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ({}, 21.5),
        ({1: 0}, OUT),
        ({90: 8}, FAILED),
        ({90: 0xFFF7}, 21.5),
        ({90: 8, 1: 2}, 21.5),
        ({90: 8, 5: 0xFFFF}, FAILED),
        ({5: 0xFFFF}, OUT),
        (ALMOST_ALL_ONES, 21.5),
        (ALMOST_ALL_ONES | {10: 0}, OUT),
        (ALMOST_ALL_ONES | {10: 0, 92: 0xFFFF}, 0),
    ],
)
async def test_the_first_rule_that_applies_gives_the_status(tmp_path, registers, expected):
    unit = meter_unit()
    unit.registers |= registers
    async with running(tmp_path, unit) as device:
        assert await fresh(device, "Level") == [expected]


async def test_a_change_of_the_flag_alone_reaches_a_subscriber(tmp_path):
    unit, seen = meter_unit(), []
    async with running(tmp_path, unit, ", omit: [State]") as device:
        await good_value(device, "Level")
        device.watch(device.catalog.variables["Level"], lambda new: seen.append(new[:2]), 0.1)
        unit.registers[1] = 0
        await shown(device, "Level", OUT)
        unit.registers[1] = 2
        await shown(device, "Level", 21.5)
        assert seen == [(None, OUT), (21.5, Status.Good)]


async def test_a_write_to_the_flag_shows_in_the_value_at_once(tmp_path):
    async with running(tmp_path, meter_unit()) as device:
        await good_value(device, "Level")
        await write(device, "State", 0)
        assert reading(device, "Level").status is OUT


async def test_a_rule_whose_flag_is_missing_is_skipped_and_the_others_still_apply(tmp_path):
    unit = meter_unit()
    del unit.registers[1]
    async with running(tmp_path, unit) as device:
        assert await good_value(device, "Level") == 21.5
        unit.registers[5] = 0xFFFF
        assert await fresh(device, "Level") == [OUT]


@pytest.mark.parametrize(("before", "after"), [({}, {1: 0, 10: 0}), ({1: 0, 10: 0}, {1: 3, 10: 215})])
@pytest.mark.parametrize("register", [1, 10])
async def test_a_reset_value_is_never_good_wherever_the_change_falls_between_reads(tmp_path, before, after, register):
    unit, seen = meter_unit(), []
    unit.registers |= before

    def change(request, _):
        if struct.unpack_from(">H", request, 1)[0] + 1 == register:
            unit.registers |= after

    async with running(tmp_path, unit, ", omit: [State]") as device:
        await fresh(device, "Level")
        device.watch(device.catalog.variables["Level"], lambda new: seen.append(new.value), 0.1)
        unit.on_request = change
        await shown(device, "Level", OUT if after[1] == 0 else 21.5)
        assert seen == [None if after[1] == 0 else 21.5]


async def test_a_flag_beside_the_value_costs_no_request_however_often_it_changes(tmp_path):
    unit, reads = meter_unit(), []
    unit.registers[11] = 1
    text = """
        points:
          State: {register: 1, poll: static}
          Level: {register: 10, invalid: [{when: {Counter: 0}}, {when: {State: 0}}]}
          Counter: {register: 11}
    """

    def count(request, _):
        reads.append(struct.unpack_from(">HH", request, 1))
        unit.registers[11] += 1

    async with running(tmp_path, unit, text=text) as device:
        await good_value(device, "Level")
        unit.on_request = count
        assert await fresh(device, "Level") == [215]
        assert reads == [(9, 2), (0, 1)]


@pytest.mark.parametrize(
    ("override", "expected"),
    [("scale: 1", 215), ("offset: 1", 22.5), ("unit: bar", 21.5), ("display_range: [0, 5], description: Tank", OUT)],
)
async def test_a_site_s_scale_offset_or_unit_lifts_other_unit_and_no_other_rule(tmp_path, override, expected):
    unit = meter_unit()
    unit.registers[5] = 0xFFFF
    async with running(tmp_path, unit, f", points: {{Level: {{{override}}}}}") as device:
        assert await fresh(device, "Level") == [expected]
        unit.registers[1] = 0
        assert await fresh(device, "Level") == [OUT]


async def test_a_rule_in_defaults_spares_its_own_flag(tmp_path):
    unit = meter_unit()
    text = "defaults: {invalid: [{when: {State: 3}}]}\npoints: {State: {register: 1}, Level: {register: 10}}"
    async with running(tmp_path, unit, text=text) as device:
        assert await fresh(device, "State", "Level") == [3, OUT]


@pytest.mark.parametrize("selection", ["omit: [State, Fault]", "pick: [Level, Kind, Serial]"])
async def test_a_map_that_includes_another_may_leave_out_a_flag(tmp_path, selection):
    unit = meter_unit()
    unit.registers[1] = 0
    maps = {"meter": METER, "part": f"include: meter.yaml\n{selection}\n"}
    async with running_device(tmp_path, unit, "map: part.yaml", head="", **maps) as device:
        assert await fresh(device, "Level") == [21.5]
        unit.registers[5] = 0xFFFF
        assert await fresh(device, "Level") == [OUT]


@pytest.mark.parametrize("name", shipped_maps())
def test_no_rule_of_a_shipped_map_can_stop_a_backup(name):
    assert [key for key, point in shipped_map(name).served.items() if point.backup and point.sources[0].invalid] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("invalid: {when: {State: 1}}", "expected a list of rules"),
        ("invalid: [{values: 0}]", 'a rule needs "when" or "unless"'),
        ("invalid: [{when: {Stat: 1}}]", 'there is no point "Stat". Did you mean "State"?'),
        ("invalid: [{wen: {State: 1}}]", 'unknown key "wen". Did you mean "when"?'),
        ("invalid: [{when: {State: On}}]", '"On" is not a number'),
        ("invalid: [{when: {State: []}}]", "at least one value"),
        ("invalid: [{when: {State: 70000}}]", "invalid: State: 70000 does not fit in 16 bits"),
        ("invalid: [{when: {State: 1}, values: 0.5}]", "invalid: values: 0.5 is not a whole number"),
        ("invalid: [{when: {State: 1}, means: broken}]", '"broken" is not one of out_of_service'),
        ("invalid: [{when: {Level: 1}}]", "cannot name its own point"),
        ("invalid: [{when: {Name: 1}}]", "a string has no raw number"),
        ("invalid: [{when: {Reset: 1}}]", '"Reset" must be readable'),
        ("invalid: [{when: {Extra: 1}}]", 'have no "when" of its own'),
        ("access: w, invalid: [{when: {State: 1}}]", "a write-only point is never read"),
    ],
)
def test_a_mistake_in_a_rule_is_reported_once_with_its_line(tmp_path, keys, message):
    text = f"""\
        points:
          State: {{register: 1}}
          Level: {{register: 2, {keys}}}
          Name: {{register: 3, type: string, length: 1}}
          Reset: {{register: 4, access: w}}
          Extra: {{register: 5, when: {{State: 1}}}}
    """
    (tmp_path / "map.yaml").write_text(textwrap.dedent(text), "utf-8")
    with pytest.raises(InputError) as error:
        own_map(tmp_path / "map.yaml")
    (line,) = str(error.value).splitlines()
    assert "map.yaml:3: " in line
    assert message in line
