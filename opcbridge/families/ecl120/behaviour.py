"""An ECL 120/220's quirks: where its M-bus registers are, and whether the map fits its application."""

import asyncio
from functools import partial
from time import monotonic

from opcbridge.devices.family import Behaviour
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.devices.planning.spans import Addressing
from opcbridge.devices.polling.point_reader import read_regions, regions_for
from opcbridge.families.clock import keep_clock
from opcbridge.families.ecl120 import application
from opcbridge.families.ecl120.firmware.updater import Updater
from opcbridge.families.ecl120.meters import STATUS, follow_searches
from opcbridge.families.override import release_overrides
from opcbridge.maps.status import Status
from opcbridge.modbus import requests
from opcbridge.modbus.errors import LACKS, Rejected, Unreadable
from opcbridge.modbus.scheduler import Priority

_REMEMBER_LACKING = 600.0


class Ecl120Behaviour(Behaviour):
    """Withholds the application's points while the map is for another application."""

    def __init__(self, device: ModbusDevice) -> None:
        super().__init__(device)
        self.updater = Updater(device)
        self.withheld: str | None = None
        """Why the application's points are not served, while they are not."""
        self._other: str | None = None
        self._software: list[object] = []
        self._present: dict[int, bool] = {}
        self._forget_at = 0.0

    async def identify(self) -> Addressing:
        device, addressing = self.device, await super().identify()
        key = regions_for(device.map, addressing, [device.map.native[key] for key in device.map.spec.layout_key])
        ask = partial(device.presence.ask_patiently, priority=Priority.ALARM)
        software: list[object] = [r.value for r in (await read_regions(key, ask, device.settings.zone)).values()]
        if software != self._software or not device.presence.online or monotonic() >= self._forget_at:
            self._software, self._present, self._forget_at = software, {}, monotonic() + _REMEMBER_LACKING

        async def has(register: int, size: int) -> bool:
            return await self._has(register - addressing.first_register, size)

        await self._check_application(has)
        # Section 3.1.5 prints other addresses for the M-bus status and command than section 2.1 has room for.
        source = device.map.native[STATUS].sources[0] if STATUS in device.map.native else None
        if source and source.alternate and not await has(source.register, 1) and await has(source.alternate, 1):
            return addressing._replace(alternate_first=addressing.first_register)
        return addressing

    async def run(self) -> None:
        async with asyncio.TaskGroup() as work:
            work.create_task(release_overrides(self.device))
            work.create_task(follow_searches(self.device))
            work.create_task(keep_clock(self.device))

    async def _has(self, address: int, size: int) -> bool:
        """What it lacks is not asked for every minute. What it has is, since losing that shows a change."""
        if self._present.get(address) is False or not 0 <= address <= 0x10000 - size:
            return False
        try:
            await self.device.presence.ask_patiently(
                requests.read(requests.READ_HOLDING, address, size), Priority.ALARM
            )
        except Rejected as error:
            if error.code not in LACKS and not isinstance(error, Unreadable):
                # Busy or failing: that is no news about its registers, and no reason to stop serving the others.
                return address in self._present
            if address in self._present:
                self._present.clear()
                self.device.connector.identify_soon()
            self._present[address] = False
        else:
            self._present[address] = True
        return self._present[address]

    async def _check_application(self, has: application.Has) -> None:
        device, expected = self.device, application.application_of(self.device.map)
        other = await application.other_application(expected, has) if expected else None
        changed, self._other, self.withheld = other != self._other, other, None
        if expected and other:
            fault = (
                f"the map is for application {expected}, but the controller has the registers of {other}. "
                f"Put map: {application.MAP_NAMES[other]} in the site file"
            )
            self.withheld = fault if application.must_withhold(expected, other) else None
            # After an absence, the last error shown is that absence.
            if changed or not device.presence.online:
                device.report(fault, quietly=not changed)
        if changed:
            status = Status.BadConfigurationError if self.withheld else None
            device.cache.hold(application.application_points(device.map), status)
        device.signal(application.WRONG_APPLICATION, other is not None)
