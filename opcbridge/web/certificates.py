"""The client certificates that wait for trust, each with the command that trusts it."""

import asyncio
import shlex
import sys
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from opcbridge.inputs.problems import UserError
from opcbridge.security.trust import TrustStore

_FRESH_SECONDS = 2.0


class Waiting(NamedTuple):
    certificates: list[dict[str, Any]]
    fault: str = ""
    """Why the folders cannot be read."""


class WaitingCertificates:
    """Lists the rejected client certificates for the status page, and caches the list briefly.

    One background thread at a time reads the folders, so that a slow disk delays neither polling nor the page.
    """

    def __init__(self, trust: TrustStore, site_file: Path) -> None:
        self._trust = trust
        self._site = f'"{site_file.absolute()}"' if sys.platform == "win32" else shlex.quote(str(site_file.absolute()))
        self._last = Waiting([])
        self._read_at = -inf
        self._reading: asyncio.Task[None] | None = None

    async def get(self) -> Waiting:
        if self._reading is None and monotonic() - self._read_at > _FRESH_SECONDS:
            self._reading = asyncio.create_task(self._refresh())
        if self._reading:
            await asyncio.wait([self._reading], timeout=1)
        return self._last

    async def _refresh(self) -> None:
        try:
            self._last = Waiting(await asyncio.to_thread(self._read))
        except UserError as error:
            self._last = Waiting([], str(error))
        finally:
            self._reading, self._read_at = None, monotonic()

    def _read(self) -> list[dict[str, Any]]:
        return [
            {
                "subject": info.subject,
                "application": (info.application_uri or "")[:300],
                "thumbprint": info.thumbprint,
                "expires": f"{info.expires:%Y-%m-%d}",
                "command": f"opcbridge certs trust {self._site} {info.thumbprint}",
            }
            for info in self._trust.certificates()
            if info.state == "rejected"
        ]
