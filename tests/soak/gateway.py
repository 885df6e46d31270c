"""A Modbus TCP gateway to a serial line, which cannot tell which request a serial reply answers."""

from dataclasses import dataclass
from time import monotonic

from tests.soak.wire import HANDED_ON, SLOW_REPLY, TIMEOUT, SocketWire

_SERIAL_TIME = 0.004
"""Between two replies of one unit."""
_GIVES_UP_AFTER = 0.6 * TIMEOUT
_NO_REPLY = 11


@dataclass(eq=False)
class _Request:
    frame: bytes
    connection: object


class GatewayWire(SocketWire):
    """Each unit answers in order. A reply goes to the request that is out, or is thrown away if there is none.

    The gateway either keeps silent about a request with no reply, or answers it with exception 11.
    """

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._waiting = None
        self._sends_exceptions = False

    def responder(self, connection):
        return _Responder(self, connection)

    def forward(self, frame, connection):
        self._waiting = request = _Request(frame, connection)
        address = frame[6]
        if pdu := self.answer(address, frame[7:]):
            lateness = self._lateness() if self._fault == SLOW_REPLY else 0
            if self._fault in HANDED_ON:
                self._sends_exceptions = self._fault == HANDED_ON[1]
                lateness = self._random.uniform(1.1, 5) * TIMEOUT
            due = self._free_at[address] = max(
                self._loop.time() + lateness, self._free_at.get(address, 0) + _SERIAL_TIME
            )
            self._loop.call_at(due, self._serial_reply, request, pdu, self._fault)
        if self._sends_exceptions:
            self._loop.call_later(_GIVES_UP_AFTER, self._give_up, request)

    def _serial_reply(self, request, pdu, fault):
        if self._waiting is None:
            return
        if self._waiting is not request and fault in HANDED_ON:
            self._record.note(monotonic(), f"{fault} on {self.link}", f"to {self._waiting.frame[6:].hex(' ')}")
        self._send(request.frame[6], pdu)

    def _give_up(self, request):
        if self._waiting is request:
            self._send(request.frame[6], bytes((request.frame[7] | 0x80, _NO_REPLY)))

    def _send(self, address, pdu):
        request, self._waiting = self._waiting, None
        self._write(request.frame[:4] + (len(pdu) + 1).to_bytes(2) + bytes([address]) + pdu, request.connection)


class _Responder:
    """Splits what one connection receives into requests."""

    def __init__(self, gateway, connection):
        self._gateway, self._connection, self._buffer = gateway, connection, b""

    def receive(self, data):
        self._buffer += data
        while len(self._buffer) >= (size := 6 + int.from_bytes(self._buffer[4:6])):
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            self._gateway.forward(frame, self._connection)
