"""A link that only seems to work is a fault, and each fault is named for what it is."""

import asyncio
import socket
import time

import pytest
import serial

from opcbridge.maps.status import Status
from opcbridge.modbus.links import LinkError, SerialLink, TcpLink, Wire
from tests.field.plant import all_good, last_error, link_of, map_of, meter_on, site_text, unit_with
from tests.support.fake_line import KINDS, FakeLine, answer, mbap, unheard
from tests.support.plant import reading, running_bridge, write, write_site
from tests.support.refusals import refusal
from tests.support.waiting import eventually


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("live", ["1s", "1h"])
async def test_a_tunnel_whose_far_end_is_dead(tmp_path, kind, live):
    async with meter_on(tmp_path, kind, unit_with(0), map_of(0, access="rw"), live=live) as (line, device, witness):
        await all_good(device, 0)
        line.usual, line.on_connect = unheard, lambda: line.later(0.2, line.hang_up)
        line.hang_up()
        # Sooner than the backstop, so it is the link's own state that says so.
        await eventually(lambda: reading(device, "R0").status is Status.BadNoCommunication, 9)
        assert "accepts the connection and then drops it" in last_error(device)
        assert (await refusal(write(device, "R0", 1))).status is Status.BadNoCommunication
        connections = line.connections
        await eventually(lambda: line.connections >= connections + 3)
        assert [seen.value for seen in witness.seen["Meter.Diagnostics.Online"]] == [True, False]
        assert [seen.value for seen in witness.seen["Bus:Line.Diagnostics.Online"]][-1:] == [False]
        line.usual, line.on_connect = answer, None
        await all_good(device, 0)


async def test_a_server_that_closes_after_every_reply_is_still_polled(tmp_path):
    async with meter_on(tmp_path, "tcp", unit := unit_with(0), map_of(0), lambda t: (answer(t), t.line.hang_up())) as p:
        for value in (5, 6, 7):
            unit.holding[0] = value
            await eventually(lambda value=value: reading(p[1], "R0")[:2] == (value, Status.Good))


async def test_a_slow_name_server_keeps_no_bus_down_and_delays_no_reconnection(tmp_path, monkeypatch):
    look_up, lookups = socket.getaddrinfo, []

    def slow(host, *arguments, **options):
        if host == "meter.test":
            lookups.append(host)
            time.sleep(4)
        return look_up("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    async with FakeLine("tcp", {1: unit_with(0)}) as line:
        text = site_text({"Line": (link_of(line, "meter.test"), {"Meter": "map: meter.yaml, unit: 1"})})
        async with running_bridge(write_site(tmp_path, text, meter=map_of(0))) as bridge:
            await all_good(bridge.devices["Meter"], 0)
            line.hang_up()
            await eventually(lambda: line.connections == 2, 3.5)
            assert (len(lookups), last_error(bridge.devices["Meter"])) == (2, "")


REJECTED = {
    ("tcp", "a reply came from unit 7"): lambda turn: turn.reply(turn.execute(), unit=7),
    ("rtu_over_tcp", "a reply came from unit 7"): lambda turn: turn.reply(turn.execute(), unit=7),
    ("tcp", "another request's transaction id"): lambda turn: turn.line.send(mbap(0, 1, turn.execute())),
    ("tcp", "does not fit the request"): lambda turn: turn.reply(b"\4\2\0\0"),
    ("rtu_over_tcp", "does not fit the request"): lambda turn: turn.reply(b"\4\2\0\0"),
    ("rtu_over_tcp", "Check the baud rate"): lambda turn: turn.line.send(b"\xfe\x80\0\xf8\x7e\x18"),
}


@pytest.mark.parametrize(("kind", "told"), REJECTED)
async def test_a_reply_that_is_rejected_is_not_called_no_reply(tmp_path, kind, told):
    async with meter_on(tmp_path, kind, unit_with(0), map_of(0), REJECTED[kind, told]) as (_, device, _):
        await eventually(lambda: last_error(device))
        assert told in last_error(device) and "no reply" not in last_error(device)


# The errors are built as Python's and pyserial's sources raise them on Windows, where these tests have not been run.
def windows_error(kind, number, winerror):
    error = kind(number, "The remote computer refused the network connection")
    error.winerror = winerror
    return error


@pytest.mark.parametrize(
    "error", [windows_error(ConnectionRefusedError, 22, 1225), windows_error(OSError, 22, 1225), OSError(10061, "")]
)
async def test_a_refused_connection_as_windows_reports_it(monkeypatch, error):
    async def refuse(*_):
        raise error

    monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", refuse)
    with pytest.raises(LinkError, match="connection refused"):
        await TcpLink("127.0.0.1", 502).open(asyncio.Protocol())


@pytest.mark.parametrize(
    ("cause", "told"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", "another program is using the port"),
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "there is no such port"),
    ],
)
async def test_a_com_port_that_cannot_be_opened_as_windows_reports_it(monkeypatch, cause, told):
    def refuse(*_, **__):
        raise serial.SerialException(f"could not open port 'COM3': {cause}")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(LinkError, match=told):
        await SerialLink("COM3", Wire()).open(asyncio.Protocol())


def test_a_com_port_is_one_place_however_it_is_spelled():
    assert len({SerialLink(port, Wire()).place for port in ("COM3", "com3", r"\\.\COM3", "COM30")}) == 2
