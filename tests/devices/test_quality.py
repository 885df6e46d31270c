"""The quality of a reading, as devices and links come and go."""

from itertools import pairwise

import pytest

from opcbridge.devices.family import Behaviour, Family
from opcbridge.devices.polling import connector
from opcbridge.maps.status import Refused, Status
from opcbridge.modbus import bus
from tests.devices.bench import UNCERTAIN, all_read, becomes, row
from tests.support.fake_line import KINDS, FakeUnit, answer, exception, late, touching, unheard
from tests.support.plant import reading, write
from tests.support.waiting import eventually

FRAMINGS = KINDS[:2]
GOOD, OFFLINE = Status.Good, Status.BadNoCommunication


def spread(count):
    """Points P0, P1... ten registers apart, so that each is a block, and a unit that holds 100, 101..."""
    points = f"P: {{register: 0, repeat: {{first: 0, count: {count}, step: 10}}}}"
    return points, FakeUnit({10 * index: 100 + index for index in range(count)})


async def test_a_point_waits_until_it_is_read(bench_on):
    bench = await bench_on(timeout=1000)
    device = bench.add(row(1))
    await eventually(lambda: bench.line.heard)
    assert reading(device, "P0")[:2] == (None, Status.BadWaitingForInitialData)


async def test_what_is_no_measurement_has_its_status_and_no_value(bench_on):
    bench = await bench_on(unit := FakeUnit({0: 19200, 1: 19200, 2: 0x7FC0, 3: 0, 4: 55, 5: 1}), timeout=5)
    points = """
        Open: {register: 0, sentinels: {19200: sensor_failure}}
        Reference: {register: 1, sentinels: {19200: out_of_service}}
        NotANumber: {register: 2, type: float32}
        Guarded: {register: 4, status: Fault}
        Fault: {register: 5}
        Missing: {register: 6}
        Command: {register: 7, access: w}
    """
    device = await bench.ready(points, live=0.02)
    expected = {
        "Open": Status.BadSensorFailure,
        "Reference": Status.BadOutOfService,
        "NotANumber": Status.BadSensorFailure,
        "Guarded": Status.BadSensorFailure,
        "Missing": Status.BadNotSupported,
        "Command": Status.BadNotReadable,
    }
    assert {path: reading(device, path)[:2] for path in expected} == {p: (None, s) for p, s in expected.items()}
    unit.holding.update({0: 21, 5: 0})
    await becomes(device, "Open", 21)
    assert bench.seen["D1.Guarded"][-1][:2] == (55, GOOD)
    assert not bench.line.reads_of(7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", [unheard, late])
async def test_one_miss_is_uncertain_with_the_last_value_and_its_time(bench_on, kind, fault):
    bench = await bench_on(FakeUnit({0: 7}), kind=kind, timeout=0.1)
    await bench.ready(row(1), live=0.02)
    last = reading(bench.segment.devices[0], "P0")
    bench.line.inject(fault)
    await eventually(lambda: len(bench.seen["D1.P0"]) == 3)
    assert [seen[:2] for seen in bench.seen["D1.P0"]] == [(7, GOOD), (7, UNCERTAIN), (7, GOOD)]
    assert 0 <= bench.seen["D1.P0"][1].time - last.time < bench.seen["D1.P0"][2].time - last.time - 0.1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("blocks", [1, 5])
async def test_three_misses_are_offline_after_uncertain_and_the_device_comes_back(bench_on, kind, blocks, caplog):
    points, unit = spread(blocks)
    bench = await bench_on(unit, kind=kind)
    device, misses = await bench.ready(points, live=0.02), []
    device.watch(device.catalog.variables["Diagnostics.Online"], lambda _: misses.append(device.unit.unanswered))
    unit.alive = False
    await becomes(device, "P0", OFFLINE)
    assert (misses, reading(device, "P0").value) == ([3], None)
    await eventually(lambda: device.unit.unanswered >= 4)
    unit.alive, unit.holding[0] = True, 5
    await all_read(device)
    for index in range(blocks):
        assert bench.statuses(f"D1.P{index}")[-3:] == [UNCERTAIN, OFFLINE, GOOD]
    assert bench.seen["D1.P0"][-1].value == 5
    assert caplog.text.count("does not answer") == 1


@pytest.mark.parametrize("kind", KINDS)
async def test_no_link_is_offline_without_waiting_for_a_poll(bench_on, kind, caplog):
    bench = await bench_on(unit := FakeUnit({0: 7}), FakeUnit({0: 7}), kind=kind, timeout=1000)
    device, _ = await bench.ready(row(1)), await bench.ready(row(1), unit=2)
    bench.line.unplug()
    await becomes(device, "P0", OFFLINE)
    unit.holding[0] = 8
    await bench.line.plug_in()
    await becomes(device, "P0", 8)
    assert [record.getMessage()[:16] for record in caplog.records] == ["bus Line: cannot"]


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_a_device_that_is_absent_at_start_is_found_when_it_comes(bench_on, kind):
    bench = await bench_on(kind=kind)
    device = bench.add(row(1))
    await becomes(device, "P0", OFFLINE)
    bench.line.units[1] = FakeUnit({0: 7})
    await becomes(device, "P0", 7)


async def test_a_link_that_is_down_at_start_is_offline_even_for_a_map_with_nothing_to_read(bench_on):
    bench = await bench_on(unit := FakeUnit({0: 7}), timeout=5)
    bench.line.unplug()
    await eventually(lambda: bench.bus.fault)
    device = bench.add("Command: {register: 0, access: w}")
    with pytest.raises(Refused, match="cannot connect"):
        await write(device, "Command", 1)
    await bench.line.plug_in()
    await becomes(device, "Diagnostics.Online", True)
    await write(device, "Command", 2)
    assert (unit.holding[0], bench.statuses("D1.Diagnostics.Online")) == (2, [GOOD])


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_an_ignored_first_request_shows_nowhere(bench_on, kind):
    bench = await bench_on(FakeUnit({0: 7}), kind=kind)
    bench.line.inject(unheard)
    await bench.ready(row(1))
    assert bench.statuses("D1.P0") == [GOOD]


async def test_a_dead_unit_is_backed_off_while_its_neighbour_is_polled(bench_on, monkeypatch):
    monkeypatch.setattr(connector, "LONGEST_BACKOFF", 0.4)
    bench = await bench_on(FakeUnit({0: 7}), timeout=0.03)
    await bench.ready(row(1), live=0.2)
    bench.add(row(1), unit=2, live=0.01)
    await bench.polls(0, 7, unit=2)
    waits = [later.time - earlier.time for earlier, later in pairwise(bench.line.reads_of(0, unit=2)[2:])]
    assert all(wait >= least for wait, least in zip(waits[1:], (0.1, 0.2, 0.4), strict=False))
    assert bench.line.connections == 1


async def test_a_flapping_unit_waits_longer_each_time(bench_on):
    bench = await bench_on(FakeUnit({0: 7}), FakeUnit({0: 7}), timeout=0.02)
    await bench.ready(row(1), unit=2)
    device = await bench.ready(row(1), live=0.01)
    for _ in range(4):
        bench.line.inject(unheard, times=3)
        await eventually(lambda: not bench.line.faults_left and not device.presence.misses)
        await all_read(device)
    changes = bench.seen["D1.Diagnostics.Online"]
    assert changes[-1].time - changes[-2].time >= 0.35


@pytest.mark.parametrize("code", [10, 11])
async def test_a_gateway_s_exceptions_mean_offline_and_not_a_missing_register(bench_on, code):
    bench = await bench_on(FakeUnit({0: 7}), timeout=5)
    device = await bench.ready(row(1), live=0.01)
    bench.line.usual = exception(code)
    await becomes(device, "P0", OFFLINE)
    assert f"exception {code}" in reading(device, "Diagnostics.LastError").value
    bench.line.usual = answer
    await becomes(device, "P0", 7)
    assert bench.statuses("D1.P0") == [GOOD, UNCERTAIN, OFFLINE, GOOD]


@pytest.mark.parametrize(("code", "first"), [(4, []), (6, [UNCERTAIN])])
async def test_a_failing_or_ever_busy_device_stays_online_and_is_logged_once(
    bench_on, monkeypatch, caplog, code, first
):
    monkeypatch.setattr(bus, "_BUSY_PAUSES", (0.001,))
    bench = await bench_on(FakeUnit({0: 7}), timeout=5)
    device = await bench.ready(row(1), live=0.01)
    bench.line.inject(exception(code), times=10)
    await eventually(lambda: not bench.line.faults_left)
    await becomes(device, "P0", 7)
    assert bench.statuses("D1.P0") == [GOOD, *first, Status.BadDeviceFailure, GOOD]
    assert len(caplog.records) == 1


@pytest.mark.parametrize("kind", FRAMINGS)
async def test_a_pause_between_requests_is_learned_with_no_setting(bench_on, kind, monkeypatch):
    monkeypatch.undo()
    (points, unit), (_, neighbour) = spread(3), spread(3)
    unit.pause = 0.02
    bench = await bench_on(unit, neighbour, kind=kind)
    await bench.ready(points, unit=2, live=0.01)
    device = await bench.ready(points, live=0.01)
    learned = len(bench.line.heard)
    await bench.polls(20, 3)
    assert all(turn.silence >= unit.pause for turn in bench.line.heard[learned:] if turn.unit == 1)
    assert OFFLINE not in bench.statuses("D1.P0")
    assert (reading(device, "P2").value, bench.segment.devices[0].unit.gap) == (102, 0)


async def test_one_register_that_gets_no_reply_goes_bad_alone_and_is_asked_ever_more_seldom(bench_on):
    points, unit = spread(2)
    bench = await bench_on(unit, timeout=0.02)
    bench.line.usual = lambda turn: touching(0)(turn) or answer(turn)
    device = bench.add(points, live=0.01)
    await becomes(device, "P0", OFFLINE)
    asked = len(bench.line.reads_of(0))
    await bench.polls(10, 20)
    assert len(bench.line.reads_of(0)) - asked < 5
    assert bench.statuses("D1.P1") == [GOOD]


async def test_a_device_that_is_not_what_the_site_says_serves_and_takes_nothing(bench_on):
    class Doubtful(Behaviour):
        fits = False

        async def identify(self):
            if not self.fits:
                raise Refused(Status.BadConfigurationError, "it is another model")
            return await super().identify()

    bench = await bench_on(FakeUnit({0: 7}), timeout=5)
    device = bench.add("P0: {register: 0, access: rw}", family=Family(behaviour=Doubtful))
    await becomes(device, "P0", Status.BadConfigurationError)
    with pytest.raises(Refused, match="another model"):
        await write(device, "P0", 1)
    assert (reading(device, "Diagnostics.Misconfigured").value, bench.line.heard) == (True, [])
    device.behaviour.fits = True
    await becomes(device, "P0", 7)
