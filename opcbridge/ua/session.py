"""A client's session."""

import os
from collections import deque
from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from time import monotonic, time
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from cryptography import x509

from opcbridge.devices.context import Caller
from opcbridge.maps.variable import Role
from opcbridge.security.users import User
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.transport.channel import Channel

T = TypeVar("T")
ANONYMOUS = "anonymous"


class ContinuationPoints(Generic[T]):
    """Remembers where a session's paged answers continue. Each point can be used once."""

    def __init__(self) -> None:
        self._points: dict[bytes, tuple[object, T]] = {}

    def add(self, state: T, request: object) -> bytes:
        """Points of earlier requests are freed to make room (Part 4, 7.9)."""
        if len(self._points) >= limits.CONTINUATION_POINTS:
            oldest, (made_by, _) = next(iter(self._points.items()))
            if made_by is request:
                raise Fault(Codes.BadNoContinuationPoints)
            del self._points[oldest]
        point = os.urandom(16)
        self._points[point] = (request, state)
        return point

    def take(self, point: bytes) -> T:
        if point not in self._points:
            raise Fault(Codes.BadContinuationPointInvalid)
        return self._points.pop(point)[1]


class ServiceCall(NamedTuple):
    """One request, and the way to answer it."""

    channel: Channel
    request_id: int
    header: Any
    received_at: float
    sent_at: float

    @property
    def deadline(self) -> float | None:
        """When an answer is due, for a request that changes nothing. None if the client waits without limit."""
        return self.received_at + self._timeout if self._timeout else None

    @property
    def write_deadline(self) -> float:
        """The latest time at which a write or a method may begin."""
        return self.sent_at + (self._timeout or limits.WRITE_SECONDS)

    @property
    def _timeout(self) -> float:
        """The client's timeout, less a tenth for the answer to reach it."""
        return 0.9 * int(self.header.TimeoutHint) / 1e3

    async def read_backlog(self) -> None:
        await self.channel.read_backlog(self.sent_at, self.received_at, self.write_deadline)

    def respond(self, response: Any, session_limit: int = 0) -> None:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        self.send(struct_to_binary(response), session_limit)

    def room(self, session_limit: int) -> int:
        """The largest response that the client takes. `session_limit` is its session's limit, or 0."""
        return min(session_limit or limits.RESPONSE_SIZE, self.channel.max_response_size)

    def send(self, body: bytes, session_limit: int) -> None:
        if len(body) > self.room(session_limit):
            self.fail(Codes.BadResponseTooLarge)
        else:
            self.channel.send(self.request_id, body)

    def fail(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.RequestHandle, fault.ResponseHeader.ServiceResult = (
            self.header.RequestHandle,
            ua.StatusCode(code),
        )
        self.channel.send(self.request_id, struct_to_binary(fault))


class PublishRequest(NamedTuple):
    """A Publish request that waits until a subscription has something to send."""

    call: ServiceCall
    results: list[Any]
    """The status of each acknowledgement that came with it."""


class HasItems(Protocol):
    """What a session shows of a subscription. `Publisher.find` gives the whole of it."""

    @property
    def items(self) -> Sized: ...


@dataclass(eq=False, kw_only=True)
class Session:
    """One client's login, with its subscriptions and waiting Publish requests. It can move to a new connection."""

    channel: Channel
    timeout: float
    application: str
    application_uri: str
    max_response_size: int
    node_opcua: bool = False
    """Whether the client is node-opcua. After an outage, that client asks only for the messages after the last number
    that it saw. It counts a keep-alive's number as seen, and may send a Publish before it asks."""
    id: bytes = field(default_factory=lambda: os.urandom(16))
    token: bytes = field(default_factory=lambda: os.urandom(32))
    nonce: bytes = field(default_factory=lambda: os.urandom(32))
    user: User | None = None
    """None until it is activated."""
    user_certificate: x509.Certificate | None = None
    closed: bool = False
    started: float = field(default_factory=time)
    heard_at: float = field(default_factory=monotonic)
    subscriptions: dict[int, HasItems] = field(default_factory=dict)
    publishes: deque[PublishRequest] = field(default_factory=deque)
    status_changes: deque[Callable[[PublishRequest], None]] = field(
        default_factory=lambda: deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)
    )
    """For each subscription that it has lost, a message that says so and waits for a Publish request."""
    browses: ContinuationPoints[Any] = field(default_factory=ContinuationPoints)
    history_reads: ContinuationPoints[Any] = field(default_factory=ContinuationPoints)

    @property
    def role(self) -> Role:
        return self.user.role if self.user else Role.viewer

    @property
    def client(self) -> str:
        return f"{self.channel.address} ({self.application})" if self.application else self.channel.address

    def caller(self, call: ServiceCall) -> Caller:
        assert self.user
        return Caller(self.user.name, self.user.role, self.client, lambda: bool(self._why_given_up(call)))

    def check_still_waiting(self, call: ServiceCall) -> None:
        """Refuse to begin a write or a method that the client may already count as failed."""
        if reason := self._why_given_up(call):
            raise Fault(Codes.BadNoCommunication, f"nothing was written: {reason}")

    def _why_given_up(self, call: ServiceCall) -> str | None:
        if self.closed or self.channel is not call.channel or not call.channel.alive:
            return "the client has closed its session or left its connection"
        if (now := monotonic()) > call.write_deadline:
            return f"the request may have been sent {now - call.sent_at:.1f} s ago, which is too long"
        return None
