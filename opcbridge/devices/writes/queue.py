"""Carrying out callers' writes and actions on a device: one at a time, in the order that they came."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Any

from opcbridge.devices.catalog import Action
from opcbridge.devices.context import Caller
from opcbridge.devices.equipment import Replaces
from opcbridge.devices.job import Job
from opcbridge.devices.known.reading import NOT_SUPPORTED
from opcbridge.devices.polling.poller import CLIENT_WAIT
from opcbridge.devices.writes.writer import Writer
from opcbridge.maps.model import Point
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Value

if TYPE_CHECKING:
    from opcbridge.devices.device import Device

LOCK_WAIT = 10.0
"""The longest that a write or action waits for its turn, if its caller sets no earlier deadline."""


class Orders:
    def __init__(self, device: "Device") -> None:
        self.occupied: str | None = None
        """What has the device for so long that orders are refused and not queued."""
        self._device = device
        self._lock = asyncio.Lock()
        self._unread: dict[Point, tuple[Writer, Value]] = {}
        """Confirmed writes that the cache does not show yet."""

    async def claim(self, caller: Caller, deadline: float | None) -> Callable[[], None]:
        self._check_free()
        try:
            async with asyncio.timeout(max(0, _limited(deadline) - monotonic())):
                await self._lock.acquire()
        except TimeoutError:
            raise Refused(Status.BadInvalidState, "nothing was written: another job has the device") from None
        presence = self._device.presence
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CLIENT_WAIT):
                    await presence.settled()
            self._check_free()
            if caller.gone():
                raise Refused(Status.BadNoCommunication, "nothing was written: the caller has gone")
            if presence.status is Status.BadWaitingForInitialData:
                raise Refused(Status.BadNoCommunication, "nothing was written: no answer yet")
            if not presence.online:
                raise Refused(presence.status, f"nothing was written: {presence.cause}")
        except BaseException:
            self._lock.release()
            raise
        return self._lock.release

    async def write(
        self, point: Point, value: object, caller: Caller, deadline: float | None, replaces: Replaces
    ) -> str:
        device, checked = self._device, _permitted(point, value, caller)
        for action in device.catalog.actions.values():
            if run := action.plain_writes.get(point.key):
                return await self.perform(replace(action, run=run), [checked], caller, deadline)
        deadline = _limited(deadline)
        release = await self.claim(caller, deadline)
        writer, echoed = Writer(device, caller, deadline), device.bus.echoes
        try:
            replaces(self._unread[point][1] if point in self._unread else device.read(point).value)
            self._check_fits(point)
            sent = await writer.write(point, checked)
            self._unread[point] = (writer, checked)
        finally:
            await self._finish(writer, [point], release)
            if point in self._unread and self._unread[point][0] is writer:
                del self._unread[point]
        if sent and device.bus.echoes and not echoed and not await writer.happened(point, sent):
            raise Refused(Status.BadTimeout, "the adapter has begun to echo, so the write is unconfirmed")
        return "" if sent else "the device held this value already"

    async def perform(self, action: Action, values: list[Value], caller: Caller, deadline: float | None) -> str:
        job = Job(self._device, caller)
        if not action.exclusive and not self._device.settings.read_only:
            return await action.run(job, *values)
        release: Callable[[], None] | None = await self.claim(caller, deadline)
        try:
            result = await action.run(job, *values)
            if job.follow_up and release:
                self.occupied = job.follow_up[0]
                self._device.follow_up = self._device.launch(self._continue(job.follow_up[1], release))
                release = None
            return result
        finally:
            await self._finish(job.writer, job.written, release)

    async def _finish(self, writer: Writer, points: Sequence[Point], release: Callable[[], None] | None) -> None:
        device = self._device
        try:
            # Such a write can move every register, and the next order must find them.
            if writer.touched and any(point.key in device.map.spec.layout_key for point in points):
                await device.presence.identify_now()
        finally:
            if release:
                release()
        await device.reread(writer.touched, points)

    async def _continue(self, work: Callable[[], Awaitable[Any]], release: Callable[[], None]) -> None:
        name = self.occupied
        try:
            await work()
        finally:
            if self.occupied is name:
                self.occupied = None
            release()

    def _check_free(self) -> None:
        if self._device.settings.read_only:
            raise Refused(Status.BadNotWritable, f"{self._device.name} is read only in the site file")
        if self.occupied:
            raise Refused(Status.BadInvalidState, f"nothing was written: {self.occupied} is under way")

    def _check_fits(self, point: Point) -> None:
        if self._device.cache.held(point) is Status.BadConfigurationError:
            raise Refused(Status.BadConfigurationError, "nothing was written: the map does not fit the device")
        if len(point.sources) == 1 and self._device.read(point) is NOT_SUPPORTED:
            raise Refused(Status.BadNotSupported, f"the device has no {point.path}")


def _limited(deadline: float | None) -> float:
    return min(deadline or inf, monotonic() + LOCK_WAIT)


def _permitted(point: Point, value: object, caller: Caller) -> Value:
    checked = point.check(value) if caller.role.covers(point.role) else None
    needed = point.role if checked is None else point.role_for(checked)
    if checked is None or not caller.role.covers(needed):
        raise Refused(Status.BadUserAccessDenied, f"this write needs the role {needed}")
    return checked
