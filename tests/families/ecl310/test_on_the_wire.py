"""The manual's examples and a real capture, through the bridge, from a fake that shares nothing with the simulator."""

import asyncio
import contextlib
import shutil
import struct
import subprocess

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.servers import PtyServer, TcpServer
from tests.families.ecl310.rig import Controller, bridged
from tests.support.fake_line import rtu
from tests.support.field_data import field_rows
from tests.support.plant import bus_section, good_value, reading, running_bridge, write, write_site
from tests.support.waiting import eventually, require

MANUALS_FRAMES = {
    "01 03 2b ab 00 01 fc 0e": "01 03 02 00 c8 b9 d2",
    "01 03 27 d9 00 01 5f 45": "01 03 02 08 60 bf ac",
}


@contextlib.asynccontextmanager
async def faked(folder, by_address):
    """A bridge with the whole map, on RTU, to a fake that refuses what is not in `by_address`."""
    frames = {}

    async def serve(reader, writer):
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError), contextlib.closing(writer):
            while request := await reader.readexactly(8):
                unit, function, first, count = struct.unpack(">BBHH", request[:6])
                words = [by_address.get(address) for address in range(first, first + count)]
                if None in words:
                    reply = rtu(unit, bytes((function | 0x80, 2)))
                else:
                    reply = rtu(unit, struct.pack(f">BB{count}H", function, 2 * count, *words))
                frames[request.hex(" ")] = reply.hex(" ")
                writer.write(reply)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        buses = bus_section(server.sockets[0].getsockname()[1], {"Dev": "map: ecl310, unit: 1"}, "rtu_over_tcp", "2s")
        async with running_bridge(write_site(folder, buses)) as bridge:
            yield bridge.devices["Dev"], frames


async def shown(device, paths):
    """As a subscriber sees them: asking for a point has its block probed first."""
    for path in paths:
        device.watch(device.catalog.variables[path], lambda _: None, 60)
    await eventually(lambda: all(reading(device, path).status is not Status.BadWaitingForInitialData for path in paths))
    return {path: found.value if (found := reading(device, path)).good else found.status for path in paths}


async def test_the_frames_of_section_7_5_byte_for_byte(tmp_path):
    expected = {"Circuit1.ComfortRoomSetpoint": 20.0, "Sensors.S2": 21.44}
    async with faked(tmp_path, {0x2BAB: 0x00C8, 0x27D9: 0x0860}) as (device, frames):
        assert await shown(device, expected) == expected
    assert {request: frames.get(request) for request in MANUALS_FRAMES} == MANUALS_FRAMES


async def test_every_worked_example_of_section_6(tmp_path):
    examples = {
        8: [2410], 19: [3040], 34: [16642, 257, 1, 0x0215], 1057: [1], 2060: [65, 214, 1, 258], 2099: [2563],
        3120: [630, 800, 1630, 2200, 2400, 2400], 4016: [119], 4056: [119], 4096: [119],
        6101: [0, 60, 0x00A7, 0xFEE3, 0, 7215], 10213: [19200], 11175: [10], 11400: [75, 60, 50, 45, 40, 28],
        12122: [73, 47, 120, 80],
    }  # fmt: skip
    expected = {
        "Controller.BuildNumber": 2410,
        "Controller.OrderNumber": "087H3040",
        "Controller.HardwareRevision": "A.2",
        "Controller.SoftwareVersion": "1.01",
        "Controller.SerialNumber": 66069,
        "Controller.ProductionDate": "2010-W03",
        "Application.Name": "A214.1",
        "Application.Version": "1.02",
        "AlarmStatus.Context18": 1,
        "Schedule1.Tuesday.Periods": "06:30-08:00, 16:30-22:00",
        "Outputs.AnalogOutput1": 11.9,
        "ManualStatus.AnalogOutputValue1": 11.9,
        "Overrides.AnalogOutputValue1": 11.9,
        "Meter3.SerialNumber": 11009763,
        "Meter3.FlowTemperature": 72.15,
        "Sensors.RoomUnitA.Temperature": Status.BadSensorFailure,
        "Circuit1.HeatCurve.Slope": 1.0,
        "Circuit1.HeatCurve.FlowAtMinus30": 75,
        "Circuit1.HeatCurve.FlowAt15": 28,
        "Circuit2.AntiBacteria.Monday": True,
        "Circuit2.AntiBacteria.Tuesday": False,
        "Circuit2.AntiBacteria.Thursday": True,
        "Circuit2.AntiBacteria.Sunday": True,
        "Circuit2.AntiBacteria.StartTime": 47,
    }
    by_address = {pnu - 1: word for first, words in examples.items() for pnu, word in enumerate(words, first)}
    async with faked(tmp_path, by_address) as (device, _):
        assert await shown(device, expected) == expected


async def test_the_capture_of_a_real_controller(tmp_path):
    # The capture, and so these values, are from https://github.com/k3mpaxl/ecl310-hacs (Apache-2.0).
    rows = [{name: int(text) for name, text in row.items()} for row in field_rows("ecl310-a266.10-capture.csv")]
    expected = {
        "Sensors.S1": 10.52,
        "Sensors.S4": 44.47,
        "Sensors.S7": Status.BadNotSupported,
        "Circuit1.Mode": 1,
        "Circuit1.ComfortRoomSetpoint": 22.5,
        "Circuit1.AccumulatedOutdoorTemperature": 11.63,
        "Circuit1.HeatCurve.Slope": 0.2,
        "Circuit1.HeatCurve.Displacement": Status.BadNotSupported,
        "Circuit1.References.S3": 28.45,
        "Circuit1.References.S4": Status.BadNotSupported,
        "Circuit2.ComfortDhwSetpoint": 50,
        "Circuit2.AntiBacteria.Sunday": True,
        "Outputs.Relay2": 1,
        "Schedule1.Monday.Periods": "04:00-15:00",
        "Schedule2.Sunday.Periods": "07:00-07:30, 11:00-11:30, 15:00-15:30",
    }
    async with faked(tmp_path, {row["wire_address"]: row["raw_u16"] for row in rows}) as (device, _):
        assert await shown(device, expected) == expected
        paths = {point.register: point.path for point in device.map.served.values() if not point.derived}
        captured = await shown(device, [paths[row["pnu"]] for row in rows])
        assert [path for path, value in captured.items() if isinstance(value, Status)] == []


async def test_a_write_refreshes_what_it_moves(tmp_path):
    unit, slow = Controller(), "poll: {alarm: 1h, live: 1h, setting: 1h}\n"
    async with bridged(tmp_path, unit, "Circuit1", "Circuit2", head=slow) as (device, _):
        paths = ("Circuit1.HeatCurve.FlowAtMinus30", "Circuit1.Mode", "Circuit2.Mode")
        assert [await good_value(device, path) for path in (*paths, "Circuit1.HeatCurve.Slope")] == [75, 1, 1, 1]
        await write(device, "Circuit1.HeatCurve.Slope", 1.4)
        await write(device, "Circuit1.Mode", 0)
        assert [reading(device, path).value for path in paths] == [*unit.words(11400, 1), 0, 0] != [75, 0, 0]
        await write(device, "Circuit2.Mode", 2)
        assert [reading(device, path).value for path in paths[1:]] == [1, 2]


@pytest.mark.parametrize("kind", [TcpServer, PtyServer])
async def test_mbpoll_reads_the_simulator(kind):
    require(shutil.which("mbpoll"), "mbpoll")
    async with kind(SimulatedLine([Controller()])) as server:
        tcp = kind is TcpServer
        link = ["-p", str(server.port), "127.0.0.1"] if tcp else ["-m", "rtu", "-b", "38400", "-P", "none", server.path]

        async def mbpoll(first, count):
            command = ["mbpoll", "-1", "-o", "10", "-r", str(first), "-c", str(count), *link]
            done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=60)
            return done.stdout.split() + done.stderr.splitlines()

        assert (await mbpoll(11180, 2))[-4:] == ["[11180]:", "200", "[11181]:", "160"]
        await eventually(lambda: not tcp or not server.clients)
        assert "Illegal data address" in (await mbpoll(11187, 3))[-1]
