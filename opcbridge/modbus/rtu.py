"""Modbus RTU framing.

Frames are found by their shape and CRC and not by timing, which USB adapters and TCP do not keep.
"""

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from opcbridge.modbus.framing import Framing, Owed
from opcbridge.modbus.requests import SERVICE_ADDRESS, Request

_FRAMER = FramerRTU(DecodePDU(False))
_LONGEST_FRAME = 256
_CLEAN_READS_TO_FORGET_ECHO = 20


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    return _FRAMER.encode(pdu, unit, 0)


def crc_holds(frame: bytes) -> bool:
    return FramerRTU.compute_CRC(frame[:-2]) == int.from_bytes(frame[-2:])


class RtuFraming(Framing):
    """It also passes over noise, and over the echo of an adapter that repeats what is sent."""

    def __init__(self, patience: float = 30) -> None:
        super().__init__(patience)
        self._echo = b""
        self._clean_reads = 0
        self._may_echo = True

    def restart(self) -> None:
        super().restart()
        self._echo, self._may_echo = b"", True

    def frame(self, unit: int, request: Request, now: float) -> bytes:
        frame, self._buffer = rtu_frame(unit, request.pdu), b""
        # A write's echo is the same bytes as its reply, so only reads can tell us whether the adapter echoes.
        self._echo = frame if self.echoes or request.reply_start != request.pdu else b""
        self._expect(unit, request, now)
        return frame

    def receive(self, data: bytes) -> bytes | None:
        self._buffer += data
        if self._echo:
            at = self._buffer.find(self._echo)
            if at >= 0 and not self._inside_reply(at):
                self._buffer = self._buffer[:at] + self._buffer[at + len(self._echo) :]
                self.echoes, self._echo, self._clean_reads = True, b"", 0
                self.echoes_seen += 1
            # The first seven bytes of a request can make a reply whose CRC holds.
            elif (self.echoes or self._may_echo) and self._echo.startswith(self._buffer):
                return None
        reply = None
        while found := self._next_frame():
            reply = self._take(*found) or reply
        self._buffer = self._buffer[-2 * _LONGEST_FRAME :]
        return reply

    def give_up(self) -> bytes | None:
        current, self._current = self._current, None
        # Nothing followed the exception, so it was most likely ours. Without this, a unit that has only
        # exceptions to give would stay one behind for ever.
        return self._presume(current)

    def objection(self) -> str | None:
        if not (left := self._buffer):
            return super().objection()
        if len(left) < 5 or not crc_holds(left):
            return f"{len(left)} bytes came that are no valid reply. Check the baud rate, the parity and the wiring"
        if self._unit not in (left[0], SERVICE_ADDRESS):
            return f"a reply came from unit {left[0]} instead"
        return "a reply came that does not fit the request"

    def _presume(self, current: Owed | None) -> bytes | None:
        """The exception just heard, as the answer to a read. The read stays owed, so its data cannot go astray."""
        heard = self._doubtful[1] if self._doubtful else b""
        if not (current and len(heard) == 2 and current.request.accepts(heard)) or current.request.writes:
            return None
        current.presumed, self._current = True, None
        return heard

    def _inside_reply(self, at: int) -> bool:
        """Whether what looks like the echo is part of a whole reply that starts the buffer."""
        if self._current is None or self.echoes:
            return False
        size = self._current.request.reply_length + 3
        return at < size <= len(self._buffer) and size > len(self._echo) and crc_holds(self._buffer[:size])

    def _next_frame(self) -> tuple[Owed, bytes] | None:
        """Cut the first frame that answers something owed out of the buffer, with the noise before it."""
        buffer = self._buffer
        arriving_until = 0
        for at in range(len(buffer) - 4):
            unit = buffer[at] if buffer[at] in self._owed else SERVICE_ADDRESS
            for owed in self._owed.get(unit, ()):
                request = owed.request
                if buffer.startswith(request.reply_start[:2], at + 1):
                    end = at + request.reply_length + 3
                elif buffer[at + 1] == request.function | 0x80:
                    end = at + 5
                else:
                    continue
                if end > len(buffer):
                    arriving_until = max(arriving_until, end)
                # Register data may look like a frame, so nothing inside a reply that is still arriving counts.
                elif end >= arriving_until and crc_holds(buffer[at:end]):
                    pdu = buffer[at + 1 : end - 2]
                    if request.accepts(pdu):
                        self._buffer = buffer[end:]
                        return owed, pdu
        return None

    def _take(self, owed: Owed, pdu: bytes) -> bytes | None:
        self._settle(owed)
        if owed is not self._current:
            if owed.unit != self._unit:
                return None
            self._doubtful = (owed, pdu)
            answered_all = owed.presumed and all(other.presumed for other in self._rivals(owed.unit)[:-1])
            return self._presume(self._current) if answered_all else None
        self._current, self._doubtful = None, None
        self._may_echo &= not self._echo
        if self._echo and self.echoes:
            self._clean_reads += 1
            self.echoes = self._clean_reads < _CLEAN_READS_TO_FORGET_ECHO
        return pdu
