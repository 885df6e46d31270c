"""No client can put off a reload, and no reload leaves an output forced."""

import asyncio
import contextlib

import pytest

from opcbridge.devices.context import Caller
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Role
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import TcpServer
from tests.families.ecl310.rig import settings
from tests.field.plant import all_good, link_of, map_of, meter_on, site_text, unit_with
from tests.support.fake_line import FakeLine, answer, is_write
from tests.support.plant import call, free_port, reading, running_bridge, write, write_site
from tests.support.refusals import outcome
from tests.support.waiting import eventually

RELAY_1 = 4066
HEATING = f"{settings('Outputs')}, unit: 1"


@pytest.mark.parametrize("change", ["read_only: true", "poll: {live: 2s}"])
async def test_clients_that_keep_writing_do_not_put_off_a_reload(tmp_path, change):
    async with FakeLine("tcp", {1: unit_with(0)}) as line:
        line.usual, statuses = lambda turn: line.later(0.02, answer, turn), set()

        def site(more=""):
            text = site_text({"Line": (link_of(line), {"Meter": f"map: meter.yaml, unit: 1, {more}"})})
            return write_site(tmp_path, text, meter=map_of(0, access="rw"))

        async def keep_writing():
            while True:
                if device := bridge.devices.get("Meter"):
                    statuses.add((await outcome(write(device, "R0", len(line.heard) % 100)))[0])
                await asyncio.sleep(0.001)

        async with running_bridge(site()) as bridge:
            writers = [asyncio.create_task(keep_writing()) for _ in range(4)]
            await eventually(lambda: len(line.writes) > 5)
            site(change)
            await asyncio.wait_for(bridge.reload(), 20)
            written = len(line.writes)
            await all_good(bridge.devices["Meter"], 0)
            await eventually(lambda: Status.BadNotWritable in statuses or len(line.writes) > written)
            assert (len(line.writes) == written) == (change == "read_only: true")
            for writer in writers:
                writer.cancel()
    assert statuses <= {Status.Good, Status.BadInvalidState, Status.BadNotWritable}


async def test_a_write_that_waits_for_the_bus_is_dropped_when_its_caller_stops_waiting(tmp_path):
    async with meter_on(tmp_path, "tcp", unit_with(0), map_of(0, access="rw"), live="50ms") as (line, device, _):
        await all_good(device, 0)
        held, gone = [], []
        line.inject(held.append, lambda turn: not is_write(turn))
        await eventually(lambda: held)
        writing = asyncio.create_task(
            outcome(write(device, "R0", 5, Caller("tester", Role.engineer, "", gone.__len__)))
        )
        await asyncio.sleep(0.1)
        gone.append(True)
        answer(held[0])
        assert ((await writing)[0], line.writes) == (Status.BadNoCommunication, [])


@contextlib.asynccontextmanager
async def overridden(folder, seconds, *neighbours):
    """The controller, its bridge, and a function that rewrites the site file with other devices."""
    unit = simulated("ecl310", 1)
    async with TcpServer(SimulatedLine([unit, *neighbours])) as server, contextlib.AsyncExitStack() as running:

        def rewrite(devices, port=server.port):
            buses = {"Line": (f"tcp: '127.0.0.1:{port}'", devices)}
            return write_site(folder, site_text(buses) if devices is not None else "buses: {}")

        async def restart():
            await running.aclose()
            return await running.enter_async_context(running_bridge(folder / "site.yaml"))

        rewrite({"Heating": HEATING})
        bridge = await restart()
        await call(bridge.devices["Heating"], "OverrideOutput", "Relay1", 1, seconds)
        assert unit.registers[RELAY_1]
        yield unit, bridge, rewrite, restart


@pytest.mark.parametrize(
    "devices",
    [{}, None, {"Heating": f"{HEATING}, read_only: true"}, {"Heating": HEATING.replace("unit: 1", "unit: 2")}],
    ids=["device removed", "bus removed", "read only", "another unit"],
)
async def test_an_override_that_nobody_would_release_is_released_by_the_reload(tmp_path, devices):
    async with overridden(tmp_path, 3600) as (unit, bridge, rewrite, _):
        rewrite(devices)
        assert "still on" not in await bridge.reload()
        assert (unit.registers[RELAY_1], bridge.state.get("Heating", "overrides")) == (0, None)


async def test_a_removed_device_that_is_offline_gets_its_release_when_it_is_back(tmp_path):
    async with overridden(tmp_path, 3600) as (unit, bridge, rewrite, _):
        unit.silent = True
        rewrite(None)
        assert "The overrides of Heating are still on" in await bridge.reload()
        unit.silent = False
        await eventually(lambda: not unit.registers[RELAY_1])


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_renamed_device_keeps_its_override_and_releases_it_on_time(tmp_path, how):
    async with overridden(tmp_path, 5) as (unit, bridge, rewrite, restart):
        await eventually(lambda: all(cached.snapshot for cached in bridge.devices["Heating"].cache.blocks))
        rewrite({"Boiler": HEATING})
        if how == "reload":
            await bridge.reload()
        running = bridge if how == "reload" else await restart()
        await eventually(lambda: reading(running.devices["Boiler"], "Diagnostics.Overrides").value == "Relay1")
        assert unit.registers[RELAY_1]
        await eventually(lambda: not unit.registers[RELAY_1])
        assert running.state.get("Heating", "overrides") is None


async def test_a_start_without_a_device_that_is_overridden_says_so(tmp_path, caplog):
    async with overridden(tmp_path, 3600) as (_, _, rewrite, restart):
        rewrite({}, free_port())
        await restart()
    assert "device Heating: Relay1 is still overridden, and the site file no longer leads to it" in caplog.text


def forced_neighbour():
    """Another controller, with an override of its own that is none of the bridge's business."""
    neighbour = simulated("ecl310", 2)
    neighbour.registers.update({37: neighbour.registers[37] + 1, RELAY_1: 1})
    return neighbour


async def test_a_release_does_not_go_to_the_controller_that_gets_the_name(tmp_path):
    async with overridden(tmp_path, 3600, neighbour := forced_neighbour()) as (unit, bridge, rewrite, _):
        unit.silent = True
        rewrite({"Heating": HEATING.replace("unit: 1", "unit: 2")})
        await bridge.reload()
        await eventually(lambda: bridge.devices["Heating"].presence.online)
        unit.silent = False
        await eventually(lambda: not unit.registers[RELAY_1])
        assert neighbour.registers[RELAY_1] == 1


async def test_names_that_were_swapped_while_the_bridge_was_stopped(tmp_path):
    async with overridden(tmp_path, 3, neighbour := forced_neighbour()) as (unit, bridge, rewrite, restart):
        await eventually(lambda: all(cached.snapshot for cached in bridge.devices["Heating"].cache.blocks))
        rewrite({"Heating": HEATING.replace("unit: 1", "unit: 2"), "Annex": HEATING})
        await restart()
        await eventually(lambda: not unit.registers[RELAY_1])
        assert neighbour.registers[RELAY_1] == 1


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_controller_that_has_moved_is_known_by_its_serial_number(tmp_path, how):
    async with overridden(tmp_path, 3) as (unit, bridge, rewrite, restart):
        await eventually(lambda: all(cached.snapshot for cached in bridge.devices["Heating"].cache.blocks))
        unit.silent = True
        async with TcpServer(SimulatedLine([moved := simulated("ecl310", 1)])) as elsewhere:
            moved.registers[RELAY_1] = 1
            rewrite({"Heating": HEATING}, elsewhere.port)
            await (bridge.reload() if how == "reload" else restart())
            await eventually(lambda: not moved.registers[RELAY_1])
