"""One open connection, on which one request at a time is sent and its reply awaited."""

import asyncio
from time import monotonic
from typing import cast

from opcbridge.modbus.errors import LinkLost, NoReply
from opcbridge.modbus.framing import Framing, Garbled
from opcbridge.modbus.requests import Request

_LAST_LOOK = 0.002
_CLOSED_BY_PEER = "the other end closed the connection"


class Line(asyncio.Protocol):
    """It keeps the facts of one connection. What they mean for the link is for `Connection` to judge."""

    def __init__(self, framing: Framing) -> None:
        self.open = False
        self.cause = _CLOSED_BY_PEER
        self.recycled = False
        """We closed it as a precaution, not for a fault of its own."""
        self.wanted = False
        """A request has had its turn on it, even if there was no time to send it."""
        self.holds_write = False
        """A write has had no reply, and no later reply shows that the link has passed it on."""
        self.replies = 0
        self.closed = asyncio.Event()
        self.answered_at: float | None = None
        self.opened_at = self.last_byte_at = monotonic()
        self._framing = framing
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._reply: asyncio.Future[bytes] | None = None
        self._timer: asyncio.TimerHandle | None = None

    @property
    def closed_by_peer(self) -> bool:
        return self.cause == _CLOSED_BY_PEER

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._framing.restart()
        self.open = True
        self.opened_at = monotonic()

    def data_received(self, data: bytes) -> None:
        self.last_byte_at = monotonic()
        try:
            reply = self._framing.receive(data)
        except Garbled as error:
            self.abort(str(error))
            return
        if reply is not None and self._reply and not self._reply.done():
            self.answered_at, self.holds_write = self.last_byte_at, False
            self.replies += 1
            self._reply.set_result(reply)

    def connection_lost(self, exc: Exception | None) -> None:
        if exc and self.open and not isinstance(exc, ConnectionError):
            self.cause = f"the link failed: {exc}"
        self._shut()
        self.closed.set()

    def abort(self, cause: str) -> None:
        """Close at once, and drop whatever has not left yet."""
        if self.open and self._transport:
            self.cause = cause
            self._shut()
            self._transport.abort()

    def recycle(self) -> None:
        self.recycled = True
        self.abort("the link was opened anew")

    def send(self, unit: int, request: Request) -> None:
        assert self._transport
        self._transport.write(self._framing.frame(unit, request, monotonic()))

    async def ask(self, unit: int, request: Request, timeout: float) -> bytes:
        self._reply = self._loop.create_future()
        self._timer = self._loop.call_later(timeout, self._look_once_more)
        try:
            self.send(unit, request)
            return await self._reply
        except BaseException:
            self.holds_write |= request.writes
            raise
        finally:
            self._timer.cancel()
            self._reply = None

    def _look_once_more(self) -> None:
        # After a stall of our own the reply may be waiting unread, and timers can run before sockets are polled.
        self._timer = self._loop.call_later(_LAST_LOOK, self._time_out)

    def _time_out(self) -> None:
        if self._reply is None or self._reply.done():
            return
        try:
            doubtful = self._framing.give_up()
        except Garbled as error:
            self.abort(str(error))
            return
        if doubtful:
            self._reply.set_result(doubtful)
        else:
            self._reply.set_exception(NoReply(self._framing.objection() or "no reply"))

    def _shut(self) -> None:
        self.open = False
        if self._reply and not self._reply.done():
            self._reply.set_exception(LinkLost(self.cause))
