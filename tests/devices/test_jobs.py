"""Actions: several writes as one change, put back after a failure."""

import asyncio

import pytest

from opcbridge.devices import job as jobs
from opcbridge.devices.catalog import Action, Argument
from opcbridge.devices.context import Caller
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import DataType, Role
from tests.devices.bench import result
from tests.support.fake_line import FakeUnit, answer, exception, is_write, unheard
from tests.support.plant import ENGINEER, reading, write
from tests.support.waiting import eventually

POINTS = "P: {register: 0, range: [0, 99], access: rw, repeat: {first: 0, count: 3, step: 1}}"
STEPS = [("P0", 11), ("P1", 12), ("P2", 13)]
BEFORE = {0: 1, 1: 2, 2: 3}


@pytest.fixture
async def plant(bench_on):
    bench = await bench_on(unit := FakeUnit(BEFORE), timeout=5)
    return bench, await bench.ready(POINTS), unit


async def apply(device, steps, **options):
    async def run(job):
        return str(await job.apply(steps, **options))

    return await device.call(Action("Apply", "", run), [], ENGINEER)


def sent(bench):
    return [(turn.addresses[0], turn.pdu[-1]) for turn in bench.line.writes]


def writing(address):
    return lambda turn: is_write(turn) and turn.addresses[0] == address


async def test_steps_go_in_order_and_those_that_change_nothing_are_skipped(plant):
    bench, device, _ = plant
    assert await apply(device, [("P2", 9), ("P1", 2), ("P0", 8), ("P2", 3)]) == "3"
    assert sent(bench) == [(2, 9), (0, 8), (2, 3)]
    assert (reading(device, "P0").value, reading(device, "Diagnostics.LastAction").value) == (8, "Apply: Good: 3")


async def test_one_bad_step_refuses_all_before_any_write(plant):
    bench, device, _ = plant
    assert await result(apply(device, [*STEPS, ("P2", 100)])) is Status.BadOutOfRange
    assert not bench.line.writes


async def test_a_refused_step_undoes_the_others_in_reverse(plant):
    bench, device, unit = plant
    bench.line.inject(exception(3), writing(2))
    with pytest.raises(Refused, match="holds what it did before") as refusal:
        await apply(device, STEPS)
    assert (refusal.value.status, unit.holding) == (Status.BadOutOfRange, BEFORE)
    assert sent(bench) == [(0, 11), (1, 12), (2, 13), (1, 2), (0, 1)]


async def test_steps_towards_a_safe_state_can_be_left_made(plant):
    bench, device, _ = plant
    bench.line.inject(exception(3), writing(1))
    with pytest.raises(Refused, match="now holds P0 = 11, P1 = 2, P2 = 3"):
        await apply(device, STEPS, undo=False)
    assert sent(bench) == [(0, 11), (1, 12)]


async def test_a_write_that_is_confirmed_but_not_kept_fails_the_action(plant):
    _, device, unit = plant
    unit.judge = lambda address, word: 2 if address == 1 else word
    assert await result(apply(device, STEPS)) is Status.BadDeviceFailure
    assert unit.holding == BEFORE


async def test_what_cannot_be_put_back_is_named(plant):
    _, device, unit = plant
    unit.judge = lambda _, word: word if word in (11, 12) else None
    with pytest.raises(Refused, match="now holds P0 = 11, P1 = 12, P2 = 3"):
        await apply(device, STEPS)
    assert reading(device, "P1").value == 12


@pytest.mark.parametrize("silent_for", [1, 4])
async def test_a_device_that_fails_halfway_is_put_back_when_it_returns(plant, silent_for):
    bench, device, unit = plant

    def fail(turn):
        exception(4)(turn)
        bench.line.inject(exception(11), times=silent_for)

    bench.line.inject(fail, writing(1))
    assert await result(apply(device, STEPS)) is Status.BadDeviceFailure
    assert (unit.holding, sent(bench)) == (BEFORE, [(0, 11), (1, 12), (0, 1)])


async def test_a_device_that_stays_away_is_said_to_be_unknown_and_gets_nothing_later(plant, monkeypatch):
    monkeypatch.setattr(jobs, "RECOVERY_WAIT", 0.05)
    bench, device, _ = plant
    bench.line.inject(lambda turn: turn.line.unplug(), writing(1))
    with pytest.raises(Refused, match=r"unknown\. Before, it held P0 = 1, P1 = 2, P2 = 3"):
        await apply(device, STEPS)
    await bench.line.plug_in()
    await eventually(lambda: reading(device, "P0").good)
    assert sent(bench) == [(0, 11), (1, 12)]


async def test_an_action_has_the_device_to_itself_and_outlives_its_caller_and_a_stop(plant):
    bench, device, _ = plant
    bench.line.inject(unheard, writing(0))
    caller = asyncio.create_task(apply(device, STEPS))
    await eventually(lambda: bench.line.writes)
    other = asyncio.create_task(result(write(device, "P0", 50)))
    await eventually(lambda: len(device.jobs) == 2)
    caller.cancel()
    stopping = asyncio.create_task(device.stop(None))
    await asyncio.sleep(0)
    answer(bench.line.writes[0])
    await stopping
    assert (sent(bench), await other) == ([(0, 11), (1, 12), (2, 13)], Status.BadInvalidState)


async def test_writes_are_refused_by_name_while_an_action_s_sequel_runs(plant):
    _, device, _ = plant
    finish = asyncio.Event()

    async def start(job):
        job.continue_with("an update", finish.wait)
        return "begun"

    await device.call(Action("Update", "", start), [], ENGINEER)
    with pytest.raises(Refused, match="an update is under way"):
        await write(device, "P0", 5)
    finish.set()
    await device.follow_up
    assert await result(write(device, "P0", 5)) is Status.Good


async def test_roles_and_arguments_are_checked_and_a_defect_frees_the_device(plant):
    _, device, _ = plant

    async def divide(job, by):
        return str(1 / by)

    action = Action("Divide", "", divide, (Argument("By", DataType.UInt16, ""),))
    calls = [([1], Caller("guest", Role.viewer)), *((given, ENGINEER) for given in ([], [1, 2], ["1"], [0], [1]))]
    assert [(await result(device.call(action, *call))).name for call in calls] == [
        "BadUserAccessDenied",
        "BadArgumentsMissing",
        "BadTooManyArguments",
        "BadTypeMismatch",
        "BadInternalError",
        "Good",
    ]
