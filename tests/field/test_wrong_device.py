"""A unit that is not what the site file says is neither served nor written."""

import asyncio
import contextlib
from itertools import permutations

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import TcpServer
from opcbridge.simulator.unit import SimulatedUnit
from tests.field.plant import NO_HISTORY, Witness, last_error, map_of, site_text
from tests.support.plant import good_value, opcbridge, reading, running_bridge, running_device, write, write_site
from tests.support.refusals import outcome, refusal
from tests.support.waiting import eventually

KINDS = {
    "ecl310": "an ECL 310",
    "ecl120-a130": "an ECL 120/220",
    "eca71": "an ECA 71",
    "comfoair-xl": "a ComfoAir",
    "ekd316": "an EKD 316",
    "eim336": "an EIM 336",
}
WRONG = Status.BadConfigurationError


def heard_writes(unit):
    writes = []
    unit.on_request = lambda pdu, _: pdu[0] not in (3, 4) and writes.append(pdu)
    return writes


def good_points(witness, device):
    return [p.path for p in device.map.served.values() if any(r.good for r in witness.seen[f"{device.name}.{p.path}"])]


@pytest.mark.parametrize("link", ["tcp", "rtu_over_tcp"])
async def test_every_mix_up_is_named_and_nothing_is_served_or_written(tmp_path, link):
    pairs, buses, writes = list(permutations(KINDS, 2)), {}, []
    async with contextlib.AsyncExitStack() as stack:
        for index, (configured, actual) in enumerate(pairs):
            writes.append(heard_writes(unit := simulated(actual, 3)))
            server = await stack.enter_async_context(TcpServer(SimulatedLine([unit]), rtu=link != "tcp"))
            buses[f"B{index}"] = (f"{link}: '127.0.0.1:{server.port}'", {f"D{index}": f"map: {configured}, unit: 3"})
        bridge = await stack.enter_async_context(running_bridge(write_site(tmp_path, site_text(buses))))
        witness = Witness(bridge)
        for device, (configured, actual) in zip(bridge.devices.values(), pairs, strict=True):
            await eventually(lambda device=device: reading(device, "Alarms.Misconfigured.Active").value, 40)
            assert f"unit 3 is {KINDS[actual]}, not {KINDS[configured]}" in last_error(device)
            point = next(p for p in device.map.served.values() if p.writable and p.readable and p.limits)
            assert reading(device, point.path).status is WRONG
            assert (await refusal(write(device, point.path, point.limits[0]))).status is WRONG
            assert good_points(witness, device) == []
    assert not any(writes)


async def test_a_unit_with_none_of_the_registers_is_misconfigured_until_it_has_one(tmp_path):
    unit = SimulatedUnit()
    unit.registers[900] = 1
    async with running_device(tmp_path, unit, "map: own.yaml", own=map_of(*range(0, 80, 2), access="rw")) as device:
        assert (await refusal(write(device, "R2", 1))).status is WRONG
        assert "none of the registers" in last_error(device)
        unit.registers[34 + unit.first_register] = 7
        assert await good_value(device, "R34") == 7


async def test_a_unit_that_is_not_recognised_is_served_if_it_has_any_register(tmp_path):
    unit = SimulatedUnit()
    unit.registers[11180] = 215
    async with running_device(tmp_path, unit, "map: ecl310", head=NO_HISTORY) as device:
        assert device.presence.online
        await device.refresh([device.catalog.variables["Circuit1.ComfortRoomSetpoint"]], 0)
        assert await good_value(device, "Circuit1.ComfortRoomSetpoint") == 21.5


async def test_a_site_can_switch_the_check_off(tmp_path):
    async with running_device(tmp_path, simulated("comfoair-xl", 3), "map: ekd316, check_identity: false") as device:
        assert await good_value(device, "Readings.OpeningDegree") == 0


@pytest.mark.parametrize("earlier_drops", [0, 5])
async def test_a_new_connection_to_another_device_gives_no_value_and_takes_no_write(tmp_path, earlier_drops):
    valve, air = simulated("ekd316", 3), simulated("comfoair-xl", 3)
    line, writes = SimulatedLine([valve]), heard_writes(air)
    async with TcpServer(line) as server:
        text = site_text({"Line": (f"tcp: '127.0.0.1:{server.port}'", {"Cold": "map: ekd316, unit: 3"})}, "50ms")
        async with running_bridge(write_site(tmp_path, text)) as bridge:
            device = bridge.devices["Cold"]
            await good_value(device, "Superheat.Max")
            for _ in range(earlier_drops):
                server.drop_clients()
                await asyncio.sleep(0.4)
            witness, first = Witness(bridge), line.answer
            server.drop_clients()
            line.answer = SimulatedLine([air]).answer
            assert (await outcome(write(device, "Superheat.Max", 7)))[0].bad
            await eventually(lambda: reading(device, "Superheat.Max").status is WRONG)
            assert (good_points(witness, device), writes) == ([], [])
            line.answer = first
            await good_value(device, "Superheat.Max")


@pytest.mark.parametrize("after", range(1, 6))
async def test_an_identification_that_spans_two_devices_is_not_accepted(tmp_path, after):
    air, valve = SimulatedLine([simulated("comfoair-xl", 3)]), SimulatedLine([simulated("ekd316", 3)])
    asked, first = [], air.answer

    def answer(address, pdu):
        asked.append(pdu)
        if len(asked) == after + 1:
            return server.drop_clients()
        return (first if len(asked) <= after else valve.answer)(address, pdu)

    air.answer = answer
    async with TcpServer(air) as server:
        text = site_text({"Line": (f"tcp: '127.0.0.1:{server.port}'", {"Air": "map: comfoair-xl, unit: 3"})})
        async with running_bridge(write_site(tmp_path, text)) as bridge:
            witness, device = Witness(bridge), bridge.devices["Air"]
            await eventually(lambda: "is an EKD 316, not a ComfoAir" in last_error(device))
            assert good_points(witness, device) == []


async def test_a_command_with_no_bridge_checks_too(tmp_path):
    async with TcpServer(SimulatedLine([simulated("ecl310", 5)])) as server:
        text = site_text({"Line": (f"tcp: '127.0.0.1:{server.port}'", {"Old": "map: eca71, unit: 5"})})
        result = await opcbridge("read", write_site(tmp_path, text), "Old.11180")
    assert (result.returncode, "unit 5 is an ECL 310, not an ECA 71" in result.stderr) == (4, True)


@pytest.mark.parametrize("meanwhile", ["running", "stopped"])
async def test_a_new_serial_number_is_one_event(tmp_path, meanwhile):
    unit, events = simulated("ecl310", 1), []
    async with TcpServer(SimulatedLine([unit])) as server, contextlib.AsyncExitStack() as running:
        text = site_text({"Line": (f"tcp: '127.0.0.1:{server.port}'", {"Heating": "map: ecl310, unit: 1"})})

        async def start():
            await running.aclose()
            bridge = await running.enter_async_context(running_bridge(write_site(tmp_path, text)))
            bridge.alarms.listeners.append(lambda event: event.kind == "SystemEventType" and events.append(event))
            return bridge.devices["Heating"]

        old = await good_value(device := await start(), "Controller.SerialNumber")
        if meanwhile == "stopped":
            await running.aclose()
        unit.registers[37] += 1
        server.drop_clients()
        device = device if meanwhile == "running" else await start()
        await eventually(lambda: reading(device, "Controller.SerialNumber").value == old + 1)
        await good_value(await start(), "Controller.SerialNumber")
        await asyncio.sleep(0.1)
    assert [(event.source, event.details) for event in events] == [("Heating", {"old": str(old), "new": str(old + 1)})]


async def test_lost_frames_do_not_hide_what_a_unit_is(tmp_path):
    air, lost = simulated("comfoair-xl", 3), []
    answer = air.answer

    def lose_its_first_question_twice(pdu):
        if int.from_bytes(pdu[1:3]) == 7998 and len(lost) < 2:
            return lost.append(pdu)
        return answer(pdu)

    air.answer = lose_its_first_question_twice
    async with running_device(tmp_path, air, "map: ekd316") as device:
        assert (len(lost), device.presence.status) == (2, WRONG)
