"""Links that close, vanish and return, and writes that go once or not at all."""

import asyncio
import logging
from time import monotonic

import pytest
import serial

from opcbridge.modbus import connection, requests
from opcbridge.modbus.errors import LinkLost, NoReply, NotSent, TooLate
from opcbridge.modbus.scheduler import Priority
from tests.modbus.rig import Rig, outcome
from tests.support.fake_line import KINDS, answer, hang_up, is_write, rtu, unanswered, unheard
from tests.support.waiting import eventually

SOCKETS = KINDS[:2]
FOR_EVER = 1000
needs_pty = pytest.mark.skipif("serial" not in KINDS, reason="no pseudo-terminals")


async def until_it_answers(rig):
    await eventually(lambda: not rig.bus.fault or rig.bus.connection.line)
    return await rig.read(1)


@pytest.mark.parametrize("kind", KINDS)
async def test_an_unanswered_write_is_not_repeated(rig_on, kind):
    rig = await rig_on(kind)
    rig.line.inject(unanswered, is_write)
    with pytest.raises(NoReply):
        await rig.write(1, 5)
    assert await rig.read(1) == [5]
    assert len(rig.line.writes) == 1


@pytest.mark.parametrize("kind", SOCKETS)
async def test_a_write_is_not_repeated_across_a_reconnect(rig_on, kind):
    rig = await rig_on(kind, timeout=FOR_EVER)
    rig.line.inject(hang_up, is_write)
    with pytest.raises(LinkLost):
        await rig.write(1, 5)
    assert await rig.read(1) == [1001]
    assert (len(rig.line.writes), rig.line.connections) == (1, 2)


@pytest.mark.parametrize("kind", KINDS)
async def test_an_unplugged_link_fails_at_once_and_delivers_nothing_when_it_returns(rig_on, kind):
    rig = await rig_on(kind, timeout=FOR_EVER)
    await rig.read(0)
    rig.line.inject(unheard)
    in_flight = asyncio.create_task(outcome(rig.read(0, 2)))
    await eventually(lambda: not rig.line.faults_left)
    queued = asyncio.create_task(outcome(rig.write(1, 5)))
    await asyncio.sleep(0)
    rig.line.unplug()
    assert isinstance(await in_flight, NoReply | NotSent)
    assert isinstance(await queued, NotSent)
    with pytest.raises(NotSent, match="cannot"):
        await rig.write(1, 6)
    await rig.line.plug_in()
    assert await until_it_answers(rig) == [1001]
    assert not rig.line.writes


async def test_a_write_that_misses_its_deadline_or_is_cancelled_is_never_sent(rig_on):
    rig = await rig_on("tcp", timeout=FOR_EVER)
    await rig.read(0)
    rig.line.inject(unheard)
    slow = asyncio.create_task(rig.read(0))
    await eventually(lambda: not rig.line.faults_left)
    cancelled = asyncio.create_task(rig.write(2, 5))
    with pytest.raises(TooLate):
        await rig.write(1, 5, deadline=monotonic() + 0.02)
    cancelled.cancel()
    answer(rig.line.heard[-1])
    await slow
    assert await rig.read(1, 2) == [1001, 1002]
    assert not rig.line.writes


@pytest.mark.parametrize("kind", SOCKETS)
async def test_a_write_that_may_be_stuck_in_the_link_is_dropped_with_the_connection(rig_on, kind):
    rig = await rig_on(kind)
    rig.line.inject(unheard, is_write)
    # The read that goes before a connection's first write is answered after `asked_at`, and proves nothing.
    await outcome(rig.write(1, 5))
    rig.bus.withdraw()
    await eventually(lambda: rig.line.connections == 2)
    assert rig.bus.fault is None


async def test_a_write_that_the_link_has_passed_on_costs_no_connection(rig_on):
    rig = await rig_on("tcp")
    rig.line.inject(unheard, is_write)
    await outcome(rig.write(1, 5))
    await rig.read(1, unit=2)
    rig.bus.withdraw()
    await rig.read(1)
    assert rig.line.connections == 1


@pytest.mark.parametrize("kind", KINDS)
async def test_a_dead_unit_does_not_close_the_shared_link(rig_on, kind):
    rig = await rig_on(kind)
    rig.line.units[2].alive = False
    for _ in range(4):
        rig.bus.timeout = 0.01
        assert isinstance(await outcome(rig.read(1, unit=2)), NoReply)
        rig.bus.timeout = 5
        assert await rig.read(1) == [1001]
    assert rig.bus.connection.opened == 1


@pytest.mark.parametrize("kind", KINDS)
async def test_a_failed_first_connect_is_tried_again_and_logged_once(rig_on, kind, caplog):
    line = (first := await rig_on(kind)).line
    await first.bus.stop()
    line.unplug()
    rig, tries = Rig(line, timeout=5), []
    rig.bus.on_link.append(lambda: tries.append(rig.bus.fault))
    rig.bus.start()
    await eventually(lambda: len(tries) >= 3)
    await line.plug_in()
    assert await until_it_answers(rig) == [1001]
    await rig.bus.stop()
    (warning,) = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert ("no such file" if kind == "serial" else "refused") in warning


@pytest.mark.parametrize("kind", SOCKETS)
async def test_a_write_survives_a_device_that_ignores_a_connection_s_first_request(rig_on, kind):
    rig = await rig_on(kind)
    rig.line.inject(unheard)
    await rig.write(1, 5)
    assert (rig.holding[1], len(rig.line.writes)) == (5, 1)


async def test_a_controller_that_serves_another_client_is_named_in_the_log(rig_on, caplog):
    rig = await rig_on("tcp", timeout=FOR_EVER)
    rig.line.usual = hang_up

    async def refused_four_times():
        return isinstance(await outcome(rig.read(1)), NoReply | NotSent) and rig.line.connections >= 4

    await eventually(refused_four_times)
    assert caplog.text.count("is another client connected?") == 1
    rig.line.usual = answer
    await eventually(lambda: rig.bus.connection.line)
    assert await rig.read(1) == [1001]
    assert rig.bus.fault is None


async def test_idle_connections_may_be_closed_again_and_again_without_a_fault(rig_on, caplog):
    rig = await rig_on("tcp", timeout=5)
    rig.line.idle_close = 0.15
    await rig.read(1)
    await eventually(lambda: rig.line.connections >= 4)
    assert await rig.read(1) == [1001]
    assert (rig.bus.connection.last_fault, caplog.text) == ("", "")


async def test_a_read_that_crosses_an_idle_close_is_asked_again(rig_on):
    rig = await rig_on("tcp", timeout=5)
    await rig.read(1)
    rig.line.hang_up()
    await eventually(lambda: rig.bus.connection.opened == 2)
    rig.line.inject(hang_up)
    assert await rig.read(2) == [1002]
    assert rig.bus.connection.last_fault == ""


async def test_a_connection_that_has_gone_deaf_is_opened_anew(rig_on, monkeypatch):
    monkeypatch.setattr(connection, "_GONE_DEAF", 0.05)
    rig = await rig_on("tcp")
    await rig.read(1)
    rig.line.usual = lambda turn: turn.connection > 1 and answer(turn)
    rig.units[1].asleep = True

    async def answered():
        return await outcome(rig.read(1)) == [1001]

    await eventually(answered)
    assert rig.line.connections == 2


async def test_rtu_frames_on_a_modbus_tcp_bus_are_named_as_the_cause(rig_on):
    rig = await rig_on("tcp", timeout=5)
    rig.line.usual = lambda turn: turn.line.send(rtu(1, turn.execute()))
    await outcome(rig.read(1))
    assert "rtu_over_tcp" in rig.bus.connection.last_fault


async def test_half_a_tcp_reply_does_not_swallow_the_next(rig_on):
    rig = await rig_on("tcp")
    await rig.read(0)
    rig.line.inject(lambda turn: turn.line.send(turn.frame(turn.execute())[:-3]))
    assert await rig.read(1, 2) == [1001, 1002]


@needs_pty
async def test_a_port_that_refuses_parity_says_so(rig_on):
    rig = await rig_on("serial", parity="even")
    assert "does not take these settings" in await eventually(lambda: rig.bus.fault)


@needs_pty
async def test_a_port_has_one_master(rig_on):
    rig = await rig_on("serial", timeout=5)
    await rig.read(1)
    with pytest.raises(serial.SerialException, match="lock"):
        serial.Serial(rig.line.path, exclusive=True)
    await rig.bus.stop()
    with serial.Serial(rig.line.path, exclusive=True):
        rig.bus.start()
        assert "another program is using the port" in await eventually(lambda: rig.bus.fault)


@pytest.mark.parametrize("kind", KINDS)
async def test_stopping_fails_what_waits_and_leaves_no_task(rig_on, kind):
    before = len(asyncio.all_tasks())
    rig = await rig_on(kind, timeout=FOR_EVER)
    rig.line.usual = unheard
    waiting = asyncio.gather(rig.read(1), rig.read(2, unit=2), return_exceptions=True)
    await eventually(lambda: rig.line.heard)
    await rig.bus.stop()
    assert [type(error) for error in await waiting] == [NotSent, NotSent]
    assert len(asyncio.all_tasks()) == before


@pytest.mark.parametrize("kind", KINDS[1:])
async def test_three_and_a_half_characters_of_silence_go_before_each_request(rig_on, kind):
    rig = await rig_on(kind, timeout=5, baud=2400)
    await asyncio.gather(*(rig.read(address, unit=1 + address % 2) for address in range(5)))
    assert min(turn.silence for turn in rig.line.heard) >= 3.5 * 11 / 2400


async def test_the_site_s_request_gap_is_kept(rig_on):
    rig = await rig_on("tcp", timeout=5, request_gap=0.03)
    await asyncio.gather(*(rig.read(address) for address in range(3)))
    assert min(turn.silence for turn in rig.line.heard) >= 0.03


@pytest.mark.parametrize("kind", KINDS)
async def test_a_broadcast_is_followed_by_the_turnaround_delay(rig_on, kind):
    rig = await rig_on(kind, timeout=5)
    await rig.read(1)
    before = monotonic()
    await rig.bus.broadcast(requests.write_register(1, 5))
    await rig.read(1)
    broadcast, following = rig.line.heard[1:]
    assert (broadcast.unit, broadcast.pdu) == (0, b"\6\0\1\0\5")
    assert following.time - before >= 0.2


async def test_a_write_waits_only_for_the_transaction_in_flight(rig_on):
    rig = await rig_on("rtu_over_tcp", timeout=FOR_EVER)
    await rig.read(0)
    rig.line.inject(unheard)
    reads = asyncio.gather(*(rig.read(1, priority=priority) for priority in list(Priority)[1:] * 3))
    await eventually(lambda: not rig.line.faults_left)
    write = asyncio.create_task(rig.write(9, 5))
    await asyncio.sleep(0)
    answer(rig.line.heard[-1])
    await asyncio.gather(reads, write)
    assert rig.line.heard[2].writes
