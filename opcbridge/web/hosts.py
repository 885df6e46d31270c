"""The names that the web server answers to.

Another site can point its own name at this machine and then read the page through a visitor's browser (DNS
rebinding). Its requests carry that name in the Host header. An address cannot be abused so.
"""

import contextlib
import ipaddress
import socket
from collections.abc import Iterable

from opcbridge.site.addresses import parse_address
from opcbridge.site.web_schema import WebSpec


class Hosts:
    """Decides whether a request's Host header names this server."""

    def __init__(self, spec: WebSpec, server_names: Iterable[str]) -> None:
        self._local = spec.listen.loopback
        names = ["localhost", spec.listen.host, *(address.host for address in spec.hosts)]
        if not self._local:
            names += [socket.gethostname(), *server_names]
        self._names = set(map(_canonical, names))

    def allow(self, header: str) -> bool:
        """The port is not compared: tunnels and containers change it."""
        try:
            host = _canonical(parse_address(header, 80).host)
            return host in self._names or ipaddress.ip_address(host).is_loopback or not self._local
        except ValueError:
            return False


def _canonical(name: str) -> str:
    with contextlib.suppress(UnicodeError):
        name = name[:300].encode("idna").decode()
    return name.lower().removesuffix(".")
