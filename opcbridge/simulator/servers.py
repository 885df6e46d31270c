"""Serving a simulated line on a TCP port or a pseudo-terminal."""

import asyncio
import contextlib
import os
import sys
from pathlib import Path
from typing import Self, cast

from opcbridge.inputs.problems import UserError
from opcbridge.simulator.line import RtuResponder, SimulatedLine, TcpResponder


class TcpServer:
    """Modbus TCP, or with `rtu` a transparent serial converter. Use as an async context manager."""

    def __init__(self, line: SimulatedLine, port: int = 0, rtu: bool = False, host: str = "127.0.0.1") -> None:
        self.line = line
        self.host = host
        self.port = port
        self.rtu = rtu
        self.clients: list[_Client] = []
        self._server: asyncio.Server | None = None
        # A single unit on Modbus TCP stands for a controller's built-in Ethernet port, so that port's limits apply.
        ethernet_unit = line.units[0] if len(line.units) == 1 and not rtu else None
        self.most_clients = ethernet_unit.tcp_clients if ethernet_unit else None
        self.idle_close = ethernet_unit.idle_close if ethernet_unit else None

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.get_running_loop().create_server(lambda: _Client(self), self.host, self.port)
        except OSError as error:
            raise UserError(f"cannot listen on {self.host}:{self.port}: {error.strerror}") from None
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._server:
            self._server.close()
        self.drop_clients()
        await asyncio.sleep(0)

    def drop_clients(self) -> None:
        for client in list(self.clients):
            client.transport.abort()


class _Client(asyncio.Protocol):
    def __init__(self, server: TcpServer) -> None:
        self._server = server
        self._responder = (RtuResponder if server.rtu else TcpResponder)(server.line, self._send)
        self._idle: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._server.clients.append(self)
        self._restart_idle_timer()

    def data_received(self, data: bytes) -> None:
        most = self._server.most_clients
        if most is not None and self not in self._server.clients[:most]:
            # As seen on a real ECL 310: a client too many is accepted, and dropped at its first request.
            self.transport.close()
            return
        self._restart_idle_timer()
        self._responder.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.clients.remove(self)
        if self._idle:
            self._idle.cancel()

    def _send(self, frame: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(frame)

    def _restart_idle_timer(self) -> None:
        if self._idle:
            self._idle.cancel()
        if self._server.idle_close:
            self._idle = asyncio.get_running_loop().call_later(self._server.idle_close, self.transport.close)


class PtyServer:
    """RTU on a pseudo-terminal, which takes no parity. `link` names a symbolic link to make to it."""

    def __init__(self, line: SimulatedLine, link: Path | None = None) -> None:
        self.line = line
        self.path = ""
        self._link = link
        self._ends: tuple[int, ...] = ()

    async def __aenter__(self) -> Self:
        if sys.platform == "win32":
            raise UserError("Windows has no pseudo-terminals. Simulate on TCP or RTU over TCP.")
        import tty

        if self._link and self._link.exists() and not self._link.is_symlink():
            raise UserError(f"{self._link} exists already")
        # We hold the far end open too, or reads would fail whenever no master has the port.
        self._ends = controller_fd, terminal_fd = os.openpty()
        tty.setraw(terminal_fd)
        os.set_blocking(controller_fd, False)
        self.path = os.ttyname(terminal_fd)
        if self._link:
            try:
                self._link.unlink(missing_ok=True)
                self._link.symlink_to(self.path)
            except OSError as error:
                self._close()
                raise UserError(f"cannot make the link {self._link}: {error.strerror}") from None
            self.path = str(self._link)
        asyncio.get_running_loop().add_reader(controller_fd, self._read, RtuResponder(self.line, self._send))
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._ends:
            asyncio.get_running_loop().remove_reader(self._ends[0])
        self._close()
        if self._link:
            self._link.unlink(missing_ok=True)

    def _close(self) -> None:
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def _read(self, responder: RtuResponder) -> None:
        with contextlib.suppress(BlockingIOError):
            responder.receive(os.read(self._ends[0], 4096))

    def _send(self, frame: bytes) -> None:
        if self._ends:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], frame)
