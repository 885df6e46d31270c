"""Asking addresses on one link whether anyone is there.

Silence is given up on quickly. That is safe because every byte is overheard: a reply that comes too late still
names its unit, and makes the scan more patient.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Sequence
from functools import partial
from time import monotonic
from typing import Self, cast

from opcbridge.commissioning.scan.recognising import Interview
from opcbridge.control.access import Trace
from opcbridge.control.frames import frame_of
from opcbridge.modbus import requests
from opcbridge.modbus.bus import Bus
from opcbridge.modbus.errors import GATEWAY_NO_PATH, GATEWAY_NO_REPLY, LinkLost, NoPath, NoReply, NotSent, Rejected
from opcbridge.modbus.links import CONNECT_TIMEOUT, Link, Place, TcpLink
from opcbridge.modbus.rtu import crc_holds, rtu_frame
from opcbridge.modbus.scheduler import Priority
from opcbridge.modbus.unit import Unit

PATIENT = 1.0
"""For a unit that is known to be there, or that may be."""
_LONGEST_WAIT = 3.0
_MOST_DROPS = 4
# Not wire address 0: to a Modbus TCP server, that RTU frame would look like the header of a request.
HAIL = requests.read(requests.READ_HOLDING, 1, 1)
_GATEWAY_CODES = (GATEWAY_NO_PATH, GATEWAY_NO_REPLY)


class LinkDown(Exception):
    pass


class Hailer:
    """An async context manager. Entering and `hail` raise LinkDown."""

    def __init__(self, link: Link, timeout: float, trace: Trace | None) -> None:
        self.link = link
        self.timeout = timeout
        self.latecomers: deque[int] = deque()
        """Units that were heard after they had been given up on."""
        self.dropped: list[int] = []
        """Units whose hail was lost with the connection."""
        self.garbled = 0
        """Bytes that were neither a reply nor our own echo."""
        self.gateway = False
        """A gateway has said that it cannot reach a unit."""
        self.slowest = 0.0
        self._bus = Bus("scan", cast(Link, _Overheard(link, self)), timeout)
        if trace:
            self._bus.on_exchange = lambda exchange: trace(frame_of(setting_of(link), exchange))
        self._units: dict[int, Unit] = {}
        self._unanswered: dict[int, float] = {}
        self._hailing: int | None = None
        self._heard = b""
        self._drops = 0

    async def __aenter__(self) -> Self:
        self._bus.start()
        try:
            await self._await_link(first=True)
        except BaseException:
            await self._bus.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._bus.stop()
        self.garbled += len(self._heard)

    @property
    def echoes(self) -> bool:
        return self._bus.echoes

    async def hail(self, address: int, timeout: float | None = None) -> bool:
        """Whether the unit answers. An exception is an answer too."""
        await self._await_link()
        unit, self._bus.timeout = self._unit(address), max(timeout or 0, self.timeout)
        self._unanswered[address], self._hailing = monotonic(), address
        try:
            with contextlib.suppress(Rejected):
                await self._bus.ping(unit, HAIL, Priority.CLIENT)
        except (NoReply, NotSent) as error:
            lost = isinstance(error, LinkLost | NotSent) and not isinstance(error, NoPath)
            self._drops = self._drops + 1 if lost else 0
            self.dropped += [address] if lost else []
            return False
        finally:
            self._hailing = None
        self._drops = 0
        self._unanswered.pop(address, None)
        self.latecomers = deque(other for other in self.latecomers if other != address)
        return True

    async def linger(self) -> None:
        """Listen for late replies to the last few hails."""
        await asyncio.sleep(max(0, max(self._unanswered.values(), default=0) + PATIENT / 2 - monotonic()))

    def interview(self, address: int) -> Interview:
        return Interview(partial(self._ask, self._unit(address)))

    async def _ask(self, unit: Unit, request: requests.Request) -> bytes:
        await self._await_link()
        unit.asleep, self._bus.timeout = False, max(PATIENT, 2 * self.timeout)
        heard, garbled = self._heard, self.garbled
        try:
            return await self._bus.transact(unit, request, Priority.CLIENT)
        finally:
            self._heard, self.garbled = heard, garbled
            self.slowest = max(self.slowest, unit.round_trip)

    def _unit(self, address: int) -> Unit:
        if address not in self._units:
            self._units[address] = Unit(address)
            # So that the bus keeps no silence after each miss.
            self._units[address].asleep = True
        return self._units[address]

    async def _await_link(self, first: bool = False) -> None:
        bus, until = self._bus, monotonic() + (3 * CONNECT_TIMEOUT if first else _LONGEST_WAIT + 1)
        while not ((line := bus.connection.line) and line.open):
            if (first and bus.fault) or self._drops >= _MOST_DROPS or monotonic() > until:
                raise LinkDown(bus.fault or f"{self.link} does not answer")
            await asyncio.sleep(0.01)

    def overhear(self, data: bytes) -> None:
        self._heard += data
        for address, asked_at in list(self._unanswered.items()):
            pdu = self._cut_rtu(address) if self.link.wire else self._cut_tcp(address)
            if pdu is None:
                continue
            del self._unanswered[address]
            relayed = len(pdu) == 2 and pdu[1] in _GATEWAY_CODES
            self.gateway |= relayed
            if address != self._hailing:
                self.timeout = max(self.timeout, min(1.5 * (monotonic() - asked_at), _LONGEST_WAIT))
            if not relayed:
                self.latecomers.append(address)
        self.garbled += max(0, len(self._heard) - 64)
        self._heard = self._heard[-64:]

    def _cut_rtu(self, address: int) -> bytes | None:
        for sent in (HAIL, self._unit(address).other_shape(HAIL)):
            self._heard = self._heard.replace(rtu_frame(address, sent.pdu), b"")
        heard = self._heard
        for start, size in ((HAIL.reply_start, 7), (bytes([HAIL.function | 0x80]), 5)):
            at = heard.find(bytes([address]) + start)
            if 0 <= at <= len(heard) - size and crc_holds(heard[at : at + size]):
                self._heard = heard[:at] + heard[at + size :]
                return heard[at + 1 : at + size - 2]
        return None

    def _cut_tcp(self, address: int) -> bytes | None:
        heard = self._heard
        for start, size in ((HAIL.reply_start, 4), (bytes([HAIL.function | 0x80]), 2)):
            # After the transaction's id come the protocol's, the length and the unit.
            at = heard.find(bytes([0, 0, 0, size + 1, address]) + start)
            if 2 <= at <= len(heard) - size - 5:
                self._heard = heard[: at - 2] + heard[at + 5 + size :]
                return heard[at + 5 : at + 5 + size]
        return None


def setting_of(link: Link) -> str:
    if isinstance(link, TcpLink):
        return "RTU over TCP" if link.wire else "Modbus TCP"
    return f"{link.wire.baud} {link.wire.framing}"


class _Overheard:
    """A link whose every byte also goes to a Hailer."""

    def __init__(self, link: Link, hailer: Hailer) -> None:
        self.wire = link.wire
        self._link = link
        self._hailer = hailer

    def __str__(self) -> str:
        return str(self._link)

    async def locate(self) -> list[Place]:
        """A scan tries many settings on one port, and shares none of its lines."""
        return []

    async def open(self, line: asyncio.Protocol, places: Sequence[Place] = ()) -> None:
        await self._link.open(_Tap(line, self._hailer))


class _Tap(asyncio.Protocol):
    def __init__(self, line: asyncio.Protocol, hailer: Hailer) -> None:
        self._line = line
        self._hailer = hailer

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._line.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._hailer.overhear(data)
        self._line.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.connection_lost(exc)
