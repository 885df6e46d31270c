"""Simulated units behind a real bridge, with a record of their writes and a link that fails on cue."""

import asyncio
import contextlib
import struct

from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.servers import TcpServer
from tests.support.plant import QUICK_POLLS, bus_section, running_bridge, write_site
from tests.support.waiting import eventually

SLOW_POLLS = "poll: {alarm: 1h, live: 1h, setting: 1h}\n"
CUTS = ("request lost", "reply lost", "connection dropped", "unit gone")
"""After the first three the unit answers again. The last is a unit that confirms the write and then falls silent."""


class Bench(SimulatedLine):
    """Use as an async context manager. Each keyword is a device: its simulated unit, and its settings in the site."""

    def __init__(self, folder, link="tcp", head=QUICK_POLLS, strangers=(), **devices):
        super().__init__([*(unit for unit, _ in devices.values()), *strangers])
        self.writes = []
        """The wire address and the word of every write sent."""
        self.head = head
        self.settings = {name: f"{settings}, unit: {unit.address}" for name, (unit, settings) in devices.items()}
        self._folder, self._link, self._cut = folder, link, (0, None)
        self._server = TcpServer(self, rtu=link != "tcp")
        self._running = contextlib.AsyncExitStack()

    async def __aenter__(self):
        await self._server.__aenter__()
        await self.restart()
        return self

    async def __aexit__(self, *_):
        await self._running.aclose()
        await self._server.__aexit__()

    @property
    def device(self):
        return next(iter(self.bridge.devices.values()))

    async def restart(self):
        """A new bridge on the same state folder, with `head` and `settings` as they are now."""
        await self._running.aclose()
        buses = bus_section(self._server.port, self.settings, self._link, timeout="150ms")
        self.bridge = await self._running.enter_async_context(
            running_bridge(write_site(self._folder, self.head + buses))
        )
        for device in self.bridge.devices.values():
            await asyncio.wait_for(device.presence.settled(), 20)

    async def polled(self):
        """Wait until every block has been read."""
        devices = self.bridge.devices.values()
        await eventually(lambda: all(d.presence.online and all(s.snapshot for s in d.cache.blocks) for d in devices))

    def cut(self, how, at_write=1):
        self._cut = (len(self.writes) + at_write, how)

    def answer(self, address, pdu):
        how = None
        if pdu[0] == 6:
            self.writes.append(struct.unpack(">HH", pdu[1:]))
            how = self._cut[1] if len(self.writes) == self._cut[0] else None
        reply = None if how == "request lost" else super().answer(address, pdu)
        if how == "connection dropped":
            self._server.drop_clients()
        if how == "unit gone":
            self.units[0].silent = True
        return None if how == "reply lost" else reply
