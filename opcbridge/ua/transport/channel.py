"""One client connection and its secure channel (Part 6, 6.7 and 7.1)."""

import asyncio
import contextlib
import logging
import struct
from collections.abc import AsyncIterator
from datetime import datetime
from time import monotonic
from typing import Any, Protocol, cast

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.ua_binary import header_from_binary, struct_to_binary, uatcp_to_binary

from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.transport.decoding import decode
from opcbridge.ua.transport.endpoints import Endpoints
from opcbridge.ua.transport.timing import USUAL_DELAY, ClientClock, Heartbeat

log = logging.getLogger(__name__)
_HEADER = struct.Struct("<3scI")
_SMALLEST_CHUNK = 8192
_CHUNK_OVERHEAD = 128
_BYTES_AT_ONCE = 32768
_LONGEST_URL = 4096
_LONGEST_OPENING = 4096
"""The size of an OpenSecureChannel request without its certificates. It is kept small, because every 256 bytes
cost an RSA decryption before the sender is authenticated."""
_LINGER = 2.0


class Host(Protocol):
    """The server, as a channel sees it."""

    endpoints: Endpoints
    heartbeat: Heartbeat

    def admit(self, channel: "Channel") -> None: ...
    def check_client(self, channel: "Channel", certificate: bytes) -> None: ...
    def get_new_channel_id(self) -> int: ...
    def receive(self, channel: "Channel", request_id: int, body: bytes) -> None: ...
    def resumed(self, channel: "Channel") -> None: ...
    def closed(self, channel: "Channel") -> None: ...


class Channel(asyncio.Protocol):
    """One client's connection. It turns bytes into requests for the server, and secures and sends the responses."""

    def __init__(self, host: Host) -> None:
        self.address = ""
        self.alive = False
        self.logged_in = False
        """A session has been activated on it."""
        self.opened_at = self.heard_at = monotonic()
        self.expires_at = float("inf")
        self.stalled_at: float | None = None
        """Since when the client has not been reading."""
        self.in_flight = self.bytes_in_flight = self.writes_in_flight = 0
        self.max_response_size = limits.RESPONSE_SIZE
        self.endpoint_url = ""
        self._host = host
        self._buffer = bytearray()
        self._clock = ClientClock()
        self._reading_since: float | None = self.opened_at
        """None while reading is paused."""
        self._read_until = self.opened_at
        """What had arrived by this time has been taken from the socket."""
        self._arrived_after: float | None = None
        """The earliest time at which the message that is being received can have begun to arrive."""
        self._backlog_order = asyncio.Lock()
        self._hello_received = False
        self._token_expires_at = self._renewal_due_at = float("inf")
        """When the token before the latest one expires, and when the latest does."""
        self._response_lock = asyncio.Lock()
        self._writable = asyncio.Event()
        self._writable.set()
        self._limits = TransportLimits(limits.CHUNK_SIZE, limits.CHUNK_SIZE, 0, limits.MESSAGE_SIZE_BEFORE_LOGIN)
        self._secure = SecureConnection(SecurityPolicyNone(), self._limits)
        self._secure.set_policy_factories(host.endpoints.factories)

    @property
    def policy(self) -> Any:
        return self._secure.security_policy

    @property
    def certificate(self) -> bytes | None:
        """The client's, if the channel is secured."""
        return None if self.policy.Mode is ua.MessageSecurityMode.None_ else bytes(self.policy.peer_certificate)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(high=2**20)
        self.address, self.alive = (transport.get_extra_info("peername") or ("?",))[0], True
        try:
            self._host.admit(self)
        except Fault as fault:
            self.close(fault)

    def connection_lost(self, exc: Exception | None) -> None:
        self.alive = False
        self._writable.set()
        self._host.closed(self)

    def pause_writing(self) -> None:
        # While a client does not read, its requests are not read either, so it costs no more memory.
        self.stalled_at = monotonic()
        self._writable.clear()
        self._pause_reading()

    def resume_writing(self) -> None:
        self.stalled_at = None
        self._writable.set()
        asyncio.get_running_loop().call_soon(self._resume)

    def data_received(self, data: bytes) -> None:
        if not self.alive:
            return
        self._update_read_until()
        if data and self._arrived_after is None:
            self._arrived_after = self._read_until
        self._buffer += data
        self.heard_at = monotonic()
        budget = _BYTES_AT_ONCE
        try:
            while self.alive and self.stalled_at is None and (chunk := self._next_chunk()):
                self._handle_chunk(chunk)
                if chunk[3:4] != ua.ChunkType.Intermediate:
                    self._arrived_after = self._read_until if self._buffer else None
                if (budget := budget - len(chunk)) < 0 and self.alive:
                    # Let other clients and the pollers have a turn.
                    self._pause_reading()
                    asyncio.get_running_loop().call_soon(self._resume)
                    return
        except Fault as fault:
            self._refuse(fault)
        except ua.UaStatusCodeError as error:
            self._refuse(Fault(error.code))
        except Exception as error:
            log.debug("%s: bad message: %r", self.address, error)
            self._refuse(Fault(Codes.BadSecurityChecksFailed))

    def sent_at(self, timestamp: datetime) -> float:
        """When the request that is being received was sent, as time.monotonic(). Call it once for every request."""
        assert self._arrived_after is not None
        return self._clock.sent_at(timestamp.timestamp(), self._arrived_after)

    async def read_backlog(self, sent_at: float, received_at: float, deadline: float) -> None:
        """If a request was delayed, wait until what came behind it has been read: the client may have closed.

        Callers go on in the order in which they came, so that writes keep their order.
        """
        async with self._backlog_order:
            delayed = received_at - sent_at > USUAL_DELAY
            while delayed and self.alive and self._read_until < received_at and monotonic() < deadline:
                await asyncio.sleep(0.01)
                self._update_read_until()

    def log_in(self) -> None:
        self.logged_in, self._limits.max_message_size = True, limits.MESSAGE_SIZE

    @contextlib.asynccontextmanager
    async def response_turn(self) -> AsyncIterator[None]:
        """Hold this to build a response that may be large: one at a time, and none while the client is not reading."""
        async with self._response_lock:
            await self._writable.wait()
            if not self.alive:
                raise Fault(Codes.BadSecureChannelClosed)
            yield

    def send(self, request_id: int, body: bytes, kind: bytes = ua.MessageType.SecureMessage) -> None:
        if not self.alive or self._transport.is_closing():
            return
        if self.stalled_at is not None and self._transport.get_write_buffer_size() > limits.UNSENT_BYTES:
            self.close()
            return
        # Part 4, 5.6.2.1: the old token serves until the client uses the new one, or until it expires.
        if kind == ua.MessageType.SecureMessage and monotonic() > self._token_expires_at:
            self._use_next_token()
        self._transport.write(self._secure.message_to_binary(body, kind, request_id))

    def close(self, fault: Fault | None = None) -> None:
        was_alive, self.alive = self.alive, False
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        elif not self._transport.is_closing():
            if fault and was_alive:
                self._transport.write(_error_message(fault))
            self._transport.close()

    def _refuse(self, fault: Fault) -> None:
        """Send the error and close later. Closing while the client still sends could make it lose the error."""
        self.alive = False
        self._buffer.clear()
        asyncio.get_running_loop().call_later(_LINGER, self.close)
        if not self._transport.is_closing():
            self._transport.write(_error_message(fault))
            with contextlib.suppress(OSError):
                self._transport.write_eof()

    def _use_next_token(self) -> None:
        if self._secure.next_security_token.TokenId:
            self._secure.revolve_tokens()
            self._secure._allow_prev_token = True

    def _update_read_until(self) -> None:
        if self._reading_since is not None and self._reading_since <= self._host.heartbeat.read_until:
            self._read_until = self._host.heartbeat.read_until

    def _pause_reading(self) -> None:
        self._update_read_until()
        self._reading_since = None
        self._transport.pause_reading()

    def _resume(self) -> None:
        if self.alive and self.stalled_at is None and not self._transport.is_closing():
            self._reading_since = monotonic()
            self._transport.resume_reading()
            self._host.resumed(self)
            self.data_received(b"")

    def _next_chunk(self) -> bytes | None:
        if len(self._buffer) < _HEADER.size:
            return None
        kind, _, size = _HEADER.unpack_from(self._buffer)
        expected = (
            (b"OPN", b"MSG", b"CLO") if self._secure.is_open() else (b"OPN",) if self._hello_received else (b"HEL",)
        )
        if kind not in expected or size < 16:
            raise Fault(Codes.BadTcpMessageTypeInvalid)
        if size > self._limits.max_recv_buffer:
            raise Fault(Codes.BadTcpMessageTooLarge)
        if len(self._buffer) < size:
            return None
        chunk = bytes(self._buffer[:size])
        del self._buffer[:size]
        return chunk

    def _handle_chunk(self, chunk: bytes) -> None:
        data = Buffer(chunk)
        header = header_from_binary(data)
        if header.MessageType == b"HEL":
            self._answer_hello(decode(ua.Hello, chunk[_HEADER.size :]))
            return
        if header.MessageType == b"OPN":
            self._check_opening(header, decode(ua.AsymmetricAlgorithmHeader, chunk[12:]))
        elif not any(chunk[12:16]):
            # asyncua takes token 0 for the next one, and would make new keys from it.
            raise Fault(Codes.BadSecureChannelTokenUnknown)
        message = self._secure.receive_from_header_and_body(header, data)
        if message is None:
            return
        request_id, body = message.SequenceHeader().RequestId, bytes(message.body())
        if header.MessageType == b"OPN":
            self._open(request_id, message.SecurityHeader(), decode(ua.OpenSecureChannelRequest, body))
        elif header.MessageType == b"CLO":
            self.close()
        else:
            self._host.receive(self, request_id, body)

    def _answer_hello(self, hello: Any) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _SMALLEST_CHUNK:
            raise Fault(Codes.BadConnectionRejected, "buffers must be at least 8192 bytes")
        if len(hello.EndpointUrl or "") > _LONGEST_URL:
            raise Fault(Codes.BadTcpEndpointUrlInvalid)
        agreed = self._limits
        agreed.max_recv_buffer = min(hello.SendBufferSize, limits.CHUNK_SIZE)
        agreed.max_send_buffer = min(hello.ReceiveBufferSize, limits.CHUNK_SIZE)
        agreed.max_chunk_count = limits.MESSAGE_SIZE // (agreed.max_recv_buffer - _CHUNK_OVERHEAD) + 2
        in_chunks = hello.MaxChunkCount * (agreed.max_send_buffer - _CHUNK_OVERHEAD)
        self.max_response_size = min(size for size in (limits.RESPONSE_SIZE, hello.MaxMessageSize, in_chunks) if size)
        self.endpoint_url, self._hello_received = hello.EndpointUrl or "", True
        reply = ua.Acknowledge(
            0, agreed.max_recv_buffer, agreed.max_send_buffer, limits.MESSAGE_SIZE, agreed.max_chunk_count
        )
        self._transport.write(uatcp_to_binary(ua.MessageType.Acknowledge, reply))

    def _check_opening(self, header: Any, security: Any) -> None:
        """Make the cheap checks, before any RSA work is done for a client that is not authenticated."""
        uri = security.SecurityPolicyURI
        if header.ChunkType != ua.ChunkType.Single:
            raise Fault(Codes.BadTcpMessageTypeInvalid)
        if header.body_size - len(security.SenderCertificate or b"") > _LONGEST_OPENING:
            raise Fault(Codes.BadRequestTooLarge)
        if not self._host.endpoints.opens(uri) or (self._secure.is_open() and uri != self.policy.URI):
            raise Fault(Codes.BadSecurityPolicyRejected)
        if uri != SecurityPolicyNone.URI:
            self._host.check_client(self, security.SenderCertificate or b"")

    def _open(self, request_id: int, security: Any, request: Any) -> None:
        asked, secure = request.Parameters, self._secure
        if (asked.RequestType is ua.SecurityTokenRequestType.Renew) != secure.is_open():
            raise Fault(Codes.BadRequestTypeInvalid)
        if not secure.is_open():
            if not self._host.endpoints.opens(security.SecurityPolicyURI, asked.SecurityMode):
                raise Fault(Codes.BadSecurityModeRejected)
            secure.select_policy(security.SecurityPolicyURI, security.SenderCertificate, asked.SecurityMode)
        elif asked.SecurityMode != self.policy.Mode:
            raise Fault(Codes.BadSecurityModeRejected)
        nonce = asked.ClientNonce or b""
        if self.certificate and (len(nonce) != self.policy.secure_channel_nonce_length or nonce == secure.remote_nonce):
            raise Fault(Codes.BadNonceInvalid)
        lifetime = limits.clamp(asked.RequestedLifetime / 1e3 or limits.CHANNEL_LIFETIME[1], limits.CHANNEL_LIFETIME)
        # A client that renews twice with nothing in between would get one token id with two sets of keys.
        self._use_next_token()
        self._token_expires_at, self._renewal_due_at = self._renewal_due_at, monotonic() + lifetime
        asked.RequestedLifetime, self.expires_at = int(lifetime * 1e3), monotonic() + 1.25 * lifetime + 2
        response = ua.OpenSecureChannelResponse(Parameters=secure.open(asked, self._host))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        self.send(request_id, struct_to_binary(response), ua.MessageType.SecureOpen)


def _error_message(fault: Fault) -> bytes:
    return bytes(uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(fault.status, str(fault))))
