"""SetDateTime, SyncClock and periodic synchronisation, around each family's own way to set its clock."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from opcbridge.devices.catalog import Action, Argument
from opcbridge.devices.context import BRIDGE
from opcbridge.devices.job import Job, bad_argument
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import DataType
from opcbridge.modbus.errors import ModbusError
from opcbridge.modbus.scheduler import Priority

SetClock = Callable[[Job, datetime], Awaitable[str]]
"""Gets an aware time. A clock without seconds drops them."""
_DRIFT = "Clock.Drift"
_PLAUSIBLE_FROM = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
_LONGEST_BACKOFF = 86400.0


def clock_actions(set_clock: SetClock, resolution: int) -> list[Action]:
    """`resolution` is the seconds in one step of the device's clock."""

    async def sync(job: Job) -> str:
        if time.time() < _PLAUSIBLE_FROM:
            raise Refused(Status.BadInvalidState, "nothing was written: this computer's clock has not been set")
        return await set_clock(job, datetime.fromtimestamp(time.time() + resolution / 2, UTC))

    when = Argument("Time", DataType.DateTime, "It is set at once, in the device's time zone.")
    return [
        Action("SetDateTime", "Set the device's clock.", set_clock, (when,)),
        Action("SyncClock", "Set the device's clock to this computer's, to the nearest step that it has.", sync),
    ]


def local_minute(job: Job, when: datetime, years: range) -> datetime:
    """The Time argument in the device's zone, without its seconds."""
    with contextlib.suppress(OverflowError, OSError, ValueError):
        local = when.astimezone(job.device.settings.zone)
        if local.year in years:
            return local.replace(second=0, microsecond=0)
    raise bad_argument("Time", f"the year must be from {years[0]} to {years[-1]}")


async def keep_clock(device: ModbusDevice, tolerance: float = 0) -> None:
    """Standing work. If the site asks for it, calls SyncClock whenever the drift is past the limit.

    `tolerance` is the drift that a clock can show just after it has been set. No lower limit is acted on.
    """
    settings = device.settings
    if settings.clock_sync is None or settings.read_only:
        return
    if _DRIFT not in device.map.native:
        device.report(f"its clock cannot be kept: the map has no {_DRIFT}")
        return
    wait, limit = settings.clock_sync, max(settings.max_drift, tolerance)
    while True:
        await device.presence.wait_online()
        with contextlib.suppress(ModbusError):
            drift = (await device.fetch([_DRIFT], Priority.SETTING))[_DRIFT]
            if isinstance(drift.value, float) and abs(drift.value) > limit:
                with contextlib.suppress(Refused):
                    await device.call(device.catalog.actions["SyncClock"], [], BRIDGE)
                # A clock that will not stay set, or that something else sets too, is not worn out by us.
                wait = max(settings.clock_sync, min(4 * wait, _LONGEST_BACKOFF))
            else:
                wait = settings.clock_sync
        await asyncio.sleep(wait)
