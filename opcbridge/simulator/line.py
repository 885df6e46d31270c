"""Simulated units on one line, behind Modbus TCP or RTU framing."""

import asyncio
import struct
from collections.abc import Callable, Iterable
from time import monotonic

from pymodbus.framer import FramerRTU

from opcbridge.simulator.unit import SimulatedUnit


class SimulatedLine:
    """Passes each request to the simulated units at its address, as a shared cable would."""

    def __init__(self, units: Iterable[SimulatedUnit], baud: int | None = None) -> None:
        """With `baud`, RTU replies are held back for as long as the frames would take on a wire."""
        self.units = list(units)
        self.baud = baud

    def answer(self, address: int, pdu: bytes) -> bytes | None:
        if address == 0:
            for unit in self.units:
                if unit.takes_broadcast and pdu[0] == 6:
                    unit.answer(pdu)
            return None
        alone = len(self.units) == 1
        addressed = [
            unit for unit in self.units if unit.address == address or (alone and unit.service_address == address)
        ]
        replies = [reply for unit in addressed if (reply := unit.answer(pdu))]
        # If two units have the same address, their replies collide and the master gets none.
        return replies[0] if len(replies) == 1 else None


class TcpResponder:
    """Splits received bytes into Modbus TCP requests, and sends the line's replies."""

    def __init__(self, line: SimulatedLine, send: Callable[[bytes], None]) -> None:
        self._line = line
        self._send = send
        self._buffer = b""

    def receive(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= 8:
            transaction, protocol, length, address = struct.unpack_from(">HHHB", self._buffer)
            if protocol or not 2 <= length <= 254:
                self._buffer = b""
            if len(self._buffer) < 6 + length:
                return
            pdu, self._buffer = self._buffer[7 : 6 + length], self._buffer[6 + length :]
            if reply := self._line.answer(address, pdu):
                self._send(struct.pack(">HHHB", transaction, 0, len(reply) + 1, address) + reply)


class RtuResponder:
    """Splits received bytes into RTU frames, checks their CRC, and sends the line's replies."""

    _SILENCE = 0.1
    """After this long, an unfinished frame is dropped."""

    def __init__(self, line: SimulatedLine, send: Callable[[bytes], None]) -> None:
        self._line = line
        self._send = send
        self._buffer = b""
        self._received_at = 0.0

    def receive(self, data: bytes) -> None:
        now = monotonic()
        self._buffer = (self._buffer if now - self._received_at < self._SILENCE else b"") + data
        self._received_at = now
        while len(self._buffer) >= 4 and len(self._buffer) >= (size := _request_size(self._buffer)):
            frame = self._buffer[:size]
            if frame != _framed(frame[:-2]):
                self._buffer = self._buffer[1:]
                continue
            self._buffer = self._buffer[size:]
            if reply := self._line.answer(frame[0], frame[1:-2]):
                self._reply(_framed(frame[:1] + reply), size)

    def _reply(self, frame: bytes, request_size: int) -> None:
        if self._line.baud:
            # 11 bits a character, and 3.5 characters of silence before the reply.
            delay = (request_size + 3.5 + len(frame)) * 11 / self._line.baud
            asyncio.get_running_loop().call_later(delay, self._send, frame)
        else:
            self._send(frame)


def _framed(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def _request_size(buffer: bytes) -> int:
    function = buffer[1]
    if function in (15, 16):
        return 9 + buffer[6] if len(buffer) > 6 else 9
    if function in (20, 21):
        return 5 + buffer[2]
    return 8 if function <= 6 else len(buffer)
