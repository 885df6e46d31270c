"""What becomes of a device's overrides and notes when the site file renames it, moves it or removes it.

A controller never ends an override by itself. So one that no device of the new site would release is released now.
"""

import asyncio
import logging
from collections.abc import Iterable
from typing import NamedTuple

from opcbridge.devices.context import Context
from opcbridge.families.override import end_overrides
from opcbridge.modbus.bus import Bus
from opcbridge.site.model import BusConfig, DeviceConfig, Site
from opcbridge.site.running import make_device
from opcbridge.store.state import StateStore

log = logging.getLogger(__name__)
RELEASE_WAIT = 5.0
"""How long a reload waits for releases. A device that is offline gets its release when it is back."""
_CONTROLLER_NOTES = ("overrides", "flash", "address", "layout", "serial_number")
"""The notes that are true of the controller, whatever the site calls it."""


class Leaver(NamedTuple):
    """A device that a reload has stopped."""

    config: DeviceConfig
    bus: BusConfig
    address: int
    """Where it answers, which an action may have changed."""


class Handover:
    """Carries notes to a device's new name, and releases the overrides of devices that have no successor."""

    def __init__(self, state: StateStore, context: Context) -> None:
        self._state = state
        self._context = context
        self._releases: dict[asyncio.Task[None], Leaver] = {}

    def at_start(self, site: Site) -> None:
        """The file may have been changed while the bridge was stopped. A layout's note says where its device was."""
        for name in set(self._state.scopes("overrides")) - {device.name for device in site.devices()}:
            layout = self._state.get(name, "layout")
            was_at = list(layout.get("identity") or ())[:2] if isinstance(layout, dict) else []
            there = [
                d for b in site.buses.values() for d in b.devices.values() if was_at == [str(b.link), d.settings.unit]
            ]
            if there and not there[0].settings.read_only and "ReleaseOutput" in there[0].catalog.actions:
                self._move({name: there[0].name})
            else:
                log.warning(
                    "device %s is not in the site file, but %s is still overridden on it. Put the device back until "
                    "that is released.",
                    name,
                    ", ".join(self._state.get(name, "overrides") or ()),
                )

    async def at_reload(self, leavers: Iterable[Leaver], site: Site) -> list[str]:
        """Call before the new devices start. Returns the names of those whose overrides could not be released yet."""
        renamed: dict[str, str] = {}
        lines = site.lines()
        for leaver in [*leavers, *await self.stop()]:
            name, successor = leaver.config.name, _successor(leaver, lines.get(leaver.bus.link.place, []))
            if successor and not (successor.settings.read_only and self._state.get(name, "overrides")):
                renamed[name] = successor.name
            elif self._state.get(name, "overrides"):
                # A line that is still in use must be opened with its new settings.
                bus = lines.get(leaver.bus.link.place, [leaver.bus])[0]
                self._releases[asyncio.create_task(self._release(leaver, bus))] = leaver
        if self._releases:
            await asyncio.wait(self._releases, timeout=RELEASE_WAIT)
        unreleased = [leaver.config.name for task, leaver in self._releases.items() if not task.done()]
        # A device that keeps its name has most likely a new address, and the release is then made there.
        await self.stop({device.name for device in site.devices() if not device.settings.read_only})
        self._move({old: new for old, new in renamed.items() if old != new})
        return unreleased

    async def stop(self, names: set[str] | None = None) -> list[Leaver]:
        """End the releases of these devices, or of all. Returns those that were not done."""
        ending = {
            task: leaver for task, leaver in self._releases.items() if names is None or leaver.config.name in names
        }
        unfinished = [leaver for task, leaver in ending.items() if task.cancel()]
        for task in ending:
            del self._releases[task]
            await asyncio.wait([task])
        return unfinished

    def _move(self, renamed: dict[str, str]) -> None:
        # Two devices may have swapped their names. The new notes are put first, so that a crash loses none.
        notes = {(new, key): self._state.get(old, key) for old, new in renamed.items() for key in _CONTROLLER_NOTES}
        for (name, key), note in notes.items():
            if key == "overrides" and name not in renamed:
                note = (self._state.get(name, key) or {}) | (note or {}) or None
            self._state.put(name, key, note)
        for old in renamed.keys() - renamed.values():
            for key in _CONTROLLER_NOTES:
                self._state.put(old, key, None)

    async def _release(self, leaver: Leaver, config: BusConfig) -> None:
        bus = Bus(config.name, config.link, config.timeout, config.request_gap)
        device = make_device(leaver.config, bus, self._context)
        device.polled = False
        bus.start()
        device.start(standing_work=False)
        try:
            await end_overrides(device)
            log.info(
                "device %s: its overrides are released, since the site file no longer allows for them", device.name
            )
        finally:
            await device.stop(patience=1)
            await bus.stop()


def _successor(leaver: Leaver, buses: list[BusConfig]) -> DeviceConfig | None:
    """The device of the new site that is the same controller. One that keeps the name comes first."""
    same = [
        device
        for bus in buses
        for device in bus.devices.values()
        if device.settings.unit in (leaver.config.settings.unit, leaver.address)
        and device.map.spec.family == leaver.config.map.spec.family
    ]
    return min(same, key=lambda device: device.name != leaver.config.name, default=None)
