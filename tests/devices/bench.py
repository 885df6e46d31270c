"""Real devices on a fake line, with nothing of the bridge around them but a memory and an audit list."""

import asyncio
import json
import textwrap
from collections import defaultdict
from itertools import count

from opcbridge.devices.bus_equipment import BUS_VARIABLES, BusEquipment
from opcbridge.devices.catalog import Catalog
from opcbridge.devices.context import Context
from opcbridge.devices.device import Device
from opcbridge.devices.diagnostics import GROUPS, device_variables
from opcbridge.devices.family import Family
from opcbridge.devices.settings import DeviceSettings
from opcbridge.families.registry import own_map
from opcbridge.maps.schema import PollClass
from opcbridge.maps.status import Status
from opcbridge.modbus.bus import Bus
from tests.modbus.rig import link_to
from tests.support.plant import reading
from tests.support.refusals import outcome
from tests.support.waiting import eventually

NEVER = 1e6
UNCERTAIN = Status.UncertainNoCommunicationLastUsableValue
_NUMBERS = count()


def make_map(folder, points, head=""):
    """Register numbers are wire addresses. `points` is the lines under `points:`."""
    path = folder / f"map{next(_NUMBERS)}.yaml"
    body = textwrap.indent(textwrap.dedent(points).strip(), "  ")
    path.write_text(f"manufacturer: Example\nmodel: Meter\nfirst_register: 0\n{head}\npoints:\n{body}\n", "utf-8")
    return own_map(path)


def row(size):
    """Points P0, P1... on as many neighbouring registers."""
    return f"P: {{register: 0, repeat: {{first: 0, count: {size}, step: 1}}}}"


def _done():
    future = asyncio.get_running_loop().create_future()
    future.set_result(True)
    return future


class Memory(dict):
    def get(self, scope, key):
        return json.loads(super().get((scope, key), "null"))

    def put(self, scope, key, value):
        self[scope, key] = json.dumps(value)
        return _done()


class Bench:
    def __init__(self, line, folder, timeout, **wire):
        self.line, self.folder, self.audited, self.memory = line, folder, [], Memory()
        self.context = Context(self.memory, lambda record: self.audited.append(record) or _done(), folder)
        self.bus = Bus("Line", link_to(line, **wire), timeout)
        self.segment = BusEquipment(self.bus, Catalog(BUS_VARIABLES, GROUPS), self.context)
        self.seen = defaultdict(list)
        """Every announced reading, by `Device.Path`."""
        self.bus.start()
        self._survey = asyncio.create_task(self._keep_surveying())

    def add(self, points, head="", unit=1, alarm=NEVER, live=NEVER, setting=NEVER, family=None, **settings):
        """Starts a device named D and its unit. It is polled only once, unless periods are given."""
        device_map = make_map(self.folder, points, head) if isinstance(points, str) else points
        family = family or Family()
        catalog = Catalog([*device_map.served.values(), *device_variables(device_map)], {}, family.actions(device_map))
        periods = {PollClass.alarm: alarm, PollClass.live: live, PollClass.setting: setting}
        own = DeviceSettings(unit=unit, periods=periods, **settings)
        device = Device(f"D{unit}", device_map, family, catalog, own, self.bus, self.context)
        device.listeners.append(self._note)
        self.segment.devices.append(device)
        device.start()
        return device

    async def ready(self, *arguments, **options):
        await all_read(device := self.add(*arguments, **options))
        return device

    async def remove(self, device):
        await device.stop(0)
        self.segment.devices.remove(device)

    async def stop(self):
        self._survey.cancel()
        for device in list(self.segment.devices):
            await self.remove(device)
        await self.bus.stop()

    def statuses(self, name):
        return [seen.status for seen in self.seen[name]]

    async def polls(self, address, more, unit=1):
        """Wait until the register has been read `more` times."""
        until = len(self.line.reads_of(address, unit)) + more
        await eventually(lambda: len(self.line.reads_of(address, unit)) >= until)

    def _note(self, device, changes):
        for variable, changed in changes:
            self.seen[f"{device.name}.{variable.path}"].append(changed)

    async def _keep_surveying(self):
        while True:
            self.segment.survey()
            await asyncio.sleep(0.02)


async def all_read(device):
    await eventually(lambda: device.cache.plan and all(slot.status is Status.Good for slot in device.cache.blocks))


async def becomes(equipment, path, expected):
    """`expected` is a Status, or a Good value."""

    def shown():
        now = reading(equipment, path)
        return now.status is expected if isinstance(expected, Status) else now[:2] == (expected, Status.Good)

    await eventually(shown)


async def result(work):
    status, _ = await outcome(work)
    return status
