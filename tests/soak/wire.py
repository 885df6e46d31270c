"""The fault layer between the bridge's links and the simulated devices."""

import asyncio
import contextlib
import os
import tty
from time import monotonic

from pymodbus.framer import FramerRTU

from opcbridge.simulator.line import RtuResponder, TcpResponder

TIMEOUT = 0.3
_EVERYWHERE = ("late reply", "split", "corrupt", "foreign", "lost request", "lost reply")
ECHO_AT_LOST_WRITE = "echo at a lost write"
HANDED_ON = ("reply handed on after silence", "reply handed on after exception 11")
"""A gateway gives a late reply to the next request."""
SLOW_REPLY = "slow reply"
"""Late enough to outlast a reload."""
FRAME_FAULTS = {
    "tcp": (*_EVERYWHERE, "late request", "dropped link"),
    "rtu_over_tcp": (*_EVERYWHERE, "late request", "dropped link", "echo", ECHO_AT_LOST_WRITE),
    "serial": (*_EVERYWHERE, "echo", ECHO_AT_LOST_WRITE),
    "gateway": (*HANDED_ON, "lost request"),
}
_MISLEADING = ("late reply", "corrupt", "foreign", SLOW_REPLY, *HANDED_ON)
"""These wait for a write, or for a read whose values are judged."""
_STRANGER = 77
"""No unit has this address."""
_ECHO_FORGOTTEN = 30
"""After this many frames with no echo, the bridge no longer expects one."""
_TUNNEL_CLOSES_AFTER = 0.2


def _rtu(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


class Wire:
    """To the simulator's responders it is a line. An armed fault strikes the next request, or the next write."""

    baud = None

    def __init__(self, name, link, devices, random, record):
        self.name, self.link = name, link
        self.devices = {device.unit.address: device for device in devices}
        self.cut_off = set()
        """The addresses that no request reaches."""
        self.slow_reply_due = 0.0
        self._rtu = link in ("rtu_over_tcp", "serial")
        self._random, self._record = random, record
        self._armed = {False: [], True: []}
        self._fault = None
        self._burst = []
        self._echoes = 0
        self._frames_without_echo = 0
        self._wrong_length = False
        self._free_at = {}
        self._outbox = asyncio.Queue()
        self._loop = asyncio.get_running_loop()

    async def __aenter__(self):
        self._sender = asyncio.create_task(self._transmit())
        await self.plug()
        return self

    async def __aexit__(self, *_):
        self._sender.cancel()
        self.unplug()

    def arm(self, kind, at_write):
        if kind not in self._armed[at_write]:
            self._armed[at_write].append(kind)

    def calm(self):
        """A spell of echoes runs to its end, since a shorter one could be the lone echo of a write."""
        self._armed, self._burst = {False: [], True: []}, []

    def swap(self, one, other):
        """The units at these two addresses take each other's."""
        self.devices[one], self.devices[other] = self.devices[other], self.devices[one]

    def answer(self, address, pdu):
        if address in self.cut_off:
            return None
        device, follows_lost_write = self.devices[address], self._fault == ECHO_AT_LOST_WRITE and pdu[0] not in (3, 4)
        self._fault = self._burst.pop() if self._burst else self._strike(address, pdu, lambda k: k != "late request")
        if self._fault in ("echo", ECHO_AT_LOST_WRITE):
            # An adapter echoes for a spell. One lone echo of a write is the very bytes of its confirmation.
            self._echoes = self._random.randint(20, 80)
        self._frames_without_echo = 0 if self._echoes else self._frames_without_echo + 1
        if self._echoes:
            self._echoes -= 1
            self._outbox.put_nowait((None, [_rtu(bytes([address]) + pdu)]))
        self._wrong_length = device.lacks(pdu) and device.missing.wrong_length
        reply = device.answer(pdu, lost=follows_lost_write or self._fault in ("lost request", ECHO_AT_LOST_WRITE))
        if self._fault == "dropped link":
            self.drop()
        return None if self._fault == "lost reply" else reply

    def _strike(self, address, pdu, wanted):
        writes = pdu[0] not in (3, 4)
        armed, device = self._armed[writes], self.devices[address]
        # Only function 6 is confirmed by the very bytes that were sent.
        echo_could_confirm = pdu[0] == 6 and self._frames_without_echo >= _ECHO_FORGOTTEN
        kind = next((k for k in armed if wanted(k) and (k != ECHO_AT_LOST_WRITE or echo_could_confirm)), None)
        if kind is None or device.unit.silent or (kind in _MISLEADING and not (writes or device.watched(pdu))):
            return None
        armed.remove(kind)
        # The gateway counts a reply as handed on only if it meets another request.
        name = "late reply" if kind in HANDED_ON else kind
        self._record.note(monotonic(), f"{name} on {self.link}", f"{device.name} {pdu.hex(' ')}")
        if writes and kind != ECHO_AT_LOST_WRITE:
            self._record.happened[f"{kind} at a write"] += 1
        if kind.startswith("lost") and self._random.random() < (0.4 if writes else 0.1):
            # Enough to defeat a read-back, or to take a device offline.
            self._burst = [kind] * self._random.randint(1, 4)
        return kind

    def _reply(self, frame, connection):
        """On RTU a reply goes to whoever has the line by then, and each unit answers in order."""
        fault, random = self._fault, self._random
        if self._wrong_length:
            frame = frame[:4] + random.choice((2, 4, 6, 9)).to_bytes(2) + frame[6:]
        chunks = [frame]
        if fault == "split":
            cuts = sorted(random.sample(range(1, len(frame)), 3))
            chunks = [frame[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
        elif fault == "corrupt":
            chunks = [self._corrupt(frame)]
        elif fault == "foreign":
            chunks = [self._foreign(frame), frame][: random.randint(1, 2)]
        due = self._loop.time() + self._lateness()
        if self._rtu:
            due = self._free_at[frame[0]] = max(due, self._free_at.get(frame[0], 0) + 1e-4)
        self._loop.call_at(due, self._outbox.put_nowait, (None if self._rtu else connection, chunks))

    def _lateness(self):
        if self._fault == SLOW_REPLY:
            self.slow_reply_due = monotonic() + 7 * TIMEOUT
            return 7 * TIMEOUT
        return self._random.uniform(0.8, 6) * TIMEOUT if self._fault == "late reply" else 0

    def _corrupt(self, frame):
        random, damaged = self._random, bytearray(frame)
        if not self._rtu:
            # With no checksum, only these show: the transaction, protocol, unit, function, and count or address.
            damaged[random.choice((0, 2, 6, 7, 8 if len(frame) > 9 else 7))] ^= 0x40
            return bytes(damaged)
        damaged[random.randrange(len(frame))] ^= 1 << random.randrange(8)
        cut = frame[: random.randrange(1, len(frame) - 1)]
        return random.choice((bytes(damaged), bytes(damaged), cut, random.randbytes(random.randint(1, 9)) + frame))

    def _foreign(self, frame):
        """Well formed and of the awaited shape, but another unit's or another transaction's."""
        head, pdu = (frame[:1], frame[1:-2]) if self._rtu else (frame[:7], frame[7:])
        if pdu[0] in (3, 4):
            pdu = pdu[:2] + self._random.randbytes(len(pdu) - 2)
        if self._rtu:
            return _rtu(bytes([_STRANGER]) + pdu)
        return self._random.choice((head[:6] + bytes([_STRANGER]), bytes([head[0] ^ 0x80]) + head[1:])) + pdu

    async def _transmit(self):
        while True:
            connection, chunks = await self._outbox.get()
            for index, chunk in enumerate(chunks):
                if index:
                    await asyncio.sleep(self._random.uniform(0.002, 0.04))
                self._write(chunk, connection)


class SocketWire(Wire):
    far_end_dead = False
    """Like a tunnel that leads nowhere, it accepts each connection and then closes it."""

    async def plug(self):
        self.connections = []
        self._server = await self._loop.create_server(lambda: _Connection(self), "127.0.0.1", 0)
        self.setting = f"{'rtu_over_tcp' if self._rtu else 'tcp'}: 127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    def unplug(self):
        self._server.close()
        self.drop()

    def drop(self):
        for connection in self.connections:
            connection.transport.abort()

    def responder(self, connection):
        return (RtuResponder if self._rtu else TcpResponder)(self, lambda frame: self._reply(frame, connection))

    def delay(self, data):
        """For how long the network holds this request up."""
        address, pdu = (data[0], data[1:-2]) if self._rtu else (data[6], data[7:])
        return self._random.uniform(1, 7) * TIMEOUT if self._strike(address, pdu, lambda k: k == "late request") else 0

    def _write(self, chunk, connection):
        for receiver in [connection] if connection else self.connections[-1:]:
            if not receiver.transport.is_closing():
                receiver.transport.write(chunk)


class _Connection(asyncio.Protocol):
    """What the network holds up arrives in order, unless the connection is reset first."""

    def __init__(self, wire):
        self._wire, self._responder, self._held = wire, wire.responder(self), b""

    def connection_made(self, transport):
        self.transport = transport
        self._wire.connections.append(self)
        self._dead = self._wire.far_end_dead
        if self._dead:
            asyncio.get_running_loop().call_later(_TUNNEL_CLOSES_AFTER, transport.close)

    def connection_lost(self, exc):
        self._wire.connections.remove(self)

    def data_received(self, data):
        if self._dead:
            return
        if self._held:
            self._held += data
        elif delay := self._wire.delay(data):
            self._held = data
            asyncio.get_running_loop().call_later(delay, self._pass_on)
        else:
            self._responder.receive(data)

    def _pass_on(self):
        held, self._held = self._held, b""
        if not self.transport.is_closing():
            self._responder.receive(held)


class SerialWire(Wire):
    def __init__(self, path, *arguments):
        super().__init__(*arguments)
        self.setting = f"serial: {path}\n    parity: none"
        self.plugged = ()
        self._path = path

    async def plug(self):
        # We hold the far end open too, or reads would fail whenever no bridge has the port.
        self.plugged = ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._path.symlink_to(os.ttyname(theirs))
        self._loop.add_reader(ours, self._read, RtuResponder(self, lambda frame: self._reply(frame, None)))

    def unplug(self):
        ends, self.plugged = self.plugged, ()
        if ends:
            self._path.unlink()
            self._loop.remove_reader(ends[0])
        for end in ends:
            os.close(end)

    def _read(self, responder):
        with contextlib.suppress(BlockingIOError):
            responder.receive(os.read(self.plugged[0], 4096))

    def _write(self, chunk, _):
        if self.plugged:
            with contextlib.suppress(BlockingIOError):
                os.write(self.plugged[0], chunk)
