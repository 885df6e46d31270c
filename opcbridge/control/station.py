"""A command as the master of the buses that it needs, while no bridge runs. Its maker holds the state folder's lock."""

import asyncio
import contextlib
import os
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from time import monotonic
from typing import Any, Self

from opcbridge.control.on_demand import OnDemandDevice
from opcbridge.devices.bus_equipment import BusEquipment
from opcbridge.devices.context import Context
from opcbridge.devices.equipment import Equipment
from opcbridge.families.override import OVERRIDES, pending_overrides, release_overrides
from opcbridge.families.registry import family_of
from opcbridge.inputs.problems import UserError
from opcbridge.modbus.bus import Bus
from opcbridge.modbus.unit import Unit
from opcbridge.site.model import BusConfig, Site
from opcbridge.store.audit import AuditLog
from opcbridge.store.state import StateStore

_WORTH_SAYING = 2.0


class Station:
    """An async context manager. Leaving waits for what must not be left half done; cancel that to give it up."""

    def __init__(self, site: Site, notify: Callable[[str], None]) -> None:
        self.site = site
        self.equipment: dict[str, Equipment] = {}
        self.buses: dict[str, BusEquipment] = {}
        self.notify = notify
        self._homes = {name: bus for bus in site.buses.values() for name in bus.devices}
        self._devices: list[OnDemandDevice] = []
        self._stand_ins: dict[str, Unit] = {}
        self._releasers: dict[str, asyncio.Task[None]] = {}
        self._chores: set[asyncio.Task[None]] = set()
        self._exits = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        folder = self.site.state_dir
        async with contextlib.AsyncExitStack() as exits:
            state = await exits.enter_async_context(contextlib.aclosing(StateStore(folder)))
            audit_log = await exits.enter_async_context(contextlib.aclosing(AuditLog(folder)))
            _hand_over(folder, ("lock", "state.sqlite*", "audit.sqlite*"))
            for store in (state, audit_log):
                if store.fault:
                    self.notify(f"state or the audit log cannot be saved: {store.fault}")
            self._context = Context(state, audit_log.add, self.site.firmware_dir)
            exits.push_async_callback(self._stop)
            exits.push_async_callback(self._finish)
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    def find(self, name: str) -> Equipment:
        """Equipment is started when it is first needed. A bus needs all its devices."""
        if name in self._homes:
            return self.equipment.get(name) or self._start_device(name)
        for bus in self.site.buses.values():
            if name == f"Bus:{bus.name}":
                for device in bus.devices:
                    self.find(device)
                return self._segment(bus)
        raise UserError(f"{name} exists only while the bridge runs: opcbridge run {self.site.path}")

    def release_in_time(self, device: OnDemandDevice) -> None:
        if device.name not in self._releasers:
            self._releasers[device.name] = asyncio.create_task(release_overrides(device))

    def see_through(self, chore: Coroutine[Any, Any, None]) -> None:
        """Work that must be done before leaving."""
        task = asyncio.create_task(chore)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)

    def _segment(self, config: BusConfig) -> BusEquipment:
        if config.name not in self.buses:
            bus = Bus(config.name, config.link, config.timeout, config.request_gap)
            segment = BusEquipment(bus, config.catalog, self._context)
            self.buses[config.name] = self.equipment[segment.name] = segment
            # So that no device is moved to the address of a neighbour that happens to be off.
            for device in config.devices.values():
                self._stand_ins[device.name] = Unit(device.settings.unit)
                self._stand_ins[device.name].asleep = True
                bus.units.append(self._stand_ins[device.name])
            bus.start()
        return self.buses[config.name]

    def _start_device(self, name: str) -> OnDemandDevice:
        segment, config = self._segment(self._homes[name]), self._homes[name].devices[name]
        family = family_of(config.map)
        device = OnDemandDevice(name, config.map, family, config.catalog, config.settings, segment.bus, self._context)
        self.equipment[name] = device
        self._devices.append(device)
        segment.devices.append(device)
        segment.bus.units.remove(self._stand_ins.pop(name))
        device.signal(OVERRIDES, ", ".join(pending_overrides(device)))
        device.start(standing_work=False)
        return device

    async def _finish(self) -> None:
        said = False
        while work := [*self._chores, *(job for one in self.equipment.values() for job in one.jobs)]:
            _, left = await asyncio.wait(work, timeout=_WORTH_SAYING)
            if left and not said:
                said = True
                self.notify("finishing what has begun. Ctrl-C once more gives it up")
        # The next command starts with a fresh budget of registers, so it must not start before this one's is earned.
        owed = max((device.unit.ready_at(1, False) for device in self._devices), default=0) - monotonic()
        if owed > _WORTH_SAYING:
            self.notify(f"waiting {owed:.0f} s, to keep to a device's limit of registers a minute")
        await asyncio.sleep(max(0, owed))

    async def _stop(self) -> None:
        if tasks := [*self._releasers.values(), *self._chores]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        await asyncio.gather(*(device.stop(patience=0) for device in self._devices))
        await asyncio.gather(*(segment.bus.stop() for segment in self.buses.values()))
        for device in self._devices:
            for output in pending_overrides(device):
                self.notify(
                    f"{device.name}: {output} is still overridden, and no bridge is running to release it. "
                    f"Start one, or: opcbridge call {self.site.path} {device.name}.ReleaseOutput {output}"
                )


def _hand_over(folder: Path, patterns: tuple[str, ...]) -> None:
    """What `sudo opcbridge read` makes must stay usable by the service's own account."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = folder.stat()
        for path in (path for pattern in patterns for path in folder.glob(pattern)):
            with contextlib.suppress(OSError):
                if (found := path.lstat()).st_uid == 0 and found.st_nlink == 1:
                    os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
