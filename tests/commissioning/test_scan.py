import asyncio
import contextlib
import socket
import sys

import pytest

from opcbridge.commissioning.scan import candidates
from opcbridge.commissioning.scan.candidates import SerialOptions, wires
from opcbridge.modbus.links import SerialLink, Wire
from opcbridge.simulator.line import RtuResponder, SimulatedLine, TcpResponder
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import PtyServer, TcpServer
from opcbridge.simulator.unit import SimulatedUnit
from opcbridge.site.loader import load_site
from tests.commissioning.bench import heard_by, press_ctrl_c, writes
from tests.support.plant import free_port, running_bridge
from tests.support.waiting import eventually

MIXED = {1: "ecl310", 3: "comfoair-xl", 5: "ecl220-p266", 6: "ecl120-a131", 7: "eca71", 165: "eim336", 240: "ekd316"}
needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def stranger(address):
    unit = SimulatedUnit(address)
    unit.registers = {1: 2301, 2: 50}
    return unit


def maps_of(result):
    return {device["unit"]: device["map"] for device in result.json["devices"]}


def host(bench, line, rtu=False):
    return f"127.0.0.1:{bench.enter(TcpServer(line, rtu=rtu)).port}"


@contextlib.asynccontextmanager
async def raw_server(receiver_for):
    """`receiver_for` gets a function that sends, and returns one that takes what arrives."""

    class Client(asyncio.Protocol):
        def connection_made(self, transport):
            self.receive = receiver_for(lambda data: transport.is_closing() or transport.write(data))

        def data_received(self, data):
            self.receive(data)

    server = await asyncio.get_running_loop().create_server(Client, "127.0.0.1", 0)
    with contextlib.closing(server):
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


@pytest.fixture
def few_addresses(monkeypatch):
    monkeypatch.setattr("opcbridge.commissioning.scan.search.ADDRESSES", range(1, 13))


@pytest.mark.parametrize("link", [pytest.param("serial", marks=needs_pty), "tcp", "rtu_over_tcp"])
def test_a_mixed_line_gives_a_site_file_that_runs_unchanged(bench, few_addresses, link):
    line = SimulatedLine([*(simulated(model, unit) for unit, model in MIXED.items()), stranger(9)])
    heard = [heard_by(unit) for unit in line.units]
    target = bench.enter(PtyServer(line)).path if link == "serial" else host(bench, line, link != "tcp")
    result = bench.run("scan", target)
    assert (result.status, f"    {link}: {target}\n" in result.out) == (0, True)
    assert "# Unit 9 (not recognised)" in result.out
    assert not any(map(writes, heard))
    site = bench.folder / "site.yaml"
    site.write_text(result.out, "utf-8")
    assert {device.settings.unit: device.map.name for device in load_site(site).devices()} == MIXED
    bridge = bench.enter(running_bridge(site))
    bench.beside(eventually(lambda: all(device.presence.online for device in bridge.devices.values()))).result()


def test_every_address_is_tried_and_a_gateways_exception_is_no_device(bench):
    line = SimulatedLine([simulated("ekd316", 201)])
    answer = line.answer
    line.answer = lambda address, pdu: answer(address, pdu) or bytes([pdu[0] | 0x80, 11])
    result = bench.run("scan", host(bench, line), "--json")
    assert (maps_of(result), result.json["tried"]) == (
        {201: "ekd316"},
        [{"setting": "Modbus TCP", "units": "1-247,254-255"}],
    )


def test_a_device_behind_a_gateway_that_refuses_for_absent_units_is_found(bench, few_addresses):
    line = SimulatedLine([simulated("ekd316", 11)])
    answer = line.answer
    line.answer = lambda address, pdu: answer(address, pdu) or bytes([pdu[0] | 0x80, 4])
    assert maps_of(bench.run("scan", host(bench, line), "--json")) == {1: None, 11: "ekd316"}


@pytest.mark.parametrize("model", ["ecl310", "comfoair-xl", "eim336", None])
def test_a_device_that_answers_for_every_unit_is_listed_once(bench, model):
    unit = simulated(model, 17) if model else stranger(17)
    line = SimulatedLine([unit])
    line.answer = lambda _, pdu: unit.answer(pdu)
    result = bench.run("scan", host(bench, line), "--json")
    (device,) = result.json["devices"]
    assert (device["map"], device["every_unit"], device["unit"]) == (model, True, 17 if model else 1)
    assert (result.status, "first_register" in result.json["site_file"]) == (0 if model else 4, False)
    (bench.folder / "site.yaml").write_text(result.json["site_file"], "utf-8")
    assert len(list(load_site(bench.folder / "site.yaml").devices())) == bool(model)


def test_identical_controllers_are_not_taken_for_one(bench):
    line = SimulatedLine(simulated("ekd316", unit) for unit in range(1, 11))
    assert list(maps_of(bench.run("scan", host(bench, line), "--units", "1-10", "--json"))) == list(range(1, 11))


def test_a_lone_controller_is_listed_at_its_own_address_and_not_at_254(bench, few_addresses):
    result = bench.run("scan", host(bench, SimulatedLine([simulated("ecl310", 11)])), "--json")
    assert maps_of(result) == {11: "ecl310"}


def test_a_reply_that_comes_after_its_timeout_still_finds_the_device(bench):
    line = SimulatedLine([simulated("comfoair-xl", 2)])

    def slow(send):
        return TcpResponder(line, lambda data: asyncio.get_running_loop().call_later(0.15, send, data)).receive

    result = bench.run("scan", bench.enter(raw_server(slow)), "--units", "2-4", "--timeout", "10ms", "--json")
    assert maps_of(result) == {2: "comfoair-xl"}


def test_an_adapters_echo_is_no_device(bench):
    line = SimulatedLine([simulated("ekd316", 2)])

    def echoing(send):
        responder = RtuResponder(line, send)
        return lambda data: (send(data), responder.receive(data))

    result = bench.run("scan", bench.enter(raw_server(echoing)), "--units", "1-3", "--json")
    assert (maps_of(result), "noisy" in result.err) == ({2: "ekd316"}, False)


@needs_pty
def test_a_device_at_another_baud_rate_becomes_a_comment(bench, monkeypatch):
    lines = {38400: [simulated("ecl310", 1), simulated("ecl120-a130", 5)], 19200: [simulated("ekd316", 240)]}
    ports = {baud: bench.enter(PtyServer(SimulatedLine(units))).path for baud, units in lines.items()}
    # A pseudo-terminal has no speed and no parity, so each rate gets one of its own.
    real = SerialLink._open_port
    monkeypatch.setattr(
        SerialLink, "_open_port", lambda link: real(SerialLink(ports[link.wire.baud], Wire(9600, "none")))
    )
    out = bench.run("scan", ports[38400], "--units", "1,5,240").out
    assert "baud: 38400\n    parity: even" in out
    assert "answers at 19200 8E1. Set it to 38400 8E1" in out
    assert "      # Unit240: {map: ekd316, unit: 240}" in out


def test_ctrl_c_prints_what_has_been_found(bench):
    line = SimulatedLine([simulated("ekd316", 240)])
    answer = line.answer
    line.answer = lambda address, pdu: press_ctrl_c() if address == 6 else answer(address, pdu)
    result = bench.run("scan", host(bench, line))
    assert (result.status, "Unit240: {map: ekd316, unit: 240}" in result.out) == (130, True)
    assert "interrupted" in result.out


@needs_pty
def test_silence_gets_advice_and_no_site_file(bench):
    result = bench.run(
        "scan", bench.enter(PtyServer(SimulatedLine([]))).path, "--units", "1", "--timeout", "5ms", "--baud", "9600"
    )
    assert (result.status, result.out) == (3, "")
    assert "Swap the two data wires" in result.err
    assert "could not be opened with 9600 8E1" in result.err


def test_a_port_or_host_that_is_not_there_is_named(bench):
    port, refusing = bench.run("scan", bench.folder / "ttyUSB9"), bench.run("scan", f"127.0.0.1:{free_port()}")
    assert (port.status, "plugged in" in port.err) == (3, True)
    assert (refusing.status, "connection refused" in refusing.err) == (3, True)


def test_a_controller_that_has_its_one_client_already_is_explained(bench):
    server = bench.enter(TcpServer(SimulatedLine([simulated("ecl310", 1)])))
    with socket.create_connection(("127.0.0.1", server.port)):
        result = bench.run("scan", f"127.0.0.1:{server.port}")
    assert (result.status, "only one client" in result.err) == (3, True)


@pytest.mark.parametrize(
    "arguments", [[], ["127.0.0.1:9", "--units", "0-5"], ["127.0.0.0/8"], ["127.0.0.1:9", "--timeout", "5"]]
)
def test_there_is_no_default_target_and_bad_options_scan_nothing(bench, arguments):
    result = bench.run("scan", *arguments)
    assert (result.status, result.out, "tried" in result.err) == (1 if arguments else 2, "", False)


def test_factory_settings_and_addresses_come_first():
    assert wires(SerialOptions())[:2] == [(Wire(38400, "even", 1), True), (Wire(19200, "even", 1), True)]
    assert [wire for wire, _ in wires(SerialOptions([4800], "none"))] == [Wire(4800, "none", 2), Wire(4800, "none", 1)]
    assert candidates.likely_addresses(SerialLink("COM3", Wire()))[:5] == [1, 5, 164, 165, 240]
