import asyncio
import signal
import sys

import pytest

from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import PtyServer, TcpServer
from opcbridge.simulator.unit import SimulatedUnit
from tests.support.node import run_node
from tests.support.plant import (
    OPEN_SERVER,
    OPERATOR,
    QUICK_POLLS,
    Process,
    bus_section,
    call,
    good_value,
    running_bridge,
    write_site,
)
from tests.support.waiting import eventually

COUNTER = "manufacturer: Example\nmodel: Counter\nfirst_register: 1\npoints:\n  Count: {register: 1}\n"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and pseudo-terminals")


def holding(address, value):
    unit = SimulatedUnit(address)
    unit.registers[1] = value
    return unit


def counters(port, **units):
    return bus_section(port, {name: f"map: counter.yaml, unit: {unit}" for name, unit in units.items()}, timeout="10s")


@posix
async def test_a_subscribed_client_sees_no_gap(tmp_path):
    kept, requests = holding(1, 0), []

    def count(request, _):
        # Each value is read several times, so a step is missed only if polling or publishing breaks off.
        requests.append(request)
        kept.registers[1] = len(requests) // 4

    kept.on_request = count
    async with TcpServer(SimulatedLine([kept, holding(2, 200), holding(3, 300), holding(4, 400)])) as line:
        first = OPEN_SERVER + counters(line.port, Kept=1, Changed=2, Removed=3)
        site = write_site(tmp_path, first, counter=COUNTER)
        async with Process("run", site) as bridge:

            async def on_cue(name):
                if name == "write a bad file":
                    site.write_text(OPEN_SERVER + counters(line.port, Kept=1, Changed=999))
                    bridge.process.send_signal(signal.SIGHUP)
                    await eventually(lambda: "nothing was changed" in bridge.log)
                elif name == "change the site, and signal":
                    site.write_text(OPEN_SERVER + counters(line.port, Kept=1, Changed=4, Added=3))
                    bridge.process.send_signal(signal.SIGHUP)
                else:
                    site.write_text(first)

            got = await run_node("reload.js", on_cue, url=bridge.url)
    values, statuses = zip(*got["seen"]["Kept"], strict=True)
    assert set(statuses) == {"Good"} and values == tuple(range(values[0], values[-1] + 1))
    assert got["breaks"] == 0

    assert got["bad"] == "BadConfigurationError" and "site.yaml:8" in got["why"]
    assert (got["afterBad"]["Changed"], got["afterBad"]["Removed"]) == ([[200, "Good"]], [[300, "Good"]])

    assert got["devices"] == ["Kept", "Changed", "Added"] and got["good"] == "Good"
    assert "1 devices added, 1 removed, 1 restarted" in bridge.log
    settled = {name: [seen for seen in got["seen"][name] if "Waiting" not in seen[1]] for name in got["seen"]}
    assert settled["Changed"] == [[200, "Good"], [400, "Good"], [200, "Good"]]
    assert settled["Removed"] == [[300, "Good"], [None, "BadNodeIdUnknown"], [300, "Good"]]
    assert "Traceback" not in bridge.log


async def test_a_running_action_finishes_before_its_device_is_removed(tmp_path):
    controller, held = simulated("ecl310", 1), []
    async with TcpServer(SimulatedLine([controller, holding(2, 7)]), rtu=True) as line:
        devices = {"Heating": "map: ecl310, unit: 1", "Other": "map: counter.yaml, unit: 2"}
        site = write_site(tmp_path, bus_section(line.port, devices, "rtu_over_tcp", "30s"), counter=COUNTER)
        async with running_bridge(site) as bridge:
            heating = bridge.devices["Heating"]
            await good_value(heating, "Sensors.S3")
            transport = line.clients[0].transport

            def stop_at_first_write(request, _):
                if request[0] == 6 and not held:
                    held.append(request)
                    transport.pause_reading()

            controller.on_request = stop_at_first_write
            action = asyncio.create_task(call(heating, "SetDaySchedule", 1, 1, "05:30-07:00, 17:30-21:00"))
            await eventually(lambda: held)
            del devices["Heating"]
            site.write_text(bus_section(line.port, devices, "rtu_over_tcp", "30s"))
            reload = asyncio.create_task(bridge.reload())
            done, _ = await asyncio.wait([action, reload], timeout=0.7)
            assert not done and "Heating" in bridge.devices

            transport.resume_reading()
            await action
            assert await reload == "0 devices added, 1 removed, 0 restarted"
            assert controller.read(3110, 4) == [530, 700, 1730, 2100]
            assert list(bridge.devices) == ["Other"]


async def test_only_an_engineer_reloads_and_what_needs_a_restart_is_named(tmp_path):
    site = write_site(tmp_path, "web: {listen: '127.0.0.1:1'}\nbuses: {}\n")
    async with running_bridge(site) as bridge:
        with pytest.raises(Refused) as refusal:
            await call(bridge.as_equipment, "Reload", caller=OPERATOR)
        assert refusal.value.status is Status.BadUserAccessDenied
        assert "restart" not in (await call(bridge.as_equipment, "Reload")).replace("restarted", "")
        site.write_text("web: {listen: '127.0.0.1:2'}\nbuses: {}\n")
        assert (await call(bridge.as_equipment, "Reload")).endswith("Changes under web need a restart")
        site.unlink()
        with pytest.raises(Refused, match="nothing was changed"):
            await call(bridge.as_equipment, "Reload")


async def test_an_edited_map_restarts_its_devices_and_a_broken_one_changes_nothing(tmp_path):
    async with TcpServer(SimulatedLine([holding(1, 217)])) as line:
        site = write_site(tmp_path, QUICK_POLLS + counters(line.port, Meter=1), counter=COUNTER)
        async with running_bridge(site) as bridge:
            before = bridge.devices["Meter"]
            (tmp_path / "counter.yaml").write_text(COUNTER.replace("register: 1}", "register: 1, scale: much}"))
            with pytest.raises(Refused, match=r"counter.yaml:5"):
                await call(bridge.as_equipment, "Reload")
            assert bridge.devices["Meter"] is before and await good_value(before, "Count") == 217
            (tmp_path / "counter.yaml").write_text(COUNTER.replace("register: 1}", "register: 1, scale: 0.1}"))
            await bridge.reload()
            assert await good_value(bridge.devices["Meter"], "Count") == 21.7
            assert len(line.clients) == bridge.buses["Line"].bus.connection.opened == 1


@posix
async def test_a_changed_bus_gets_its_serial_port_back(tmp_path):
    async with PtyServer(SimulatedLine([holding(1, 5)])) as line:
        text = "buses: {{{}: {{serial: {}, parity: none, devices: {{Meter: {{map: counter.yaml, unit: 1}}}}}}}}"
        site = write_site(tmp_path, text.format("Old", line.path), counter=COUNTER)
        async with running_bridge(site) as bridge:
            await good_value(bridge.devices["Meter"], "Count")
            site.write_text(text.format("New", line.path))
            await bridge.reload()
            assert await good_value(bridge.devices["Meter"], "Count") == 5
            assert list(bridge.buses) == ["New"] and not bridge.buses["New"].bus.connection.last_fault
