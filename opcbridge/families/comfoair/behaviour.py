"""Finding the unit's address offset, and staying ahead of its watchdog."""

import asyncio
import contextlib
import struct
from collections.abc import Collection
from math import inf

from opcbridge.devices.family import Behaviour
from opcbridge.devices.known.reading import Reading
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.devices.planning.spans import Addressing
from opcbridge.families.clock import keep_clock
from opcbridge.families.override import OVERRIDES, release_overrides
from opcbridge.maps.status import Refused, Status
from opcbridge.modbus import requests
from opcbridge.modbus.errors import ILLEGAL_ADDRESS, ModbusError, Rejected
from opcbridge.modbus.scheduler import Priority

_ADDRESS, _WATCHDOG = 8001, 8003
_REQUESTS_PER_WATCHDOG = 3
"""So that one lost request, or one that waits for the bus, does not cost the overrides."""
_RETRY = 0.5


def detect_first_register(at_8000: int, at_8001: int, unit_ids: Collection[int]) -> int | None:
    """Register 8001 holds the unit's address, and 8000 does not exist and so reads 0 (section 5)."""
    if at_8000 in unit_ids:
        return 1
    return 0 if at_8000 == 0 and at_8001 in unit_ids else None


class ComfoAirBehaviour(Behaviour):
    """Detects the address offset on each connection, and asks often enough to keep the unit's watchdog from firing."""

    def __init__(self, device: ModbusDevice) -> None:
        super().__init__(device)
        self._watchdog_in_doubt = asyncio.Event()

    async def identify(self) -> Addressing:
        given = self.device.settings.first_register
        first_register = await self._detect() if given is None else given
        await self._learn_watchdog(first_register)
        return Addressing(first_register)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_watchdog())
            tasks.create_task(keep_clock(self.device, tolerance=60))
            tasks.create_task(release_overrides(self.device))

    async def _detect(self) -> int:
        try:
            words = await self._read(_ADDRESS - 1, 2)
        except Rejected as error:
            if error.code != ILLEGAL_ADDRESS:
                raise
            seen = "cannot be read"
        else:
            # While its address is being changed, the register may hold either.
            if (found := detect_first_register(words[0], words[1], self.device.address.addresses)) is not None:
                return found
            seen = f"hold {words[0]} and {words[1]}"
        raise Refused(
            Status.BadConfigurationError,
            f"the address offset is unknown: wire addresses 8000 and 8001 {seen}, where one should hold the unit's "
            f"address, {self.device.unit.address}. Set first_register in the site file: 1 if register 0101 is wire "
            "address 100, or 0 if it is 101.",
        )

    async def _learn_watchdog(self, first_register: int) -> None:
        """By its number and not through the map, from which a site or a user's copy may have left it out."""
        device = self.device
        with contextlib.suppress(Rejected):
            (seconds,) = await self._read(_WATCHDOG - first_register, 1)
            longest = min(seconds / _REQUESTS_PER_WATCHDOG or inf, device.map.spec.limits.keep_alive or inf)
            if (keep_alive := None if longest == inf else longest) != device.keep_alive:
                device.keep_alive = keep_alive

    async def _follow_watchdog(self) -> None:
        """The time may have been set at the unit's panel since the last poll, so it is read when an override is."""
        device = self.device
        telling = [OVERRIDES, *device.map.under("Override"), *device.map.under("Modbus.WatchdogTime")]
        for variable in telling:
            device.watch(variable, self._doubt_watchdog)
        try:
            while True:
                await self._watchdog_in_doubt.wait()
                await device.presence.wait_online()
                self._watchdog_in_doubt.clear()
                try:
                    await self._learn_watchdog(device.addressing.first_register)
                except ModbusError:
                    self._watchdog_in_doubt.set()
                    await asyncio.sleep(_RETRY)
        finally:
            for variable in telling:
                device.unwatch(variable, self._doubt_watchdog)

    def _doubt_watchdog(self, reading: Reading) -> None:
        if reading.good:
            self._watchdog_in_doubt.set()

    async def _read(self, address: int, count: int) -> tuple[int, ...]:
        request = requests.read(requests.READ_HOLDING, address, count)
        return struct.unpack(
            f">{count}H", request.words(await self.device.presence.ask_patiently(request, Priority.ALARM))
        )
