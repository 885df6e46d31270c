import pytest

from opcbridge.devices import job
from opcbridge.devices.planning.spans import Addressing
from opcbridge.families import alarm_reset
from opcbridge.families.registry import shipped_map, shipped_maps
from opcbridge.maps.status import Status
from opcbridge.simulator.superheat import MODELS
from tests.families.bench import Bench
from tests.support.plant import OPERATOR, call, good_value, reading, write
from tests.support.refusals import outcome, refusal
from tests.support.waiting import eventually

BY_PNU, BY_MODICON = Addressing(1), Addressing(1, 40001)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(job, "RECOVERY_WAIT", 0.3)
    monkeypatch.setattr(alarm_reset, "_LOOK_PAUSE", 0.02)


@pytest.fixture
def eim():
    """Its readings stand still."""
    return MODELS["eim336"](165, lambda: 0.0)


def values(device):
    return {point.key: device.read(point)[:2] for point in device.map.served.values() if point.register != 64200}


def test_no_wire_address_has_a_meaning_in_both_addressings():
    sources = [point.sources[0] for point in shipped_map("eim336").native.values() if point.register != 64200]
    assert not {BY_PNU.span(source) for source in sources} & {BY_MODICON.span(source) for source in sources}


async def test_every_point_reads_the_same_in_both_addressings_and_nothing_is_written(tmp_path, eim):
    async with Bench(tmp_path, Dev=(eim, "map: eim336")) as bench:
        await bench.polled()
        by_pnu = values(bench.device)
        assert {status for _, status in by_pnu.values()} == {Status.Good}
        eim.pin(64200, 1)
        await bench.restart()
        await bench.polled()
        assert (values(bench.device), bench.device.addressing, bench.writes) == (by_pnu, BY_MODICON, [])


@pytest.mark.parametrize(
    ("by", "settings"), [("client", "map: eim336"), ("device", "map: eim336, omit: [Modbus.Addressing]")]
)
async def test_a_change_of_addressing_is_followed_and_no_wrong_value_or_absence_is_served(tmp_path, eim, by, settings):
    async with Bench(tmp_path, Dev=(eim, settings)) as bench:
        device, served = bench.device, []
        await bench.polled()
        true = values(device)
        device.listeners.append(lambda _, changes: served.extend(changes))
        for selected, addressing in ((1, BY_MODICON), (0, BY_PNU)):
            if by == "client":
                await write(device, "Modbus.Addressing", selected)
                assert device.addressing == addressing
            else:
                eim.pin(64200, selected)
            await eventually(lambda wanted=addressing: device.addressing == wanted and values(device) == true)
        points = [(variable.path, shown) for variable, shown in served if variable.path in true]
        assert points
        assert not [(key, shown) for key, shown in points if shown.good and shown[:2] != true[key]]
        assert not [key for key, shown in points if shown.status is Status.BadNotSupported]
    assert len(bench.writes) == (2 if by == "client" else 0)


async def test_a_selector_that_is_neither_0_nor_1_serves_nothing(tmp_path, eim):
    eim.pin(64200, 7)
    async with Bench(tmp_path, Dev=(eim, "map: eim336")) as bench:
        assert reading(bench.device, "Readings.Superheat").status is Status.BadConfigurationError
        assert "64200 holds 7" in reading(bench.device, "Diagnostics.LastError").value


async def test_a_controller_without_the_selector_is_read_by_pnu(tmp_path):
    async with Bench(tmp_path, Dev=(MODELS["ekd316"](240), "map: eim336, check_identity: false")) as bench:
        assert await good_value(bench.device, "Superheat.Max") == 10


@pytest.mark.parametrize("modicon", [0, 1])
async def test_the_eeprom_is_guarded_and_feeds_and_shadows_always_go_through(tmp_path, eim, modicon):
    eim.pin(64200, modicon)
    async with Bench(tmp_path, Dev=(eim, "map: eim336, flash: {burst: 1}")) as bench:
        for path in ("Superheat.Max", "Defrost.HoldOpening"):
            await write(bench.device, path, 12)
            await write(bench.device, path, 12)
            assert (await refusal(write(bench.device, path, 13))).status is Status.BadResourceUnavailable
        assert (eim.flash_writes, len(bench.writes)) == ({3015: 1, 50008: 1}, 2)
        free = [p for p in bench.device.map.served.values() if p.register in (2643, 2644, *range(64301, 64306))]
        for value in (12, 12, 13):
            for point in free:
                await write(bench.device, point.path, value)
    assert len(bench.writes) == 2 + 3 * 7


@pytest.mark.parametrize(("address", "modicon", "pnu"), [(165, 0, 2008), (164, 0, 2009), (164, 1, 2009)])
async def test_the_address_goes_into_the_register_that_the_jumper_selects(tmp_path, address, modicon, pnu):
    eim = MODELS["eim336"](address)
    eim.pin(64200, modicon)
    async with Bench(tmp_path, Dev=(eim, "map: eim336")) as bench:
        await call(bench.device, "ChangeAddress", 20)
        assert (eim.address, eim.flash_writes) == (20, {pnu: 1})
        assert await good_value(bench.device, "Superheat.Max") == 16


async def test_no_address_is_written_while_both_registers_could_be_the_one_in_use(tmp_path, eim):
    eim.pin(2009, 165)
    async with Bench(tmp_path, Dev=(eim, "map: eim336")) as bench:
        assert (await refusal(call(bench.device, "ChangeAddress", 20))).status is Status.BadInvalidState
        assert bench.writes == []
        await write(bench.device, "Modbus.SecondAddress", 164)
        await call(bench.device, "ChangeAddress", 20)
        await write(bench.device, "Modbus.SecondAddress", 30)
        assert (bench.device.address.addresses, eim.address, eim.registers[2009]) == ({20}, 20, 30)


async def test_the_twin_with_its_jumper_off_is_noticed_though_it_holds_the_same_first_address(tmp_path, eim):
    async with Bench(tmp_path, strangers=[MODELS["eim336"](164)], Dev=(eim, "map: eim336")) as bench:
        assert "answers as unit 164" in str(await refusal(call(bench.device, "ChangeAddress", 164)))
    assert bench.writes == []


@pytest.mark.parametrize(
    ("model", "pnu", "alarm", "lasting"),
    [("ekd316", 10035, "BatteryLow", "AlarmRelay"), ("eim336", 50006, "LossOfCharge", "S2Error")],
)
async def test_clear_alarms_ends_an_alarm_and_names_one_whose_cause_remains(tmp_path, model, pnu, alarm, lasting):
    unit = MODELS[model](7)
    unit.raise_alarm(pnu)
    unit.fail_sensor("S2")
    async with Bench(tmp_path, Dev=(unit, f"map: {model}")) as bench:
        condition = bench.bridge.alarms.panels["Dev"].condition(alarm)
        await eventually(lambda: condition.state.active)
        assert (await refusal(call(bench.device, "ClearAlarms", caller=OPERATOR))).status is Status.BadUserAccessDenied
        assert f"Still active: {lasting}." in await call(bench.device, "ClearAlarms")
        await eventually(lambda: not condition.state.active)
    assert bench.writes == [(2045, 1)]


@pytest.mark.parametrize(
    ("how", "told"),
    [("request lost", "Still active: ValveError"), ("connection dropped", "None is active"), ("unit gone", "unknown")],
)
async def test_clear_alarms_that_is_cut_says_what_is_active(tmp_path, eim, how, told):
    eim.raise_alarm(20007)
    async with Bench(tmp_path, Dev=(eim, "map: eim336")) as bench:
        bench.cut(how)
        status, text = await outcome(call(bench.device, "ClearAlarms"))
    assert (status, told in text, len(bench.writes)) == (Status.BadTimeout, True, 1)


async def test_a_copy_of_the_map_that_lacks_points_refuses_the_actions_that_need_them(tmp_path, eim):
    (tmp_path / "common.yaml").write_bytes((shipped_maps()["eim336"].parent / "parts/common.yaml").read_bytes())
    (tmp_path / "own.yaml").write_text("include: common.yaml\nmodel: Mine\npick: [Readings, Identity]\n")
    async with Bench(tmp_path, Dev=(eim, "map: own.yaml")) as bench:
        for arguments in (("ClearAlarms",), ("ChangeAddress", 9)):
            assert (await refusal(call(bench.device, *arguments))).status is Status.BadNotSupported
    assert bench.writes == []
