"""Logging in to the status page, by HTTP Basic authentication: browsers and Prometheus both speak it."""

import asyncio
import base64
import hmac
import logging
import os
from collections import OrderedDict
from collections.abc import Callable
from math import inf
from time import monotonic, time
from typing import NamedTuple

from aiohttp import web

from opcbridge.devices.context import AuditRecord
from opcbridge.inputs.problems import printable
from opcbridge.maps.status import Status
from opcbridge.security.users import User, Users

log = logging.getLogger(__name__)
IDLE_SECONDS = 1800.0
_MOST_REMEMBERED = 1000
_WARN_EVERY = 60.0


class _Login(NamedTuple):
    user: User
    used_at: float


class Logins:
    """Checks the name and password that come with every request.

    Only the first request of a login is hashed and audited. Later ones are recognised by a keyed digest.
    """

    def __init__(self, users: Users, audit: Callable[[AuditRecord], object]) -> None:
        self._users = users
        self._audit = audit
        self._secret = os.urandom(32)
        self._known: OrderedDict[bytes, _Login] = OrderedDict()
        self._checking: dict[bytes, asyncio.Task[User | None]] = {}
        self._warned_at = -inf

    async def require(self, request: web.Request) -> None:
        """Raises the answer that makes a browser ask for a name and a password."""
        given = _credentials(request.headers.get("Authorization", ""))
        if given is None or await self._user(*given, request.remote or "?") is None:
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": 'Basic realm="opcbridge", charset="UTF-8"'},
                text="Log in as one of the bridge's users. To add one: opcbridge users add SITE NAME --role viewer\n",
            )

    async def _user(self, name: str, password: str, source: str) -> User | None:
        key = hmac.digest(self._secret, f"{source} {name}:{password}".encode(), "sha256")
        known = self._known.pop(key, None)
        if known and monotonic() - known.used_at < IDLE_SECONDS and self._users.get(known.user.name) == known.user:
            user: User | None = known.user
        else:
            # A browser fetches a page's files in parallel. They share one check, so that they count as one login.
            if key not in self._checking:
                self._checking[key] = asyncio.create_task(self._check(name, password, source))
                self._checking[key].add_done_callback(lambda _: self._checking.pop(key))
            user = await asyncio.shield(self._checking[key])
        if user:
            self._known[key] = _Login(user, monotonic())
            if len(self._known) > _MOST_REMEMBERED:
                self._known.popitem(last=False)
        return user

    async def _check(self, name: str, password: str, source: str) -> User | None:
        user = await self._users.authenticate(name, password, source)
        status, detail = (
            (Status.Good, f"role {user.role}")
            if user
            else (Status.BadUserAccessDenied, "unknown user or wrong password")
        )
        client = f"{source} (status page)"
        self._audit(
            AuditRecord(time(), "login", user.name if user else name, client, "", None, None, status.name, detail)
        )
        if user is None and monotonic() - self._warned_at > _WARN_EVERY:
            self._warned_at = monotonic()
            log.warning("refused user %s at %s: %s", printable(name[:64]), client, detail)
        return user


def _credentials(header: str) -> tuple[str, str] | None:
    scheme, _, encoded = header.partition(" ")
    try:
        name, colon, password = base64.b64decode(encoded.strip(), validate=True).decode().partition(":")
    except ValueError:
        return None
    return (name, password) if scheme.lower() == "basic" and colon else None
