"""One device on a bus."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import monotonic

from opcbridge.devices.catalog import Action, Catalog, Signal
from opcbridge.devices.context import Caller, Context
from opcbridge.devices.equipment import Equipment, Replaces, Watcher
from opcbridge.devices.family import Family
from opcbridge.devices.known.address import UnitAddress
from opcbridge.devices.known.cache import Cache, CachedBlock
from opcbridge.devices.known.flash import FlashGuard
from opcbridge.devices.known.layout import Layout
from opcbridge.devices.known.reading import NOT_SUPPORTED, Reading
from opcbridge.devices.planning.demand import Demand
from opcbridge.devices.planning.plan import Addressing, Knowledge, Span, needs_of, regions_of
from opcbridge.devices.polling.poller import FASTEST_POLL
from opcbridge.devices.polling.presence import Presence
from opcbridge.devices.polling.probing import learn
from opcbridge.devices.settings import DeviceSettings
from opcbridge.devices.writes.queue import Orders
from opcbridge.inputs.problems import printable
from opcbridge.maps.model import Map, Point
from opcbridge.maps.schema import PollClass
from opcbridge.maps.status import Status
from opcbridge.maps.variable import DataType, Value, Variable
from opcbridge.modbus import requests
from opcbridge.modbus.bus import Bus
from opcbridge.modbus.errors import NoPath, NoReply, Rejected
from opcbridge.modbus.requests import Request
from opcbridge.modbus.scheduler import Priority
from opcbridge.modbus.unit import Unit

log = logging.getLogger(__name__)
_REPEAT_REPORT_AFTER = 3600.0

ONLINE = Signal(
    path="Diagnostics.Online",
    data_type=DataType.Boolean,
    initial=False,
    description="The device answers and is polled.",
)
LAST_ERROR = Signal(
    path="Diagnostics.LastError", data_type=DataType.String, initial="", description="The last fault, in plain words."
)


class Device(Equipment):
    polled = True
    """False in a subclass that gets no poller, and reads its points by itself."""

    def __init__(
        self,
        name: str,
        device_map: Map,
        family: Family,
        catalog: Catalog,
        settings: DeviceSettings,
        bus: Bus,
        context: Context,
    ) -> None:
        super().__init__(name, catalog, context)
        limits = device_map.spec.limits
        self.map = device_map
        self.settings = settings
        self.bus = bus
        self.unit = Unit(settings.unit, limits.request_gap, limits.registers_per_minute, limits.max_read)
        self.addressing = Addressing(device_map.spec.first_register)
        self.keep_alive = limits.keep_alive
        """The longest that it may go without a request. After changing it, call `presence.nudge()`."""
        self.overruns = 0
        self.follow_up: asyncio.Task[None] | None = None
        """The work that the last action went on with after it had returned."""
        self.cache = Cache(settings.zone, self)
        self.layout = Layout(self.notes, self.cache)
        self.flash = FlashGuard(self.notes, settings)
        self.address = UnitAddress(self.notes, self.unit)
        self.presence = Presence(self)
        self.demand = Demand(self.cache, self._demand_changed)
        self._orders = Orders(self)
        self._reported: dict[str, float] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self.behaviour = family.behaviour(self)

    def start(self, standing_work: bool = True) -> None:
        self.address.recall()
        self.bus.units.append(self.unit)
        self.bus.on_link.append(self.presence.link_changed)
        if self.bus.fault:
            self.presence.link_changed()
        self._tasks = [asyncio.create_task(self.presence.run())]
        if standing_work:
            self._tasks.append(asyncio.create_task(self._keep_behaving()))

    async def stop(self, patience: float | None = 5) -> None:
        """Let running jobs finish, for `patience` seconds or without limit, and then stop."""
        self._orders.occupied = "a stop of the device's polling"
        until = None if patience is None else monotonic() + patience
        while self.jobs and (until is None or monotonic() < until):
            await asyncio.wait(self.jobs, timeout=None if until is None else until - monotonic())
        polls = self.presence.poller.tasks if self.presence.poller else ()
        tasks, self._tasks = [*self._tasks, *self.jobs, *polls], []
        for task in tasks:
            task.cancel()
        self.presence.stop()
        if tasks:
            await asyncio.wait(tasks)
        if self.unit in self.bus.units:
            self.presence.stop()
            self.bus.units.remove(self.unit)
            self.bus.on_link.remove(self.presence.link_changed)
        self.layout.save()

    def read(self, variable: Variable) -> Reading:
        return self.cache.reading(variable) if isinstance(variable, Point) else super().read(variable)

    async def refresh(self, variables: Iterable[Variable], max_age: float) -> None:
        if poller := self.presence.poller:
            await poller.refresh([variable for variable in variables if isinstance(variable, Point)], max_age)

    def fastest(self, variable: Variable) -> float:
        if not isinstance(variable, Point):
            return super().fastest(variable)
        size = min(variable.sources[0].codec.count, 125)
        on_wire = self.bus.wire_time(requests.read(requests.READ_HOLDING, 0, size))
        return max(FASTEST_POLL, variable.min_period, on_wire, self.unit.register_time * size)

    def writable(self, variable: Variable) -> bool:
        return variable.writable and not self.settings.read_only

    def executable(self, action: Action) -> bool:
        return not self.settings.read_only

    def watch(self, variable: Variable, watcher: Watcher, interval: float | None = None) -> None:
        super().watch(variable, watcher)
        if interval is not None and isinstance(variable, Point):
            self.demand.add(variable, interval)

    def unwatch(self, variable: Variable, watcher: Watcher, interval: float | None = None) -> None:
        super().unwatch(variable, watcher)
        if interval is not None and isinstance(variable, Point):
            self.demand.remove(variable, interval)

    async def ask(self, request: Request, priority: Priority, deadline: float | None = None) -> bytes:
        """One transaction, counted towards the device's health. Raises ModbusError."""
        try:
            reply = await self.bus.transact(self.unit, request, priority, deadline)
        except Rejected:
            self.presence.answered()
            raise
        except (NoReply, NoPath) as error:
            self.presence.missed(str(error))
            raise
        self.presence.answered()
        return reply

    async def fetch(
        self, keys: Sequence[str], priority: Priority, addressing: Addressing | None = None
    ) -> dict[str, Reading]:
        """Points straight from the device, past the cache, with the map's own scales. Raises ModbusError."""
        readings = await self.fetch_points([self.map.native[key] for key in keys], priority, addressing)
        return {point.key: reading for point, reading in readings.items()}

    async def fetch_points(
        self, points: Sequence[Point], priority: Priority, addressing: Addressing | None = None
    ) -> dict[Point, Reading]:
        needs = needs_of(self.map, addressing or self.addressing, points)
        readings = dict.fromkeys(points, NOT_SUPPORTED)
        for region in regions_of(self.map, needs, PollClass.live):
            block, snapshot = await learn(region, region.block(Knowledge()), partial(self.ask, priority=priority))
            for entry in block.entries.values():
                if (reading := snapshot.reading(entry, self.settings.zone)).status is not Status.BadNotSupported:
                    readings[entry.point] = reading
        return readings

    def report(self, fault: str, quietly: bool = False) -> bool:
        """Show a fault, and log it unless that was done lately. Returns whether it was logged."""
        now = monotonic()
        self.signal(LAST_ERROR, fault)
        if quietly or now - self._reported.get(fault, -_REPEAT_REPORT_AFTER) < _REPEAT_REPORT_AFTER:
            return False
        if len(self._reported) > 200:
            self._reported.clear()
        self._reported[fault] = now
        log.warning("device %s: %s", self.name, printable(fault))
        return True

    def presence_changed(self) -> None:
        if self.presence.online:
            self._reported.clear()
        self.signal(ONLINE, self.presence.online)

    def count_overrun(self) -> None:
        self.overruns += 1
        self.bus.count_overrun()

    async def claim(self, caller: Caller, deadline: float | None) -> Callable[[], None]:
        """Take the device for one job, after those that came first. Returns what releases it."""
        return await self._orders.claim(caller, deadline)

    async def reread(self, spans: Sequence[Span], points: Sequence[Point]) -> None:
        """Bring the cache up to date with writes to `spans`, and with what the written `points` move."""
        poller = self.presence.poller
        if poller is None or not spans:
            return
        direct = [s for s in self.cache.blocks if any(own.overlaps(span) for span in spans for own in s.block.slices)]
        others = [other for point in points for key in point.refresh for other in self.map.under(key)]
        moved = list(dict.fromkeys(slot for other in others for slot in self.cache.blocks_of(other)))
        self.cache.forget_glimpses(others)
        await poller.reread(direct, moved, [self.map.served[p.key] for p in points if p.key in self.map.served])
        if delay := self.map.spec.limits.readback_delay:
            poller.poll_soon({*direct, *moved}, after=delay)

    async def _write(
        self, variable: Variable, value: object, caller: Caller, deadline: float | None, replaces: Replaces
    ) -> str:
        if not isinstance(variable, Point) or not self.writable(variable):
            return await super()._write(variable, value, caller, deadline, replaces)
        return await self._orders.write(variable, value, caller, deadline, replaces)

    async def _perform(self, action: Action, values: list[Value], caller: Caller, deadline: float | None) -> str:
        return await self._orders.perform(action, values, caller, deadline)

    async def _keep_behaving(self) -> None:
        while True:
            try:
                return await self.behaviour.run()
            except Exception as error:
                if self.report(f"internal error in the family's standing work: {error!r}"):
                    log.debug("standing work failed", exc_info=error)
                await asyncio.sleep(5)

    def _demand_changed(self, slot: CachedBlock) -> None:
        if self.presence.poller:
            self.presence.poller.demand_changed(slot)
