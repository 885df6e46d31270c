"""The OPC UA server: its listener, its connections and sessions, and the watch kept on them."""

import asyncio
import logging
import os
from collections import Counter
from datetime import UTC, datetime
from itertools import count
from time import monotonic, time
from typing import Any, Self

from opcbridge.devices.context import AuditRecord, Caller
from opcbridge.inputs.problems import InputError, printable
from opcbridge.security.identity import load_identity
from opcbridge.security.trust import CertificateRefused, TrustStore
from opcbridge.security.users import Users
from opcbridge.site.bridge import Bridge
from opcbridge.site.bridge_equipment import CERTIFICATE_DAYS, CERTIFICATE_WARNING_DAYS
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.logins import Logins
from opcbridge.ua.services.dispatch import dispatch
from opcbridge.ua.services.history import advertise_history
from opcbridge.ua.session import Call, Session
from opcbridge.ua.space.address_space import AddressSpace
from opcbridge.ua.space.node import DEVICES
from opcbridge.ua.space.server_object import fill_server_object
from opcbridge.ua.statistics import Statistics
from opcbridge.ua.subscriptions.publisher import Publisher
from opcbridge.ua.transport.channel import Channel
from opcbridge.ua.transport.endpoints import Endpoints

log = logging.getLogger(__name__)
_WATCH_EVERY = 0.5
_REPEAT_WARNING_AFTER = 600.0
# Part 4, 6.1.3: a stranger is not told which check failed, except for these.
_TOLD_TO_CLIENT = ("BadCertificateTimeInvalid", "BadCertificateIssuerTimeInvalid", "BadCertificateUseNotAllowed")


class Server:
    """An async context manager that listens while it is entered."""

    def __init__(self, bridge: Bridge) -> None:
        site, spec = bridge.site, bridge.site.spec.server
        self.bridge = bridge
        self.started = time()
        self.history = bridge.history
        self.identity = load_identity(site.certs_dir, spec.hosts)
        self.trust = TrustStore(site.certs_dir)
        self.users = Users(site.state_dir)
        self.endpoints = Endpoints(spec, self.identity)
        self.logins = Logins(self.identity, self.users, self.trust, spec.anonymous)
        self.space = AddressSpace(bridge)
        fill_server_object(self.space.fixed, self.identity.application_uri)
        advertise_history(self.space.fixed, self.history)
        self.publisher = Publisher(bridge, self.space, self.history)
        self.sessions: dict[Any, Session] = {}
        """By their authentication tokens."""
        self.statistics = Statistics(self.space.fixed, self.sessions, self.publisher.subscriptions)
        self.channels: dict[Channel, bytes | None] = {}
        """With the certificate chain that each came with."""
        self.tasks: set[asyncio.Task[None]] = set()
        self._spec = spec
        self._channel_ids = count(int(time()) % 2**30)
        self._warned: dict[str, float] = {}

    @property
    def url(self) -> str:
        return self.endpoints.url()

    async def __aenter__(self) -> Self:
        address = self._spec.endpoint
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: Channel(self), *address, backlog=256
            )
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else error.strerror
            place = self._spec.place("endpoint") if self._spec.mentions("endpoint") else self.bridge.site.spec.place()
            raise InputError.at(place, f"cannot listen on {address}: {cause}") from None
        self.endpoints.port = self._listener.sockets[0].getsockname()[1]
        self._watcher = asyncio.create_task(self._keep_watch())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        self._watcher.cancel()
        if self.tasks:
            await asyncio.wait(self.tasks, timeout=2)
        for session in list(self.sessions.values()):
            self.end_session(session, delete_subscriptions=True)
        for subscription in list(self.publisher.subscriptions.values()):
            self.publisher.delete(subscription)
        for channel in list(self.channels):
            channel.close()
        for task in self.tasks:
            task.cancel()
        await asyncio.wait([self._watcher, *self.tasks])

    def admit(self, channel: Channel) -> None:
        if len(self.channels) >= limits.CONNECTIONS:
            # Connections that never log in must not keep out those that will.
            waiting = [other for other in self.channels if not other.logged_in]
            if not waiting:
                raise Fault(Codes.BadTcpServerTooBusy, "too many connections")
            crowd = Counter(other.address for other in waiting)
            oldest = min(waiting, key=lambda other: (bool(other.certificate), -crowd[other.address], other.heard_at))
            oldest.close(Fault(Codes.BadTcpServerTooBusy, "too many connections"))
            del self.channels[oldest]
        self.channels[channel] = None

    def check_client(self, channel: Channel, certificate: bytes) -> None:
        try:
            self.trust.check(certificate)
        except CertificateRefused as refusal:
            advice = ". See: opcbridge certs list" if refusal.status == "BadCertificateUntrusted" else ""
            self.refused(channel, "", Fault(getattr(Codes, refusal.status), refusal.reason + advice))
            code = (
                getattr(Codes, refusal.status) if refusal.status in _TOLD_TO_CLIENT else Codes.BadSecurityChecksFailed
            )
            raise Fault(code, "the server does not accept the client's certificate") from None
        self.channels[channel] = self.channels.get(channel) or certificate

    def get_new_channel_id(self) -> int:
        return next(self._channel_ids) % 0xFFFFFFFF + 1

    def receive(self, channel: Channel, request_id: int, body: bytes) -> None:
        dispatch(self, channel, request_id, body)

    def resumed(self, channel: Channel) -> None:
        for session in self.sessions.values():
            if session.channel is channel:
                self.publisher.serve(session)

    def closed(self, channel: Channel) -> None:
        self.channels.pop(channel, None)
        for session in [session for session in self.sessions.values() if session.channel is channel]:
            session.publishes.clear()
            if session.user is None:
                self.end_session(session, delete_subscriptions=True)

    def session_of(self, call: Call, activated: bool = True, recheck_user: bool = False) -> Session:
        session = self.sessions.get(call.header.AuthenticationToken.Identifier)
        if session is None or (recheck_user and not self._still_allowed(session)):
            raise Fault(Codes.BadSessionIdInvalid)
        if session.channel is not call.channel:
            raise Fault(Codes.BadSecureChannelIdInvalid)
        if activated and session.user is None:
            raise Fault(Codes.BadSessionNotActivated)
        session.heard_at = monotonic()
        return session

    def end_session(self, session: Session, delete_subscriptions: bool) -> None:
        session.closed = True
        del self.sessions[session.token]
        while session.publishes:
            session.publishes.popleft().call.fail(Codes.BadSessionClosed)
        if delete_subscriptions:
            for subscription in list(session.subscriptions.values()):
                self.publisher.delete(subscription)

    def refused(self, channel: Channel, user: str, fault: Fault) -> asyncio.Future[bool]:
        """Note a login that failed, at any of its steps."""
        self._warn(f"refused {f'user {user[:64]}' if user else 'a client'} at {channel.address}: {fault}")
        return self.bridge.audit(
            AuditRecord(time(), "login", user, channel.address, "", None, None, fault.status.name, str(fault))
        )

    def refused_request(self, kind: str, session: Session | None, channel: Channel, fault: Fault) -> None:
        """Note a Write or Call that failed as a whole. With no session, its sender is nobody that we know."""
        user, client = (session.user.name, session.client) if session and session.user else ("", channel.address)
        record = AuditRecord(time(), kind, user, client, "", None, None, fault.status.name, "the whole request failed")
        (self.bridge.audit if session else self.bridge.audit_log.add)(record)

    async def audit_refusal(self, kind: str, caller: Caller, node: Any, value: object, fault: Fault) -> None:
        """Note a write or call that was refused before it reached any equipment."""
        target = str(node.Identifier) if node.NamespaceIndex == DEVICES else node.to_string()
        record = AuditRecord(time(), kind, caller.name, caller.client, target, None, value, fault.status.name)
        await asyncio.wait([self.bridge.audit(record)], timeout=1)

    def _warn(self, message: str, every: float = _REPEAT_WARNING_AFTER) -> None:
        now = monotonic()
        if len(self._warned) >= 200:
            self._warned = {text: until for text, until in self._warned.items() if until > now}
        if self._warned.get(message, 0) <= now and len(self._warned) < 200:
            self._warned[message] = now + every
            log.warning("%s", printable(message))

    def _still_allowed(self, session: Session) -> bool:
        if session.user:
            if (user := self.logins.current(session.user)) is None:
                self.end_session(session, delete_subscriptions=True)
                return False
            session.user = user
        return True

    async def _keep_watch(self) -> None:
        trust = None
        for beat in count():
            try:
                self._watch_clients()
                certified = any(self.channels.values()) or any(s.user_certificate for s in self.sessions.values())
                if certified and (trust != (trust := self.trust.version()) or beat % 1000 == 0):
                    self._recheck_certificates()
                self._watch_expiry()
            except Exception:
                log.exception("watching the clients failed")
            await asyncio.sleep(_WATCH_EVERY)

    def _watch_clients(self) -> None:
        now = monotonic()
        for session in list(self.sessions.values()):
            self.publisher.serve(session)
            if now - session.heard_at > session.timeout and not (session.channel.alive and session.channel.in_flight):
                self.statistics.counts["SessionTimeoutCount"] += 1
                self.end_session(session, delete_subscriptions=False)
            else:
                self._still_allowed(session)
        in_use = {session.channel for session in self.sessions.values() if session.user}
        for channel in list(self.channels):
            idle_since = channel.heard_at if channel.logged_in else channel.opened_at
            if channel.stalled_at and now - channel.stalled_at > limits.STALL_SECONDS:
                self._warn(f"dropped the client at {channel.address}: it has stopped reading")
                channel.close()
            elif now > channel.expires_at or (channel not in in_use and now - idle_since > limits.LOGIN_SECONDS):
                channel.close(Fault(Codes.BadTimeout))

    def _recheck_certificates(self) -> None:
        for session in list(self.sessions.values()):
            proof = session.user_certificate
            if proof and (self.trust.revokes(proof) or not self.users.by_certificate(proof)):
                self.end_session(session, delete_subscriptions=True)
        for channel, certificate in list(self.channels.items()):
            try:
                if certificate and channel.alive:
                    self.check_client(channel, certificate)
            except Fault as fault:
                for session in [session for session in self.sessions.values() if session.channel is channel]:
                    self.end_session(session, delete_subscriptions=True)
                channel.close(fault)

    def _watch_expiry(self) -> None:
        days = (self.identity.expires - datetime.now(UTC)).days
        self.bridge.as_equipment.signal(CERTIFICATE_DAYS, days)
        if days < CERTIFICATE_WARNING_DAYS:
            when = f"{'expires' if days >= 0 else 'expired'} on {self.identity.expires:%Y-%m-%d}"
            self._warn(f"the server's certificate {when}. Replace it, or run: opcbridge certs renew", every=86400)
