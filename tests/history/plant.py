"""A meter on a real socket, and a site that records it."""

import contextlib
from itertools import groupby

from opcbridge.maps.status import Status
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.servers import TcpServer
from opcbridge.simulator.unit import SimulatedUnit
from opcbridge.site.bridge_equipment import HISTORY_FAULT
from tests.support.plant import OPEN_SERVER, bus_section, good_value, reading, running_bridge, write_site
from tests.support.waiting import eventually

METER = """
    manufacturer: Example
    model: Meter
    first_register: 1
    points:
      Level: {register: 1, scale: 0.1, unit: m, sentinels: {9998: not_supported, 9999: sensor_failure}}
      Setpoint: {register: 2, access: rw}
      Fault: {register: 3, bit: 0, alarm: {message: "=Burst pipe", severity: 800}}
      Limit: {register: 4, poll: setting}
      Energy: {register: 5, type: uint64}
      Label: {register: 9, type: string, length: 2}
      Read: {register: 11, format: epoch}
"""


class Plant:
    def __init__(self, folder):
        self.folder, self.state_dir, self.bridge = folder, folder / "state", None
        self.unit = SimulatedUnit(1)
        words = [10, 20, 0, 40, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE, *(int.from_bytes(b) for b in (b"=1", b"+2")), 0x6000, 0]
        self.unit.registers.update(enumerate(words, 1))
        self._line = TcpServer(SimulatedLine([self.unit]))

    async def __aenter__(self):
        await self._line.__aenter__()
        return self

    async def __aexit__(self, *error):
        await self._line.__aexit__(*error)

    def site(self, url=None, history="", device="", timeout="5s"):
        settings = ", ".join(part for part in (url and f"url: '{url}'", history) if part)
        head = f"{OPEN_SERVER}poll: {{alarm: 20ms, live: 20ms, setting: 1m}}\nhistory: {{{settings}}}\n"
        buses = bus_section(self._line.port, {"Dev": f"map: meter.yaml, unit: 1, {device}"}, timeout=timeout)
        return write_site(self.folder, head + buses, meter=METER)

    @contextlib.asynccontextmanager
    async def running(self, *arguments, **settings):
        async with running_bridge(self.site(*arguments, **settings)) as self.bridge:
            for path in ("Setpoint", "Fault", "Energy"):
                await good_value(self.device, path)
            await eventually(lambda: reading(self.device, "Level").status is not Status.BadWaitingForInitialData)
            yield self.bridge

    @property
    def device(self):
        return self.bridge.devices["Dev"]

    @property
    def fault(self):
        return self.bridge.as_equipment.read(HISTORY_FAULT).value

    @property
    def alarmed(self):
        return reading(self.bridge.as_equipment, "Alarms.HistoryFault.Active").value

    async def levels(self, *values):
        """Have the bridge see each in turn."""
        for value in values:
            self.unit.registers[1] = round(value * 10)
            await eventually(lambda value=value: reading(self.device, "Level").value == value)

    async def readings(self, path="Level"):
        return await self.bridge.history.trend(self.device, self.device.catalog.variables[path], 0, 1e11, 10**6)

    async def story(self, path="Level"):
        """The Good values, and the names of other statuses."""
        return [each.value if each.good else each.status.name for each in await self.readings(path)]

    async def told(self, story, path="Level"):
        """Wait until the history is this, but for repeats."""
        seen = []

        async def arrived():
            seen[:] = [entry for entry, _ in groupby(await self.story(path))]
            return seen == story

        with contextlib.suppress(AssertionError):
            await eventually(arrived)
        assert seen == story
