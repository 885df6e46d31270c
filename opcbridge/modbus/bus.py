"""A bus: transactions with its units, one at a time. A write is sent once or not at all."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import NamedTuple

from opcbridge.modbus.connection import Connection
from opcbridge.modbus.errors import BUSY, LinkLost, NoReply, NotSent, Rejected, TooLate, exception_error
from opcbridge.modbus.framing import Framing
from opcbridge.modbus.line import Line
from opcbridge.modbus.links import Link
from opcbridge.modbus.requests import BROADCAST, Request
from opcbridge.modbus.rtu import RtuFraming
from opcbridge.modbus.scheduler import Priority, Scheduler
from opcbridge.modbus.tcp import TcpFraming
from opcbridge.modbus.unit import Unit

BROADCAST_TURNAROUND = 0.2
"""Modbus over serial line, 2.4.1: typically 100 to 200 ms."""
_BUSY_PAUSES = (0.05, 0.2, 0.5)
_DRAIN = 0.05
"""A converter or adapter may greet a new connection with what it received before."""
_MOST_PRECAUTIONS = 10


class Exchange(NamedTuple):
    """A finished transaction, for traces."""

    time: float
    unit: int
    request: Request
    outcome: bytes | str
    """The reply PDU, or why there is none."""
    seconds: float


class Bus:
    """Sends each request in its turn, and returns only a reply that is certainly that request's."""

    def __init__(self, name: str, link: Link, timeout: float = 1.0, request_gap: float = 0) -> None:
        self.name = name
        self.link = link
        self.timeout = timeout
        self.units: list[Unit] = []
        self.reserved: set[int] = set()
        """The addresses of devices that are on the bus but have not been started."""
        self.requests = 0
        self.misses = 0
        self.overruns = 0
        """Polls that came a whole period late."""
        self.busy_seconds = 0.0
        self.answered_at = 0.0
        """When any unit last answered, as time.monotonic()."""
        self.recent: deque[Exchange] = deque(maxlen=100)
        self.on_exchange: Callable[[Exchange], None] | None = None
        self.on_link: list[Callable[[], None]] = []
        """Called when the link opens, closes or fails."""
        wire = link.wire
        self._framing: Framing = RtuFraming(patience=max(30, 10 * timeout)) if wire else TcpFraming()
        self._character_time = wire.character_time if wire else 0.0
        self._gap = max(request_gap, wire.frame_gap if wire else 0)
        self._quiet_until = 0.0
        self._heard: Unit | None = None
        self._scheduler = Scheduler()
        self.connection = Connection(name, link, self._framing, self._link_changed)
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        self._task = asyncio.create_task(self.connection.run())

    async def stop(self) -> None:
        task, line, self._task = self._task, self.connection.line, None
        self._scheduler.pause(True)
        self._scheduler.dismiss("the bus is closed")
        if task:
            task.cancel()
            await asyncio.wait([task])
        if line:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(line.closed.wait(), 2)

    @property
    def fault(self) -> str | None:
        return self.connection.fault

    @property
    def echoes(self) -> bool:
        return self._framing.echoes

    def wire_time(self, request: Request) -> float:
        """What a transaction takes on a serial line, without the device's own delay."""
        return (len(request.pdu) + request.reply_length + 6) * self._character_time + 2 * self._gap

    def addresses(self, but: Unit | None = None) -> set[int]:
        return self.reserved | {unit.address for unit in self.units if unit is not but}

    def dismiss(self, unit: Unit, cause: str) -> None:
        self._scheduler.dismiss(cause, unit)

    def count_overrun(self) -> None:
        self.overruns += 1
        self._scheduler.press()

    def withdraw(self) -> None:
        """Make sure that a write which got no reply is not still on its way.

        Any later reply shows that the link has passed it on. Otherwise closing the link drops it.
        """
        line = self.connection.line
        if line and line.holds_write:
            line.recycle()

    async def transact(self, unit: Unit, request: Request, priority: Priority, deadline: float | None = None) -> bytes:
        """The reply PDU, or a ModbusError. Nothing is sent after `deadline`, a time.monotonic()."""
        if request.writes:
            return await self._transact(unit, request, priority, deadline)
        busy_pauses, reconnected = list(_BUSY_PAUSES), False
        while True:
            try:
                return await self._transact(unit, request, priority, deadline)
            except Rejected as error:
                if error.code != BUSY or not busy_pauses:
                    raise
                await asyncio.sleep(busy_pauses.pop(0))
            except LinkLost:
                # The connection may have been closed for idleness just as we asked.
                if reconnected:
                    raise
                reconnected = True

    async def broadcast(self, request: Request, deadline: float | None = None) -> None:
        """Send a write to every unit. None of them answers."""
        everyone = Unit(BROADCAST, gap=max((unit.gap for unit in self.units), default=0))
        line = await self._turn(everyone, request, Priority.WRITE, deadline)
        try:
            line.send(BROADCAST, request)
            for unit in self.units:
                unit.sent(request, monotonic())
            self._record(BROADCAST, request, "broadcast", 0)
            self._quiet_until = monotonic() + self.wire_time(request) + BROADCAST_TURNAROUND
        finally:
            self._scheduler.release()

    async def _transact(self, unit: Unit, request: Request, priority: Priority, deadline: float | None) -> bytes:
        unanswered, doubted = 0, False
        for _ in range(_MOST_PRECAUTIONS):
            first = self._precaution(unit, request)
            line = await self._turn(unit, first or request, priority, deadline)
            try:
                if self._precaution(unit, request) != first:
                    continue
                reply = await self._exchange(line, unit, first or request)
            except NoReply as error:
                if first and self._framing.heard():
                    unit.answered_on = line
                    continue
                if not request.writes or not first:
                    raise
                # Some devices ignore the first request of a connection.
                if (unanswered := unanswered + 1) < 2:
                    continue
                raise NotSent(f"the device does not answer: {error}") from None
            finally:
                self._scheduler.release()
            if _from_device(reply):
                if first:
                    continue
                unit.unanswered = 0
            if len(reply) > 2:
                return reply
            if not first and not doubted and self._framing.heard():
                # The exception may have been meant for an older request, and would then hide a register that exists.
                doubted = True
                continue
            failure = exception_error(reply[1])
            raise NotSent(str(failure)) if first and request.writes else failure
        raise (NotSent if request.writes else NoReply)("the device's replies keep coming too late")

    def _precaution(self, unit: Unit, request: Request) -> Request | None:
        """A read that must be answered before `request` can be sent and its reply trusted.

        Before the first write on a connection, it also shows whether the adapter echoes.
        """
        untried = request.writes and (unit.answered_on is None or unit.answered_on is not self.connection.line)
        if untried or self._framing.confusable(unit.address, request, monotonic()):
            return unit.other_shape(request)
        return None

    async def _turn(self, unit: Unit, request: Request, priority: Priority, deadline: float | None) -> Line:
        """Wait for the bus and for silence on it. The caller releases the scheduler."""
        while True:
            if self._task is None or (self.fault and self.connection.line is None):
                raise NotSent(self.fault or "the bus is closed")
            await self._scheduler.acquire(unit, priority, request.quantity, deadline)
            line = self.connection.line
            try:
                if line and line.open:
                    await self._silence(line, max(self._gap, unit.pause.before(request, unit.unanswered)))
                if deadline is not None and monotonic() > deadline:
                    raise TooLate("the bus was too busy to send it in time")
            except BaseException:
                self._scheduler.release()
                raise
            if line and line.open:
                return line
            if self.connection.line in (line, None):
                self._scheduler.pause(True)
            self._scheduler.release()

    async def _silence(self, line: Line, gap: float) -> None:
        start = now = monotonic()
        # A line that never falls silent gets the request anyway, and shows as a miss.
        while line.open and (until := max(min(line.last_byte_at, start + self.timeout) + gap, self._quiet_until)) > now:
            await asyncio.sleep(min(until - now, 0.05))
            now = monotonic()
        self.busy_seconds += now - start

    async def _exchange(self, line: Line, unit: Unit, request: Request) -> bytes:
        start = monotonic()
        silence = inf if line.answered_at is None else start - line.answered_at
        unit.sent(request, start)
        try:
            reply = await line.ask(unit.address, request, self.timeout + self.wire_time(request))
        except NoReply as error:
            self._record(unit.address, request, str(error), monotonic() - start)
            self._missed(unit, request, silence if line.open else inf)
            if line.open:
                if self.link.wire and not unit.asleep:
                    self._quiet_until = monotonic() + min(self.timeout / 2, 0.5)
                self.connection.timed_out(line, all(other.asleep for other in (unit, *self.units)))
            raise
        except asyncio.CancelledError:
            self._quiet_until = monotonic() + self.wire_time(request) + (2 * unit.round_trip if self.link.wire else 0)
            raise
        took = monotonic() - start
        self._record(unit.address, request, reply, took)
        self.connection.answered()
        if not _from_device(reply):
            self._missed(unit, request, inf)
        else:
            unit.answered_on, self.answered_at = line, start + took
            unit.answered(request, reply, took, silence)
        return reply

    def _missed(self, unit: Unit, request: Request, silence: float) -> None:
        self.misses += 1
        unit.missed(request, silence)
        # A unit that is heard is back, though its first reply had to go to one of the requests that it missed.
        if unit.asleep and not (self._framing.heard() and self._heard is not unit):
            self._scheduler.wasted()
        self._heard = unit if self._framing.heard() else None

    def _record(self, address: int, request: Request, outcome: bytes | str, seconds: float) -> None:
        self.requests += 1
        self.busy_seconds += seconds
        exchange = Exchange(time.time(), address, request, outcome, seconds)
        self.recent.append(exchange)
        if self.on_exchange:
            self.on_exchange(exchange)

    def _link_changed(self) -> None:
        closed = self.connection.line is None
        if self.connection.line and self.link.wire:
            self._quiet_until = max(self._quiet_until, self.connection.line.opened_at + _DRAIN)
        self._scheduler.pause(closed or self._task is None)
        if closed and self.fault:
            self._scheduler.dismiss(self.fault)
        for listener in list(self.on_link):
            listener()


def _from_device(reply: bytes) -> bool:
    """False for a gateway's report that it cannot reach the device."""
    return len(reply) > 2 or isinstance(exception_error(reply[1]), Rejected)
