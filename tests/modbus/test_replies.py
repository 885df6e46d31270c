"""Only the one true reply answers a request."""

import pytest

from opcbridge.modbus import master, requests
from opcbridge.modbus.errors import NoPath, NoReply, NotSent, Rejected
from opcbridge.modbus.scheduler import Priority
from tests.modbus.rig import outcome
from tests.support.fake_line import KINDS, RTU_KINDS, answer, exception, is_write, late, rtu, unheard

FRAMINGS = KINDS[:2]


@pytest.mark.parametrize("kind", KINDS)
async def test_reads_and_writes_reach_the_right_unit_and_register(rig_on, kind):
    rig = await rig_on(kind, timeout=5)
    await rig.write(7, 0xBEEF)
    await rig.bus.transact(rig.units[1], requests.write_registers(8, b"\0\1\0\2"), Priority.WRITE)
    assert await rig.read(6, 4) == [1006, 0xBEEF, 1, 2]
    assert await rig.read(7, unit=2) == [2007]


@pytest.mark.parametrize("kind", KINDS)
async def test_a_late_reply_is_not_taken_for_the_next_one(rig_on, kind):
    rig = await rig_on(kind)
    rig.line.inject(late)
    with pytest.raises(NoReply):
        await rig.read(1)
    assert [await rig.read(address) for address in (2, 3, 1)] == [[1002], [1003], [1001]]


async def test_after_a_miss_the_line_stays_silent_and_another_length_is_asked_first(rig_on):
    rig = await rig_on("rtu_over_tcp")
    rig.line.inject(unheard)
    await outcome(rig.read(1, 4))
    await rig.read(10, 4)
    assert [len(turn.addresses) for turn in rig.line.heard] == [4, 3, 4]
    missed, following = list(rig.bus.recent)[:2]
    assert following.time - missed.time >= 0.9 * rig.bus.timeout / 2


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_a_unit_that_stays_one_reply_behind_gives_no_wrong_value(rig_on, kind):
    rig = await rig_on(kind, timeout=0.02)
    rig.line.usual = late
    for address in range(3):
        assert isinstance(await outcome(rig.read(address)), NoReply)
    rig.line.usual, rig.bus.timeout = answer, 0.2
    assert await rig.read(9) == [1009]


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_several_late_replies_that_come_together_are_all_passed_over(rig_on, kind):
    rig, replies = await rig_on(kind, timeout=0.02), []
    rig.line.inject(lambda turn: replies.append(turn.frame(turn.execute())), times=3)
    for address in range(3):
        assert isinstance(await outcome(rig.read(address)), NoReply)
    rig.line.held, rig.bus.timeout = b"".join(replies), 1
    assert [await rig.read(address) for address in (8, 9)] == [[1008], [1009]]


@pytest.mark.parametrize("kind", FRAMINGS)
@pytest.mark.parametrize("then", [answer, late])
async def test_a_late_exception_does_not_refuse_a_register_that_exists(rig_on, kind, then):
    rig = await rig_on(kind)
    await rig.read(0)
    rig.line.inject(late)
    rig.line.inject(then)
    assert isinstance(await outcome(rig.read(500, 2)), NoReply)
    result = await outcome(rig.read(5, 3))
    assert result == [1005, 1006, 1007] or (then is late and isinstance(result, NoReply))
    assert await rig.read(20, 3) == [1020, 1021, 1022]


async def test_a_unit_with_only_exceptions_to_give_is_still_heard_after_a_miss(rig_on):
    rig = await rig_on("rtu_over_tcp")
    rig.line.inject(unheard)
    await outcome(rig.read(500))
    assert isinstance(await outcome(rig.read(500)), Rejected)
    rig.bus.timeout = 1000
    for _ in range(3):
        assert isinstance(await outcome(rig.read(500)), Rejected)
    assert await rig.read(4) == [1004]


@pytest.mark.parametrize("kind", KINDS)
async def test_a_late_write_echo_does_not_confirm_the_next_write(rig_on, kind):
    rig = await rig_on(kind)
    echoes = []
    rig.line.inject(lambda turn: echoes.append(turn.frame(turn.execute())), is_write)
    rig.line.inject(unheard, is_write)
    assert isinstance(await outcome(rig.write(1, 5)), NoReply)
    rig.line.held = echoes[0]
    assert isinstance(await outcome(rig.write(1, 5)), NoReply)
    assert len(rig.line.writes) == 2


WRONG_READS = {
    "too few bytes": lambda turn: turn.reply(b"\3\2\0\1"),
    "too many bytes": lambda turn: turn.reply(b"\3\6" + bytes(6)),
    "a count that is not the data's": lambda turn: turn.reply(b"\3\4" + bytes(6)),
    "another function": lambda turn: turn.reply(b"\4" + turn.execute()[1:]),
    "another function's exception": lambda turn: turn.reply(b"\x84\2"),
    "another unit": lambda turn: turn.reply(turn.execute(), unit=2),
}


@pytest.mark.parametrize("kind", FRAMINGS)
@pytest.mark.parametrize("fault", WRONG_READS)
async def test_a_reply_of_the_wrong_shape_is_a_miss(rig_on, kind, fault):
    rig = await rig_on(kind, timeout=0.04)
    rig.line.inject(WRONG_READS[fault])
    with pytest.raises(NoReply):
        await rig.read(0, 2)
    rig.bus.timeout = 5
    assert await rig.read(2, 3) == [1002, 1003, 1004]


async def test_a_reply_with_a_flipped_bit_is_a_miss(rig_on):
    rig = await rig_on("rtu_over_tcp")
    rig.line.inject(lambda turn: turn.line.send(rtu(1, b"\3\2\0\1").replace(b"\2\0\1", b"\2\0\3")))
    with pytest.raises(NoReply):
        await rig.read(0)


@pytest.mark.parametrize("kind", FRAMINGS)
@pytest.mark.parametrize("echo", [b"\6\0\1\0\6", b"\6\0\2\0\5"])
async def test_a_write_with_the_wrong_echo_is_not_confirmed(rig_on, kind, echo):
    rig = await rig_on(kind)
    rig.line.inject(lambda turn: turn.reply(echo), is_write)
    with pytest.raises(NoReply):
        await rig.write(1, 5)


@pytest.mark.parametrize("kind", KINDS)
async def test_a_reply_that_comes_a_byte_at_a_time_is_put_together(rig_on, kind):
    rig = await rig_on(kind, timeout=5)
    rig.line.usual = lambda turn: turn.line.trickle(turn.frame(turn.execute()))
    await rig.write(3, 9)
    assert await rig.read(2, 3) == [1002, 9, 1004]


@pytest.mark.parametrize("kind", RTU_KINDS)
@pytest.mark.parametrize("noise", [b"\0", b"\xff", b"\0\xff\1"])
async def test_noise_around_a_frame_does_not_lose_it(rig_on, kind, noise):
    rig = await rig_on(kind, timeout=5)
    rig.line.usual = lambda turn: turn.line.send(noise + turn.frame(turn.execute()) + noise)
    await rig.write(3, 9)
    assert await rig.read(3) == [9]
    assert rig.bus.misses == 0


@pytest.mark.parametrize("kind", KINDS)
async def test_unsolicited_frames_are_passed_over(rig_on, kind):
    def chatter(turn):
        turn.reply(b"\3\2\x66\x66", unit=2)
        turn.reply(b"\6\0\1\0\1")
        answer(turn)

    rig = await rig_on(kind, timeout=5)
    rig.line.usual = chatter
    assert [await rig.read(address) for address in (1, 2)] == [[1001], [1002]]


async def test_what_a_converter_kept_from_before_the_connection_answers_nothing(rig_on, monkeypatch):
    monkeypatch.setattr(master, "_DRAIN", 0.3)
    rig = await rig_on("rtu_over_tcp", timeout=5)
    rig.line.on_connect = lambda: rig.line.later(0.01, rig.line.send, rtu(1, b"\3\2\x66\x66"))
    rig.line.usual = lambda turn: turn.line.later(0.03, answer, turn)
    assert await rig.read(1) == [1001]


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_unit_254_takes_the_reply_from_the_real_address(rig_on, kind):
    rig = await rig_on(kind, timeout=5)
    rig.line.usual = lambda turn: turn.reply(rig.line.units[1].answer(turn.pdu), unit=5)
    await rig.write(3, 9, unit=254)
    assert await rig.read(3, unit=254) == [9]


async def test_a_busy_unit_is_asked_again_for_a_read_but_not_for_a_write(rig_on):
    rig = await rig_on("tcp", timeout=5)
    rig.line.inject(exception(6))
    assert await rig.read(1) == [1001]
    rig.line.inject(exception(6))
    with pytest.raises(Rejected, match="busy"):
        await rig.write(1, 5)
    assert len(rig.line.writes) == 1


@pytest.mark.parametrize(("code", "error"), [(10, NoPath), (11, NoReply)])
async def test_a_gateway_exception_is_a_miss_and_not_the_device_s_answer(rig_on, code, error):
    rig = await rig_on("tcp", timeout=5)
    rig.line.usual = exception(code)
    with pytest.raises(error, match=f"exception {code}"):
        await rig.read(1)
    with pytest.raises(NotSent):
        await rig.write(1, 5)
    assert (rig.units[1].exceptions, rig.line.writes, rig.line.connections) == (0, [], 1)


def split_echo(line):
    """The echo and then the reply, all a byte at a time."""
    sent = []
    line.echo = sent.append
    line.usual = lambda turn: line.trickle(sent.pop() + (turn.frame(pdu) if (pdu := turn.execute()) else b""))


def whole_echo(line):
    line.echo = line.send


@pytest.mark.parametrize("kind", RTU_KINDS)
@pytest.mark.parametrize("adapter", [whole_echo, split_echo])
async def test_an_adapter_s_echo_is_never_the_reply(rig_on, kind, adapter):
    rig = await rig_on(kind, timeout=5)
    adapter(rig.line)
    await rig.write(3, 9)
    assert await rig.read(3) == [9]
    with pytest.raises(Rejected):
        await rig.write(500, 9)
    rig.line.units[1].alive, rig.bus.timeout = False, 0.05
    with pytest.raises(NoReply):
        await rig.write(3, 10)


@pytest.mark.parametrize("kind", RTU_KINDS)
@pytest.mark.parametrize("adapter", [whole_echo, split_echo])
async def test_an_echoing_adapter_with_nothing_attached_confirms_no_write(rig_on, kind, adapter):
    rig = await rig_on(kind, timeout=0.05)
    adapter(rig.line)
    rig.line.units[1].alive = False
    with pytest.raises(NotSent):
        await rig.write(3, 9)
    assert not rig.line.writes
