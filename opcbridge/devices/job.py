"""What an action works with: fresh reads and verified writes on a device that it has to itself.

Points are named by their keys and have the map's own scales, whatever a site has overridden.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from time import monotonic
from typing import Any

from opcbridge.devices.context import Caller
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.devices.writes.writer import Sent, Writer, refusal_for
from opcbridge.maps.model import Point
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Value
from opcbridge.modbus.errors import ModbusError, NoReply
from opcbridge.modbus.requests import Request
from opcbridge.modbus.scheduler import Priority

Step = tuple[str, Value]
RECOVERY_WAIT = 5.0
"""How long a failed action waits for a lost device, to put back what it changed."""


def bad_argument(name: str, message: str) -> Refused:
    return Refused(Status.BadInvalidArgument, f"{name}: {message}", name)


class Job:
    """One action's hold on a device. Every method raises Refused when it fails."""

    def __init__(self, device: ModbusDevice, caller: Caller) -> None:
        self.device = device
        self.caller = caller
        self.writer = Writer(device, caller)
        self.written: list[Point] = []
        self.follow_up: tuple[str, Callable[[], Awaitable[None]]] | None = None
        self._unverified: dict[str, Sent] = {}

    def point(self, key: str) -> Point:
        if key not in self.device.map.native:
            raise Refused(Status.BadNotSupported, f"the map has no {key}")
        return self.device.map.native[key]

    async def read(self, key: str) -> Any:
        return (await self.read_many([key]))[key]

    async def read_many(self, keys: Iterable[str]) -> dict[str, Any]:
        """Neighbouring points come in one request, and so from one moment."""
        try:
            readings = await self.device.fetch([self.point(key).key for key in keys], Priority.WRITE)
        except ModbusError as error:
            raise Refused(refusal_for(error).status, f"the device cannot be read: {error}") from None
        for key, reading in readings.items():
            if not reading.good:
                raise Refused(reading.status, f"{key} cannot be read: {reading.status.name}")
        return {key: reading.value for key, reading in readings.items()}

    async def write(self, key: str, value: Value, verify: bool = True, restoring: bool = False) -> None:
        """Write once. Without `verify`, the next call of `verify` checks it. `restoring` passes limits and budget."""
        point = self.point(key)
        self.written.append(point)
        try:
            sent = await self.writer.write(point, value if restoring else point.check(value), restoring)
        except Refused as refusal:
            raise Refused(refusal.status, f"writing {value} to {key}: {refusal}") from None
        if sent and point.readable and not point.command:
            self._unverified[key] = sent
            if verify:
                await self.verify([key])

    async def verify(self, keys: Iterable[str] | None = None) -> None:
        """Read back the given writes, or all not yet checked, allowing for the device's `readback_delay`."""
        since = monotonic()
        for key in list(self._unverified if keys is None else keys):
            if sent := self._unverified.pop(key, None):
                await self.await_shown(key, sent, since)

    async def await_shown(self, key: str, sent: Sent, since: float | None = None) -> None:
        delay = self.device.map.spec.limits.readback_delay
        until = (since or monotonic()) + delay
        while True:
            last_try = monotonic() >= until
            try:
                if await self.writer.shows(sent):
                    return
            except Refused:
                raise Refused(Status.BadTimeout, f"{key} was written but cannot be read back") from None
            if last_try:
                raise Refused(Status.BadDeviceFailure, f"the device did not keep what was written to {key}")
            await asyncio.sleep(min(delay / 5, 3))

    async def apply(self, steps: Sequence[Step], undo: bool = True) -> int:
        """Make the steps in order, as one change. Returns how many writes that took.

        Everything is checked before the first write, and a step that would change nothing is skipped. After a
        failure the steps made are undone in reverse, through the same valid states, and Refused says what the
        device holds. Steps towards a safe state, such as a release, are better left made: pass `undo=False`.
        """
        checked = [(key, self.point(key).check(value)) for key, value in steps]
        before = await self.read_many({key: None for key, _ in checked})
        held, needed = dict(before), []
        for key, value in checked:
            if held[key] != value:
                needed.append((key, held[key], value))
                held[key] = value
        for key, writes in Counter(key for key, _, _ in needed).items():
            self.writer.check_budget(self.point(key), writes)
        made: list[Step] = []
        try:
            for key, old, new in needed:
                made.append((key, old))
                await self.write(key, new, verify=False)
            await self.verify(held)
        except Refused as refusal:
            raise await self.recover(refusal, made[::-1] if undo else [], before) from None
        return len(needed)

    async def recover(self, failure: Refused, undo: Sequence[Step], before: Mapping[str, Value]) -> Refused:
        """Try the `undo` steps, and return `failure` with what the points in `before` now hold."""
        self._unverified.clear()
        until = monotonic() + RECOVERY_WAIT
        try:
            await asyncio.wait_for(self.device.presence.wait_online(), RECOVERY_WAIT)
            stale = self.device.map.spec.limits.readback_delay > 0
            for key, value in undo:
                if stale or await self._read_patiently(key, until) != value:
                    await self.write(key, value, verify=False, restoring=True)
            await self.verify()
        except (Refused, TimeoutError):
            pass
        try:
            now = await self.read_many(before)
        except Refused:
            outcome = f"What the device holds now is unknown. Before, it held {_listed(before)}"
        else:
            outcome = "The device holds what it did before" if now == before else f"The device now holds {_listed(now)}"
        return Refused(failure.status, f"{failure}. {outcome}.")

    async def _read_patiently(self, key: str, until: float) -> Any:
        """A device that is failing may still count as online."""
        while True:
            try:
                return await self.read(key)
            except Refused as refusal:
                if refusal.status is not Status.BadNoCommunication or monotonic() >= until:
                    raise
            await asyncio.sleep(0.1)

    async def transact(self, request: Request) -> bytes:
        """A request that no point describes. It is sent once."""
        try:
            return await self.device.ask(request, Priority.WRITE)
        except ModbusError as error:
            if request.writes and isinstance(error, NoReply):
                self.device.bus.withdraw()
            raise refusal_for(error, request.writes) from None

    def continue_with(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        """Go on after the action has returned, still holding the device. Writes are refused meanwhile, by `name`."""
        self.follow_up = (name, work)


def _listed(values: Mapping[str, Value]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())
