import contextlib

import pytest

from opcbridge.devices.known import layout
from opcbridge.devices.polling import connector, poller
from opcbridge.modbus import connection, master, pause
from tests.devices.bench import Bench
from tests.support.fake_line import FakeLine


@pytest.fixture
async def bench_on(tmp_path, monkeypatch):
    """Makes a Bench for the given FakeUnits, which get addresses from 1. The product's waits are shortened."""
    monkeypatch.setattr(master, "_DRAIN", 0)
    monkeypatch.setattr(pause, "_ROOM", (0, 0.01, 0.03, 0))
    monkeypatch.setattr(connection, "_FIRST_RETRY", 0.02)
    monkeypatch.setattr(layout, "RECHECK_LOST", 0.05)
    monkeypatch.setattr(poller, "_FIRST_RETRY", 0.02)
    monkeypatch.setattr(connector, "_FIRST_BACKOFF", 0.05)
    monkeypatch.setattr(connector, "_IDENTIFY_SPACING", 0.05)
    async with contextlib.AsyncExitStack() as stack:

        async def make(*units, kind="tcp", timeout=0.05, **wire):
            line = await stack.enter_async_context(FakeLine(kind, dict(enumerate(units, 1)), tmp_path))
            bench = Bench(line, tmp_path, timeout, **wire)
            stack.push_async_callback(bench.stop)
            return bench

        yield make
