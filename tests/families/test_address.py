import pytest

from opcbridge.families import address
from opcbridge.maps.status import Status
from opcbridge.simulator.comfoair.air_handler import ComfoAir
from opcbridge.simulator.superheat import MODELS
from opcbridge.simulator.unit import DEVICE_FAILURE, Rejected
from tests.families.bench import Bench
from tests.support.plant import call, good_value, reading, write
from tests.support.refusals import outcome, refusal
from tests.support.waiting import eventually

FLOW = "Ventilation.SupplyFlow1"


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(address, "_LOOK_PAUSE", 0.05)


@pytest.fixture
def unit():
    return ComfoAir(3)


@pytest.fixture
async def bench(tmp_path, unit):
    async with Bench(tmp_path, Dev=(unit, "map: comfoair-xl")) as bench:
        yield bench


async def reached_at(bench):
    await good_value(bench.device, FLOW)
    return reading(bench.device, "Diagnostics.Unit").value


@pytest.mark.parametrize("link", ["tcp", "rtu_over_tcp"])
@pytest.mark.parametrize("how", [None, "reply lost", "connection dropped"])
async def test_the_bridge_follows_and_remembers(tmp_path, unit, link, how, caplog):
    async with Bench(tmp_path, link, Dev=(unit, "map: comfoair-xl")) as bench:
        bench.cut(how)
        assert "Put unit: 9 in the site file" in await call(bench.device, "ChangeAddress", 9)
        assert (await reached_at(bench), bench.writes, bench.device.flash.writes(8001)) == (9, [(8000, 9)], 1)
        caplog.clear()
        await bench.restart()
        assert (await reached_at(bench), "Put unit: 9 in the site file" in caplog.text) == (9, True)


async def test_a_plain_write_of_the_address_is_followed_too(tmp_path, unit):
    async with Bench(tmp_path, strangers=[MODELS["ekd316"](6)], Dev=(unit, "map: comfoair-xl")) as bench:
        assert (await refusal(write(bench.device, "Modbus.Address", 6))).status is Status.BadInvalidState
        await write(bench.device, "Modbus.Address", 9)
        assert (await reached_at(bench), await good_value(bench.device, "Modbus.Address")) == (9, 9)
        unit.write = lambda first, words: unit.registers.update({first: words[0]})
        await write(bench.device, "Modbus.Address", 10)
        assert bench.device.address.addresses == {9, 10}


async def test_a_new_unit_in_the_site_file_overrules_what_was_remembered(bench, unit):
    await call(bench.device, "ChangeAddress", 9)
    for number in (20, 3):
        unit.address = unit.registers[8001] = number
        bench.settings["Dev"] = f"map: comfoair-xl, unit: {number}"
        await bench.restart()
        assert await reached_at(bench) == number


async def test_a_lost_request_leaves_the_device_where_it_was(bench):
    bench.cut("request lost")
    assert "still unit 3" in str(await refusal(call(bench.device, "ChangeAddress", 9)))
    assert (await reached_at(bench), bench.device.address.addresses, len(bench.writes)) == (3, {3}, 1)


async def test_a_device_that_vanishes_in_the_move_is_found_after_a_restart(bench, unit):
    bench.cut("unit gone")
    status, text = await outcome(call(bench.device, "ChangeAddress", 9))
    assert (status, "neither as 3 nor as 9" in text) == (Status.BadTimeout, True)
    await bench.restart()
    unit.silent = False
    assert (await reached_at(bench), bench.device.address.addresses) == (9, {9})


async def test_a_device_that_moves_only_when_it_restarts_is_polled_meanwhile_and_then_followed(bench, unit):
    unit.write = lambda first, words: unit.registers.update({first: words[0]})
    assert "holds address 9 but still answers as 3" in str(await refusal(call(bench.device, "ChangeAddress", 9)))
    await bench.restart()
    assert await reached_at(bench) == 3
    unit.address = 9
    await eventually(lambda: bench.device.address.addresses == {9})
    assert await reached_at(bench) == 9


async def test_a_refused_write_expects_no_move(bench, unit):
    def fail(first, words):
        raise Rejected(DEVICE_FAILURE)

    unit.write = fail
    assert (await refusal(call(bench.device, "ChangeAddress", 9))).status is Status.BadDeviceFailure
    assert bench.device.address.addresses == {3}


async def test_an_address_in_use_or_held_already_is_not_written(tmp_path, unit):
    away = ComfoAir(5)
    away.silent = True
    devices = {"Dev": (unit, "map: comfoair-xl"), "Away": (away, "map: comfoair-xl")}
    async with Bench(tmp_path, strangers=[MODELS["ekd316"](6)], **devices) as bench:
        for taken in (5, 6):
            assert (await refusal(call(bench.device, "ChangeAddress", taken))).argument == "Address"
        assert "already" in await call(bench.device, "ChangeAddress", 3)
    assert bench.writes == []


async def test_a_port_that_answers_for_any_unit_is_no_other_device(bench, unit):
    bench.answer = lambda _, pdu: unit.answer(pdu)
    await call(bench.device, "ChangeAddress", 9)
    assert (unit.address, await reached_at(bench)) == (9, 9)
