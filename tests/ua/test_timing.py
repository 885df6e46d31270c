"""How old a request is taken to be, for clients with all kinds of clocks."""

import pytest

from opcbridge.ua.transport import timing


class Client:
    """Has logged in with a few quick requests. `stamp` gives its clock's time for a true time."""

    def __init__(self, monkeypatch, stamp):
        self.now, self.stamp, self.clock = 1000.3, stamp, timing.ClientClock()
        monkeypatch.setattr(timing, "monotonic", lambda: self.now)
        for _ in range(3):
            self.age(after=0.002)

    def age(self, after, delay=0.0, stall=0.0):
        """Of a request that is read `after` the last one, `delay` after it was sent, and at the end of a `stall`."""
        self.now += after
        return self.now - self.clock.sent_at(self.stamp(self.now - delay), self.now - stall)


def about(seconds):
    return pytest.approx(seconds, abs=0.05)


@pytest.mark.parametrize("error", [0, -7200, 7200])
def test_a_delay_is_measured_however_wrong_the_clock_is(monkeypatch, error):
    client = Client(monkeypatch, lambda time: time + error)
    assert client.age(after=61, delay=60) == about(60)
    assert client.age(after=0.001, delay=60.002) == about(60), "stamped a little out of order"
    assert client.age(after=0.001, delay=20) == about(20)
    assert client.age(after=1) == about(0)


def test_requests_of_a_burst_with_one_timestamp_are_equally_old(monkeypatch):
    client = Client(monkeypatch, lambda time: round(time, 2))
    assert [client.age(after=31, delay=30), client.age(after=0, delay=30)] == [about(30)] * 2


def test_after_a_stall_the_timestamp_tells_old_requests_from_new_ones(monkeypatch):
    client = Client(monkeypatch, lambda time: time)
    assert [client.age(after=61, delay=59, stall=60), client.age(after=0, stall=60)] == [about(59), about(0)]


@pytest.mark.parametrize("stamp", [lambda _: 0, lambda time: time // 1, lambda time: time // 60 * 60])
def test_a_stopped_or_coarse_clock_shows_no_delay_and_hides_no_stall(monkeypatch, stamp):
    client = Client(monkeypatch, stamp)
    assert max(client.age(after=0.37 * (n % 40)) for n in range(200)) == about(0)
    assert client.age(after=31, delay=30, stall=30) >= 28


@pytest.mark.parametrize("step", [-3600, -7, 7, 3600])
def test_a_clock_that_is_set_is_followed_at_once(monkeypatch, step):
    client = Client(monkeypatch, lambda time: time)
    client.stamp = lambda time: time + step
    assert [client.age(after=5), client.age(after=21, delay=20)] == [about(0), about(20)]


@pytest.mark.parametrize("step", [-3600, 3600])
def test_a_clock_that_is_set_during_a_stall_makes_no_request_look_new(monkeypatch, step):
    client = Client(monkeypatch, lambda time: time)
    client.stamp = lambda time: time + step
    assert [client.age(after=61, delay=59, stall=60), client.age(after=0, delay=58, stall=60)] == [about(60)] * 2


def test_a_small_step_back_counts_as_a_delay_until_it_has_lasted(monkeypatch):
    client = Client(monkeypatch, lambda time: time)
    client.stamp = lambda time: time - 30
    assert [client.age(after) for after in (60, 6, 6, 1)] == [about(30), about(30), about(0), about(0)]


def test_a_growing_backlog_is_not_taken_for_a_slow_clock(monkeypatch):
    client = Client(monkeypatch, lambda time: time)
    assert [client.age(after=1, delay=n / 5) for n in range(100)][-1] == about(19.8)


def test_a_drifting_clock_is_followed(monkeypatch):
    client = Client(monkeypatch, lambda time: time * 0.999)
    assert max(client.age(after=5) for _ in range(5000)) == about(0)
