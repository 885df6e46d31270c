"""A write or a call is never made after its client has given up on it."""

import asyncio
import contextlib
import signal
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from opcbridge.commissioning.names import select_one
from opcbridge.control.remote import RemoteAccess
from opcbridge.control.ticket import read_ticket
from opcbridge.maps.status import Refused
from opcbridge.site.loader import load_site
from tests.support.plant import Process
from tests.support.waiting import eventually
from tests.ua.rig import OPEN, RELOAD
from tests.ua.wire import names, node, refusal, writing

REFUSED = "BadNoCommunication"


def write(wire, value, hint=0):
    return wire.send("Write", hint, NodesToWrite=[writing("Meter.Count", value)])


def set_clock(wire, clock):
    fill_header = wire._setup_request_header

    def stamped(header, timeout):
        fill_header(header, timeout)
        header.Timestamp = clock()

    wire._setup_request_header = stamped
    return wire


async def without_timestamps(rig):
    return await set_clock(await rig.channel(), lambda: datetime(1601, 1, 1, tzinfo=UTC)).log_in()


@contextlib.contextmanager
def held(wire):
    """Collects what the client sends, as a network that is held up would."""
    data, transport = bytearray(), wire.transport
    wire.transport = type("Held", (), {"write": staticmethod(data.extend)})
    yield data
    wire.transport = transport


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
async def test_what_is_sent_to_a_stopped_bridge_is_made_only_if_its_sender_still_waits(bare_rig):
    rig = bare_rig
    await rig.lay_out(OPEN)
    bridge = await rig.exits.enter_async_context(Process("run", rig.site))
    rig.url, rig.server_der = bridge.url, None
    hasty, patient, fresh, closing, leaving = [await rig.client() for _ in range(5)]
    unstamped = await without_timestamps(rig)
    assert names(await write(fresh, 1)) == ["Good"]
    site = load_site(rig.site)
    remote = RemoteAccess(site, read_ticket(site.state_dir))

    # One command waits for the reply to its first read when the bridge stops.
    await eventually(lambda: rig.slow.polls)
    assert await fresh.write("Slow.Count", 1) == "Good"
    rig.line.flowing.clear()
    command = asyncio.create_task(remote.write(select_one(site, "Slow.Count"), 2))
    await asyncio.sleep(0.3)
    expiring = await rig.client(RequestedSessionTimeout=2000)

    bridge.process.send_signal(signal.SIGSTOP)
    await asyncio.sleep(0.1)
    rig.line.flowing.set()
    late = [write(hasty, 2, hint=1), write(hasty, 3), write(unstamped, 4)]
    late.append(hasty.send("Call", 1, MethodsToCall=[ua.CallMethodRequest(*map(node, RELOAD))]))
    revival, expired = expiring.read("Meter.Fixed"), write(expiring, 5, hint=60)
    awaited = write(patient, 6, hint=60)
    # Enough comes between the write and the close that the bridge does not see both at once.
    unanswered = [write(closing, 7, hint=60), write(leaving, 8, hint=60)]
    unanswered += [wire.read(*["Meter.Fixed"] * 1200) for wire in (closing, leaving) for _ in range(8)]
    unanswered.append(closing.send("CloseSession"))
    leaving.transport.close()
    await asyncio.sleep(10.2)
    bridge.process.send_signal(signal.SIGCONT)
    resumed = write(fresh, 9, hint=4)

    assert [names(results) for results in await asyncio.gather(*late, awaited, resumed)] == [[REFUSED]] * 4 + [
        ["Good"]
    ] * 2
    assert [await refusal(revival), await refusal(expired)] == ["BadSessionIdInvalid"] * 2
    with pytest.raises(Refused, match="nothing was written"):
        await command
    await asyncio.gather(*unanswered, return_exceptions=True)
    assert names(await write(unstamped, 10, hint=1)) == ["Good"]
    assert (sorted(value for _, value in rig.meter.written), rig.slow.written) == ([1, 6, 9, 10], [(2, 1)])
    refused = [record for record in rig.audit("write", "call") if record.result == REFUSED]
    assert sorted((record.target, record.new) for record in refused) == [
        (RELOAD[1], None),
        *[("Meter.Count", value) for value in (2, 3, 4, 7, 8)],
        ("Slow.Count", 2),
    ]
    assert all(record.detail.startswith("nothing was written") for record in refused)


async def test_a_blocked_event_loop_counts_like_a_stopped_process(rig):
    wire = await without_timestamps(rig)
    late = write(wire, 1, hint=0.5)
    time.sleep(0.6)
    assert (names(await late), rig.meter.written) == ([REFUSED], [])


async def test_a_write_that_is_held_up_in_the_network_is_refused_though_the_clock_is_hours_wrong(rig):
    wire = await set_clock(await rig.channel(), lambda: datetime.now(UTC) - timedelta(hours=5)).log_in()
    with held(wire) as data:
        writes = [write(wire, 1, hint=0.5), write(wire, 2, hint=30)]
    await asyncio.sleep(0.7)
    wire.transport.write(data)
    writes.append(write(wire, 3, hint=30))
    assert [names(results) for results in await asyncio.gather(*writes)] == [[REFUSED], ["Good"], ["Good"]]
    assert rig.meter.written == [(2, 2), (2, 3)]


async def test_a_write_that_arrives_in_pieces_is_as_old_as_its_first_piece(rig):
    wire = await without_timestamps(rig)
    with held(wire) as data:
        late = write(wire, 1, hint=0.5)
    wire.transport.write(data[:20])
    await asyncio.sleep(0.7)
    wire.transport.write(data[20:])
    assert (names(await late), rig.meter.written) == ([REFUSED], [])


async def test_the_time_behind_paused_reading_counts(rig):
    wire = await without_timestamps(rig)
    (channel,) = rig.server.channels
    channel.pause_writing()
    late = write(wire, 1, hint=0.5)
    await asyncio.sleep(0.7)
    channel.resume_writing()
    assert names(await late) == [REFUSED]
    await asyncio.sleep(0.3)
    assert (names(await write(wire, 2, hint=0.5)), rig.meter.written) == (["Good"], [(2, 2)])


async def test_a_queued_write_is_dropped_when_its_session_is_closed(rig):
    patient, closing = await rig.client(), await rig.client()
    rig.line.flowing.clear()
    first = asyncio.ensure_future(patient.write("Slow.Count", 1))
    await eventually(lambda: rig.slow.written)
    queued = asyncio.ensure_future(closing.write("Slow.Count", 2))
    await eventually(lambda: len(rig.server.bridge.devices["Slow"].jobs) == 2)
    await closing.send("CloseSession")
    rig.line.flowing.set()
    assert ([await first, await queued], rig.slow.written) == (["Good", REFUSED], [(2, 1)])


async def test_requests_that_waited_do_not_revive_a_session_that_timed_out_meanwhile(rig):
    wire = await rig.client(RequestedSessionTimeout=2000)
    requests = [wire.read("Meter.Fixed"), write(wire, 1, hint=60)]
    time.sleep(2.1)
    assert ([await refusal(request) for request in requests], rig.meter.written) == (["BadSessionIdInvalid"] * 2, [])
