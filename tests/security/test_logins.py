import asyncio
import threading
from itertools import pairwise

import pytest
from argon2 import PasswordHasher, extract_parameters

from opcbridge.maps.variable import Role
from opcbridge.security import throttle
from opcbridge.security.users import Users

HERE, THERE = "127.0.0.1", "127.0.0.2"


class Time:
    def __init__(self):
        self.now = 0.0
        self.running = asyncio.Event()
        self.running.set()
        self.sleepers = 0

    async def sleep(self, seconds):
        end = self.now + seconds
        self.sleepers += 1
        await asyncio.sleep(0)
        await self.running.wait()
        self.now = max(self.now, end)


class Hasher(PasswordHasher):
    def __init__(self, time):
        super().__init__(time_cost=1, memory_cost=8, parallelism=1)
        self.time, self.times, self.hashes, self.threads = time, [], [], set()
        self.gate = threading.Event()
        self.gate.set()

    def verify(self, stored, password):
        self.times.append(self.time.now)
        self.hashes.append(stored)
        self.threads.add(threading.current_thread())
        self.gate.wait(60)
        return super().verify(stored, password)


@pytest.fixture
def time():
    return Time()


@pytest.fixture
def hasher(time):
    hasher = Hasher(time)
    yield hasher
    hasher.gate.set()


@pytest.fixture
def users(tmp_path, time, hasher):
    users = Users(tmp_path, hasher=hasher, clock=lambda: time.now, sleep=time.sleep)
    users.add("scada", Role.operator, "right")
    users.add("panel", Role.viewer, "right")
    return users


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.001)


async def fail(users, times, name="scada"):
    for _ in range(times):
        assert await users.authenticate(name, "wrong", HERE) is None


@pytest.mark.parametrize("name", ["scada", "nobody"])
async def test_delays_grow_to_a_cap_for_known_and_unknown_names_alike(users, hasher, name):
    await fail(users, 11, name)
    assert [b - a for a, b in pairwise(hasher.times)] == [0, 0, 0.5, 1, 2, 4, 8, 10, 10, 10]


async def test_an_unknown_name_costs_a_hash_of_the_same_strength(users, hasher):
    await fail(users, 1)
    await fail(users, 1, "nobody")
    real, decoy = hasher.hashes
    assert extract_parameters(real) == extract_parameters(decoy)
    with pytest.raises(Exception, match="does not match"):
        hasher.verify(decoy, "wrong")


async def test_the_right_password_waits_its_turn_and_clears_the_delay(users, time):
    await fail(users, 40)
    start = time.now
    assert await users.authenticate("scada", "right", HERE)
    assert await users.authenticate("scada", "right", HERE)
    assert time.now == start + 10


async def test_failures_are_forgotten(users, time):
    await fail(users, 10)
    time.now = start = time.now + 900
    await fail(users, 3)
    assert time.now == start


async def test_parallel_attempts_are_checked_no_faster(users, hasher):
    assert not any(await asyncio.gather(*(users.authenticate("scada", str(n), HERE) for n in range(500))))
    assert hasher.times == [0, 0, 0, 0.5, 1.5, 3.5, 7.5, 15.5]


async def test_parallel_right_logins_all_succeed(users, time):
    assert all(await asyncio.gather(*(users.authenticate("scada", "right", HERE) for _ in range(50))))
    assert time.now == 0


async def test_trying_many_names_is_slowed_despite_logins_in_between(users, time):
    for number in range(16):
        await fail(users, 1, f"guess{number}")
        assert await users.authenticate("panel", "right", HERE)
    assert time.now == 0.5 + 1 + 2 + 4 + 8 + 10 + 10


async def test_a_client_with_an_old_password_slows_nobody_else(users, time):
    await fail(users, 30)
    time.running.clear()
    time.sleepers = 0
    waiting = asyncio.create_task(users.authenticate("scada", "wrong", HERE))
    await until(lambda: time.sleepers)
    async with asyncio.timeout(60):
        assert await users.authenticate("panel", "right", HERE)
        assert await users.authenticate("scada", "right", THERE)
    time.running.set()
    assert await waiting is None


async def test_hanging_up_does_not_dodge_the_count(users, hasher, time):
    await fail(users, 2)
    hasher.gate.clear()
    attempt = asyncio.create_task(users.authenticate("scada", "wrong", HERE))
    await until(lambda: len(hasher.times) == 3)
    attempt.cancel()
    hasher.gate.set()
    await fail(users, 1)
    assert time.now == 0.5


async def test_a_flood_gets_two_threads_and_a_bounded_line(users, hasher):
    hasher.gate.clear()
    flood = [asyncio.create_task(users.authenticate("scada", "right", f"source{n}")) for n in range(300)]
    await until(lambda: len(hasher.times) == 2 and flood[-1].done())
    assert [attempt.result() for attempt in flood if attempt.done()] == [None] * 44
    hasher.gate.set()
    assert all(await asyncio.gather(*flood[:256]))
    assert len(hasher.threads - {threading.current_thread()}) == 2
    assert await users.authenticate("scada", "right", HERE)


async def test_a_few_flooding_addresses_leave_room_for_another(users, hasher):
    hasher.gate.clear()
    flood = [asyncio.create_task(users.authenticate("scada", "wrong", f"source{n % 8}")) for n in range(600)]
    honest = asyncio.create_task(users.authenticate("panel", "right", HERE))
    await until(flood[-1].done)
    hasher.gate.set()
    assert await honest
    assert not any(await asyncio.gather(*flood))


async def test_a_user_removed_during_the_check_does_not_get_in(users, hasher):
    hasher.gate.clear()
    attempt = asyncio.create_task(users.authenticate("scada", "right", HERE))
    await until(lambda: hasher.times)
    users.remove("scada")
    hasher.gate.set()
    assert await attempt is None


async def test_the_memory_of_failures_is_bounded(time):
    slowing = throttle.Throttle(lambda: time.now, time.sleep)

    async def wrong():
        return None

    for number in range(6000):
        await slowing.attempt(f"source{number}", "name", wrong)
    assert (len(slowing._records), slowing._queues) == (10_000, {})
