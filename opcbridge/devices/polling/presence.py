"""Whether a device is there: connecting to it, noticing that it has gone or changed, and backing off."""

import asyncio
import contextlib
import logging
from itertools import islice
from math import inf
from time import monotonic
from typing import TYPE_CHECKING

from opcbridge.devices.planning.plan import Addressing, Span, covering_reads, plan_for
from opcbridge.devices.polling.poller import Poller
from opcbridge.maps.schema import PollClass
from opcbridge.maps.status import Refused, Status
from opcbridge.modbus.errors import ModbusError, NotSent, Rejected
from opcbridge.modbus.scheduler import Priority

if TYPE_CHECKING:
    from opcbridge.devices.device import Device

log = logging.getLogger(__name__)
MISSES_TO_OFFLINE = 3
LONGEST_BACKOFF = 30.0
_LONGEST_BACKOFF_ALONE = 4.0
_FIRST_BACKOFF, _FIRST_BACKOFF_FLAPPING = 1.0, 8.0
_STEADY = 30.0
"""A device that is lost sooner than this after it came back is flapping."""
_IDENTIFY_EVERY = 60.0
_IDENTIFY_SPACING = 2.0


class Presence:
    def __init__(self, device: "Device") -> None:
        self.status = Status.BadWaitingForInitialData
        """Good while it is polled; otherwise why it is not."""
        self.cause = ""
        """The same in words."""
        self.misses = 0
        """In a row."""
        self.first_miss_at = 0.0
        self.shunned = False
        """It has missed a request after another unit was heard, so the fault is its own and not the bus's."""
        self.poller: Poller | None = None
        self._device = device
        self._wake = asyncio.Event()
        self._changed = asyncio.Event()
        self._online_at = -inf
        self._first_backoff = self._backoff = _FIRST_BACKOFF
        self._greeting = 0
        self._called = False
        self._just_lost = False
        self._askers: list[asyncio.Future[None]] = []
        self._identified_at = -inf
        self._doubted = False
        self._opened = 0

    @property
    def online(self) -> bool:
        return self.status is Status.Good

    async def settled(self) -> None:
        """Wait until the first try to reach the device has ended, one way or the other."""
        while self.status is Status.BadWaitingForInitialData:
            await self._changed.wait()

    async def wait_online(self) -> None:
        while not self.online:
            await self._changed.wait()

    def doubt(self) -> None:
        """Identify the device again soon; or, if it is offline, try it now."""
        self._doubted = True
        self._wake.set()

    async def identify_now(self) -> None:
        """Have an online device identified again, and wait until that has been tried."""
        if self.online:
            self._askers.append(tried := asyncio.get_running_loop().create_future())
            self._wake.set()
            await tried

    def call(self) -> None:
        """Ask an online device something now, to see whether the bus still works."""
        self._called = True
        self._wake.set()

    def nudge(self) -> None:
        """Something that decides when the device is next asked has changed."""
        self._wake.set()

    def answered(self) -> None:
        self.misses, self.shunned = 0, False
        self._device.unit.asleep = False

    def missed(self, cause: str) -> None:
        bus = self._device.bus
        self.misses += 1
        if self.misses == 1:
            self.first_miss_at = monotonic()
        if self.online and not bus.fault:
            self._device.report(f"unit {self._device.unit.address} missed a request ({cause})", quietly=True)
        if self.misses >= MISSES_TO_OFFLINE and not bus.fault:
            self.shunned |= len(bus.units) == 1 or bus.answered_at > self.first_miss_at
            self._device.unit.asleep = True
            self._lose(Status.BadNoCommunication, f"unit {self._device.unit.address} does not answer ({cause})")

    def link_changed(self) -> None:
        bus = self._device.bus
        if bus.fault and bus.connection.line is None:
            self.misses, self._backoff = 0, _FIRST_BACKOFF
            self._lose(Status.BadNoCommunication, bus.fault, quietly=True)
        elif bus.connection.line:
            self._wake.set()

    async def run(self) -> None:
        device = self._device
        while True:
            self._wake.clear()
            try:
                if not self._just_lost:
                    await self._attend()
            except Refused as refusal:
                self._lose(refusal.status, str(refusal))
            except Rejected as error:
                if not self.online:
                    self._lose(Status.BadDeviceFailure, str(error))
            except ModbusError:
                if self.misses >= MISSES_TO_OFFLINE:
                    device.address.try_other()
            except Exception as error:
                if device.report(f"internal error while connecting: {error!r}"):
                    log.debug("connecting failed", exc_info=error)
            self._just_lost = False
            if self.online:
                wait = max(self._next_duty() - monotonic(), 0.05)
            elif 0 < self.misses < MISSES_TO_OFFLINE:
                wait = 0.05
            else:
                wait = self._back_off()
                self._wake.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._wake.wait()

    def stop(self) -> None:
        if self.poller:
            self.poller.stop()
        self.poller = None

    def _back_off(self) -> float:
        bus, own = self._device.bus, self._device.unit
        # With no neighbour that answers, a try costs no one anything.
        alone = all(unit is own or unit.asleep for unit in bus.units)
        wait = min(self._backoff, _LONGEST_BACKOFF_ALONE if alone else LONGEST_BACKOFF)
        self._backoff = wait if bus.fault else 2 * wait
        return wait

    def _identify_at(self) -> float:
        device = self._device
        if self._askers:
            return -inf
        if self._doubted or self._opened != device.bus.connection.opened:
            return self._identified_at + _IDENTIFY_SPACING
        # A device with a budget of registers has better uses for it.
        most = inf if device.unit.per_minute else _IDENTIFY_EVERY
        return self._identified_at + max(min(device.settings.periods[PollClass.setting], most), _IDENTIFY_SPACING)

    def _next_duty(self) -> float:
        if self._called:
            return -inf
        return min(self._identify_at(), self._device.unit.last_request_at + (self._device.keep_alive or inf))

    async def _attend(self) -> None:
        if not self.online or monotonic() >= self._identify_at():
            askers, self._askers = self._askers, []
            doubted, self._doubted, self._identified_at = self._doubted or bool(askers), False, monotonic()
            try:
                await self._identify()
            except ModbusError:
                self._doubted |= doubted
                raise
            finally:
                _release(askers)
        elif monotonic() >= self._next_duty():
            self._called = False
            await self.greet()

    async def greet(self, addressing: Addressing | None = None) -> None:
        """The smallest read there is. An exception is an answer too. Raises ModbusError."""
        device = self._device
        spans = self._greetings(addressing or device.addressing)
        if not spans:
            return
        request = covering_reads([spans[self._greeting % len(spans)]], device.map.spec.limits.max_read)[0]
        try:
            await device.ask(request, Priority.ALARM)
        except Rejected:
            pass
        except ModbusError:
            # It may be silent about this one register alone.
            self._greeting += 1
            raise

    def _greetings(self, addressing: Addressing) -> list[Span]:
        device = self._device
        slots = device.cache.blocks if addressing == device.addressing else []
        found = [(slot.region, slot.block.runs[0][0]) for slot in islice((s for s in slots if s.block.runs), 3)]
        found = found or [(region, region.needs[0].value) for region in plan_for(device.map, addressing).regions[:3]]
        return [span for region, span in found if region.poll is not PollClass.static] or [span for _, span in found]

    async def _identify(self) -> None:
        device, connection = self._device, self._device.bus.connection
        asked = device.unit.requests
        addressing = await device.behaviour.identify()
        key = await device.fetch(device.map.spec.layout_key, Priority.ALARM, addressing)
        if asked == device.unit.requests and not self.online:
            await self.greet(addressing)
        if device.bus.fault and not self.online:
            raise NotSent(device.bus.fault)
        if not self.online and not device.jobs:
            await device.address.found()
        values = [str(reading.value) for reading in key.values()]
        identity = [str(device.bus.link), device.settings.unit, *addressing, *values]
        new_connection, self._opened = self._opened != connection.opened, connection.opened
        if identity != device.layout.identity:
            if device.layout.identity:
                log.info("device %s: its application, firmware or addressing has changed", device.name)
            self.stop()
            device.addressing = addressing
            device.layout.adopt(identity, plan_for(device.map, addressing))
        elif not self.online and not key:
            # With no layout key, nothing else would show that the device has been replaced.
            for slot in device.cache.blocks:
                slot.recheck_at = monotonic()
        if not device.polled:
            if not self.online:
                self._set(Status.Good)
        elif self.poller is None:
            self._start_polling()
        elif new_connection:
            self.poller.poll_soon(slot for slot in device.cache.blocks if slot.region.poll is PollClass.static)

    def _start_polling(self) -> None:
        device = self._device
        device.demand.apply()
        self.poller = Poller(device)
        self.poller.start()
        if not self.online:
            level = logging.DEBUG if self.status is Status.BadWaitingForInitialData else logging.INFO
            log.log(level, "device %s: online", device.name)
            self._online_at = monotonic()
            self._set(Status.Good)

    def _lose(self, status: Status, cause: str, quietly: bool = False) -> None:
        device = self._device
        self.cause = cause
        device.report(cause, quietly)
        if self.online:
            flapping = monotonic() - self._online_at < _STEADY and not device.bus.fault
            self._backoff = self._first_backoff if flapping else _FIRST_BACKOFF
            self._first_backoff = min(2 * self._backoff, _FIRST_BACKOFF_FLAPPING)
            self._just_lost = self.misses >= MISSES_TO_OFFLINE
            _release(self._askers)
        if status is not self.status:
            self.stop()
            device.bus.dismiss(device.unit, cause)
            self._set(status)
            device.cache.fail(status)
            self._wake.set()

    def _set(self, status: Status) -> None:
        self.status = status
        self._device.presence_changed()
        self._changed.set()
        self._changed = asyncio.Event()


def _release(askers: list[asyncio.Future[None]]) -> None:
    while askers:
        if not (tried := askers.pop()).done():
            tried.set_result(None)
