import contextlib

import pytest

from opcbridge.modbus import connection, master, pause
from tests.modbus.rig import Rig, bank
from tests.support.fake_line import FakeLine


@pytest.fixture
async def rig_on(tmp_path, monkeypatch):
    """Makes a Rig with units 1 and 2 on a line of the given kind."""
    monkeypatch.setattr(master, "_DRAIN", 0)
    monkeypatch.setattr(pause, "_ROOM", (0, 0.01, 0.03, 0))
    monkeypatch.setattr(connection, "_FIRST_RETRY", 0.02)
    async with contextlib.AsyncExitStack() as stack:

        async def make(kind, **options):
            rig = Rig(await stack.enter_async_context(FakeLine(kind, {1: bank(1), 2: bank(2)}, tmp_path)), **options)
            rig.bus.start()
            stack.push_async_callback(rig.bus.stop)
            return rig

        yield make
