"""The web server: its listener, its routes, and the headers on every answer."""

import asyncio
import hashlib
import logging
import os
import socket
from collections.abc import Callable, Mapping
from importlib import resources
from time import time
from typing import Any, Self

from aiohttp import web
from aiohttp.typedefs import Handler

from opcbridge import __version__
from opcbridge.devices.equipment import Equipment
from opcbridge.inputs.problems import InputError
from opcbridge.site.bridge import Bridge
from opcbridge.ua.server import Server
from opcbridge.web import metrics
from opcbridge.web.certificates import WaitingCertificates
from opcbridge.web.equipment import heading
from opcbridge.web.frames import frames
from opcbridge.web.hosts import Hosts
from opcbridge.web.logins import Logins
from opcbridge.web.overview import overview
from opcbridge.web.pictures import pictures
from opcbridge.web.tls import tls_context
from opcbridge.web.trend import trend
from opcbridge.web.values import values

log = logging.getLogger(__name__)
# aiohttp would let any stranger fill the log with a traceback for each malformed request.
_SILENT = logging.Logger("aiohttp", logging.CRITICAL + 1)

MOST_CONNECTIONS = 100
"""Browsers must not use up the file descriptors that buses and OPC UA clients need."""
_IDLE_SECONDS = 75
_HANDSHAKE_SECONDS = 5
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "opcbridge",
}
Query = Mapping[str, str]


class WebServer:
    """Serves the status page, the metrics and the health check.

    It is an async context manager that listens at `url` while it is entered.
    """

    def __init__(self, bridge: Bridge, server: Server) -> None:
        assert bridge.site.spec.web
        self._bridge = bridge
        self._server = server
        self._spec = spec = bridge.site.spec.web
        self._hosts = Hosts(spec, [*bridge.site.spec.server.hosts, *server.identity.host_names])
        self._logins = Logins(server.users, bridge.audit) if spec.protected else None
        self._certificates = WaitingCertificates(server.trust, bridge.site.path)
        self._runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=_SILENT,
            keepalive_timeout=_IDLE_SECONDS,
            shutdown_timeout=0.5,
        )

    async def __aenter__(self) -> Self:
        address = self._spec.listen
        tls = tls_context(self._bridge.site, self._spec, self._server.identity) if self._spec.protected else None
        await self._runner.setup()
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                self._accept, *address, ssl=tls, ssl_handshake_timeout=_HANDSHAKE_SECONDS if tls else None
            )
        except OSError as error:
            await self._runner.cleanup()
            cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else error.strerror
            raise InputError.at(
                self._spec.place("listen"), f"the status page cannot listen on {address}: {cause}"
            ) from None
        if address.wildcard:
            address = address._replace(host=self._spec.hosts[0].host if self._spec.hosts else socket.gethostname())
        self.url = (
            f"{'https' if tls else 'http'}://{address._replace(port=self._listener.sockets[0].getsockname()[1])}/"
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        await self._runner.cleanup()

    def _accept(self) -> asyncio.Protocol:
        assert self._runner.server
        connections = [connection for connection in self._runner.server.connections if connection.transport]
        for oldest in connections[: max(0, len(connections) + 1 - MOST_CONNECTIONS)]:
            if transport := oldest.transport:
                oldest.force_close()
                transport.abort()
        return self._runner.server()

    def _application(self) -> web.Application:
        routes: dict[str, Handler] = {
            "/healthz": self._health,
            "/metrics": self._metrics,
            "/page/overview": self._overview,
            "/page/values": self._tab(values),
            "/page/pictures": self._tab(lambda equipment, _: pictures(equipment)),
            "/page/frames": self._tab(lambda equipment, _: frames(equipment)),
            "/page/trend": self._trend,
        }
        for file in (resources.files(__package__) / "static").iterdir():
            if kind := _TYPES.get(file.name.rpartition(".")[2]):
                routes["/" if file.name == "index.html" else f"/static/{file.name}"] = _file(file.read_bytes(), kind)
        app = web.Application(middlewares=[self._guard])
        app.on_response_prepare.append(_add_headers)
        for path, handler in routes.items():
            app.router.add_get(path, handler, allow_head=False)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._hosts.allow(request.headers.get("Host", "")):
            raise web.HTTPBadRequest(
                text="This server does not go by that name. Add it to web.hosts in the site file.\n"
            )
        try:
            if self._logins and request.path != "/healthz":
                await self._logins.require(request)
            return await handler(request)
        except web.HTTPException:
            raise
        except Exception:
            log.exception("the status page failed at %s", request.path)
            raise web.HTTPInternalServerError(text="An internal error; see the log.\n") from None

    async def _health(self, _: web.Request) -> web.Response:
        return web.Response(status=503, text="stalled\n") if self._bridge.stalled() else web.Response(text="ok\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        waiting = await self._certificates.get()
        body = await metrics.exposition(self._bridge, self._server, len(waiting.certificates))
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _overview(self, request: web.Request) -> web.Response:
        waiting = await self._certificates.get()
        return self._answer(overview(self._bridge, self._server, waiting, request.query))

    def _tab(self, content: Callable[[Equipment, Query], dict[str, Any]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            equipment = self._equipment(request)
            return self._answer(heading(self._bridge, equipment) | content(equipment, request.query))

        return handle

    async def _trend(self, request: web.Request) -> web.Response:
        return self._answer(await trend(self._bridge.history, self._equipment(request), request.query))

    def _equipment(self, request: web.Request) -> Equipment:
        if (equipment := self._bridge.equipment.get(request.query.get("name", ""))) is None:
            raise web.HTTPNotFound(text="The site has no device or bus of that name.\n")
        return equipment

    def _answer(self, content: dict[str, Any]) -> web.Response:
        # The page computes ages from the server's time, because the browser's clock may be wrong.
        return web.json_response(content | {"now": time(), "version": __version__})


def _file(body: bytes, kind: str) -> Handler:
    tag = f'"{hashlib.sha256(body).hexdigest()[:20]}"'
    headers = {"ETag": tag, "Cache-Control": "private, no-cache"}

    async def handle(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)

    return handle


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
