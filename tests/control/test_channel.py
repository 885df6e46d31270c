"""The control channel, and the choice between it and the devices."""

import asyncio
import contextlib
import json
import stat
import sys
import time

import pytest

from opcbridge.commissioning.names import select_method, select_one
from opcbridge.control import opening, server
from opcbridge.control.access import Unreachable
from opcbridge.control.direct import DirectAccess
from opcbridge.control.opening import open_access
from opcbridge.control.remote import RemoteAccess
from opcbridge.control.ticket import Ticket, read_ticket, write_ticket
from opcbridge.inputs.problems import UserError
from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import TcpServer
from opcbridge.simulator.unit import SimulatedUnit
from opcbridge.site.bridge import lock_state
from opcbridge.site.loader import load_site
from opcbridge.store.audit import read_audit
from tests.commissioning.bench import heard_by, writes
from tests.support.commands import controlled_bridge
from tests.support.plant import OPEN_SERVER, Process, bus_section, opcbridge, write_site
from tests.support.waiting import eventually

METER = "points:\n  Voltage: {register: 1, scale: 0.1, access: rw}\n"


@pytest.fixture
def meter():
    unit = SimulatedUnit(9)
    unit.registers = {1: 2301}
    return unit


@pytest.fixture
async def line(meter):
    async with TcpServer(SimulatedLine([meter, simulated("ecl120-a130", 5), simulated("eca71", 7)])) as line:
        yield line


@pytest.fixture
def site(tmp_path, line):
    buses = bus_section(line.port, {"Meter": "map: meter.yaml, unit: 9"}, timeout="5s")
    return load_site(write_site(tmp_path, OPEN_SERVER + buses, meter=METER))


@pytest.fixture
async def bridge(site):
    async with controlled_bridge(site.path) as bridge:
        yield bridge


def with_device(site, name, settings):
    site.path.write_text(site.path.read_text() + f"      {name}: {{{settings}}}\n")
    return load_site(site.path)


async def voltage(site):
    async with open_access(site) as access:
        (reading,) = await access.read([select_one(site, "Meter.Voltage")])
        return type(access), reading.value


@contextlib.asynccontextmanager
async def watching(access, target):
    seen = []
    task = asyncio.create_task(access.watch([target], 0.05, lambda _, reading: seen.append(reading.value)))
    try:
        await eventually(lambda: seen)
        yield task, seen
    finally:
        task.cancel()
        await asyncio.wait([task])


async def closed_after(port, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    with contextlib.closing(writer), contextlib.suppress(ConnectionError):
        writer.write(data)
        return await asyncio.wait_for(reader.read(), 20)
    return b""


async def test_a_running_bridge_stays_the_only_master(site, line, bridge):
    assert await voltage(site) == (RemoteAccess, 230.1)
    assert (len(line.clients), bridge.buses["Line"].bus.connection.opened) == (1, 1)


async def test_the_ticket_is_private_versioned_and_gone_after_a_stop(site):
    path = site.state_dir / "control.json"
    async with controlled_bridge(site.path):
        assert json.loads(path.read_text())["version"] == 1
        assert sys.platform == "win32" or stat.S_IMODE(path.stat().st_mode) == 0o600
    assert not path.exists()


async def test_a_newer_ticket_is_refused_and_left_alone(site, bridge):
    path = site.state_dir / "control.json"
    path.write_text('{"version": 2}')
    with pytest.raises(UserError, match="version 2"):
        await voltage(site)
    assert path.read_text() == '{"version": 2}'


async def test_without_the_token_nothing_is_done(site, meter, bridge):
    heard, ticket = heard_by(meter), read_ticket(site.state_dir)
    request = {"do": "write", "targets": [["Meter", "Voltage"]], "value": 1}
    lines = [{"nonce": "a"}, {"proof": "0" * 64, "user": "someone"}, request]
    answer = await closed_after(ticket.port, b"".join(json.dumps(one).encode() + b"\n" for one in lines))
    assert (b"result" in answer, ticket.token.encode() in answer, writes(heard)) == (False, False, [])


@pytest.mark.parametrize(
    "junk",
    [b"GET / HTTP/1.1\r\n\r\n", b"\xff\xfe\n", b"[]\n", b"[" * 1000 + b"\n", b'{"nonce": 1}\n', b"x" * 200_000],
    ids=range(6),
)
async def test_junk_is_dropped_without_a_word_in_the_log(site, bridge, junk, caplog):
    assert await closed_after(read_ticket(site.state_dir).port, junk) == b""
    assert await voltage(site) == (RemoteAccess, 230.1)
    assert not caplog.records


async def test_idle_connections_are_bounded_and_lock_nobody_out(site, bridge):
    port = read_ticket(site.state_dir).port
    idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(2 * server.MAX_UNAUTHENTICATED)]
    assert await voltage(site) == (RemoteAccess, 230.1)
    assert sum(not (reader.at_eof() or reader.exception()) for reader, _ in idle) <= server.MAX_UNAUTHENTICATED
    for _, writer in idle:
        writer.close()


async def test_a_stale_tickets_port_is_neither_believed_nor_told_anything(site, monkeypatch):
    received = []

    async def another_program(reader, writer):
        writer.write(b'{"nonce": "a", "proof": "b"}\n{"result": null}\n')
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(4096):
                received.append(data)

    async with await asyncio.start_server(another_program, "127.0.0.1", 0) as other:
        write_ticket(site.state_dir, Ticket(other.sockets[0].getsockname()[1], "stale-token"))
        assert (await voltage(site), received) == ((DirectAccess, 230.1), [])
        monkeypatch.setattr(opening, "LOCK_WAIT", 0.2)
        lock = lock_state(site.state_dir)
        with pytest.raises(Unreachable, match="does not answer"):
            await voltage(site)
        lock.release()
    assert {key for data in received for key in json.loads(data)} == {"nonce"}


async def test_a_file_that_differs_from_what_runs_is_not_acted_on(site, meter, bridge):
    (site.path.parent / "meter.yaml").write_text(METER.replace("0.1", "0.01"))
    with pytest.raises(UserError, match="opcbridge reload"):
        await voltage(load_site(site.path))
    other = site.path.with_name("other.yaml")
    other.write_text(site.path.read_text())
    with pytest.raises(UserError, match="a state_dir of its own"):
        await voltage(load_site(other))
    await bridge.reload()
    assert await voltage(load_site(site.path)) == (RemoteAccess, 23.01)


async def test_a_watch_speeds_polling_up_only_while_it_lasts(site, meter, bridge):
    async with open_access(site) as access, watching(access, select_one(site, "Meter.Voltage")):
        assert list(bridge.devices["Meter"].demand.intervals.values()) == [0.05]
    await eventually(lambda: not bridge.devices["Meter"].demand.intervals)


async def test_a_watch_ends_when_the_bridge_does(site):
    async with contextlib.AsyncExitStack() as running:
        await running.enter_async_context(controlled_bridge(site.path))
        async with open_access(site) as access, watching(access, select_one(site, "Meter.Voltage")) as (task, _):
            await running.aclose()
            with pytest.raises(Unreachable, match="has stopped"):
                await task


async def test_a_write_whose_command_has_gone_is_not_made_later(site, meter, bridge):
    device, heard = bridge.devices["Meter"], heard_by(meter)
    await device.presence.settled()
    release = await device.claim(opening.local_caller("test"), None)
    async with open_access(site) as access:
        writing = asyncio.create_task(access.write(select_one(site, "Meter.Voltage"), 1.0))
        await eventually(lambda: device.jobs)
        writing.cancel()
        await voltage(site)
    release()
    await eventually(lambda: not device.jobs)
    assert not writes(heard)


async def test_commands_with_no_bridge_take_turns(site):
    assert await asyncio.gather(*(voltage(site) for _ in range(3))) == [(DirectAccess, 230.1)] * 3


async def test_other_commands_work_through_a_direct_watch(site, line):
    target = select_one(site, "Meter.Voltage")
    async with open_access(site) as first, watching(first, target) as (_, seen), open_access(site) as second:
        await second.write(target, 231.0)
        await eventually(lambda: seen[-1] == 231.0)
        assert (type(second), len(line.clients)) == (RemoteAccess, 1)
        with pytest.raises(UserError, match="only while the bridge runs"):
            await second.call("Bridge:opcbridge", site.catalog.actions["Reload"], [])


async def test_an_override_that_cannot_be_released_is_told_of_and_remembered(site, line):
    site, told, unit = with_device(site, "Flat", "map: ecl120-a130, unit: 5"), [], line.line.units[1]
    owner, catalog, action = select_method(site, "Flat.OverrideOutput")
    news = []

    async def override():
        async with open_access(site, notify=told.append) as access:
            await access.call(owner, action, ["Relay1", 1.0, 3600], news.append)

    command = asyncio.create_task(override())
    await eventually(lambda: news)
    unit.silent = True
    while not command.done():
        command.cancel()
        await asyncio.wait([command], timeout=0.1)
    assert "Relay1 is still overridden" in told[-1]
    unit.silent, told[:] = False, []
    async with open_access(site, notify=told.append) as access:
        assert (await access.read([select_one(site, "Flat.Diagnostics.Overrides")]))[0].value == "Relay1"
        await access.call(owner, catalog.actions["ReleaseOutput"], ["Relay1"])
    assert not told


async def test_with_no_bridge_a_device_is_not_moved_onto_a_neighbour_that_is_off(site, meter):
    site, meter.silent = with_device(site, "Flat", "map: ecl120-a130, unit: 5"), True
    owner, _, action = select_method(site, "Flat.ChangeAddress")
    async with open_access(site) as access:
        with pytest.raises(Refused, match="another device on this bus") as refusal:
            await access.call(owner, action, [9])
    assert refusal.value.status is Status.BadInvalidArgument


async def test_commands_in_a_row_keep_to_a_budget_of_registers(site, line):
    site, module = with_device(site, "Old", "map: eca71, unit: 7"), line.line.units[2]
    start = time.monotonic()
    async with open_access(site) as access:
        await access.read([select_one(site, "Old.11180")])
    assert sum(request.parameters for request in module.requests) <= (time.monotonic() - start) * 200 / 60


async def test_the_real_bridge_reloads_a_good_file_refuses_a_bad_one_and_leaves_no_trap_when_killed(site):
    async with Process("run", site.path) as running:
        good = with_device(site, "Flat", "map: ecl120-a130, unit: 5").path.read_text()
        reloaded = await opcbridge("reload", site.path)
        assert (reloaded.returncode, "1 devices added" in reloaded.stdout) == (0, True)
        site.path.write_text(good.replace("unit: 5", "unit: five"))
        refused = await opcbridge("reload", site.path)
        assert (refused.returncode, "site.yaml:8:" in refused.stderr) == (1, True)
        site.path.write_text(good)
        assert await voltage(load_site(site.path)) == (RemoteAccess, 230.1)
        await running.kill()
    assert read_ticket(site.state_dir)
    assert await voltage(site) == (DirectAccess, 230.1)
    with pytest.raises(Unreachable, match="no bridge is running"):
        await opening.running_bridge(site)


async def test_a_call_with_the_end_of_its_connection_right_behind_it_is_refused_and_audited(site, bridge):
    _, writer = await RemoteAccess(site, read_ticket(site.state_dir))._connect()
    request = {"do": "call", "equipment": "Bridge:opcbridge", "action": "Reload", "arguments": []}
    writer.write(json.dumps(request | {"site": str(site.path.resolve())}).encode() + b"\n")
    writer.write_eof()
    (record,) = await eventually(lambda: [record for record in read_audit(site.state_dir) if record.kind == "call"])
    writer.close()
    assert (record.target, record.result) == ("Bridge:opcbridge.Reload", "BadNoCommunication")
