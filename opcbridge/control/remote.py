"""Access through the process that holds the state folder."""

import asyncio
import os
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from opcbridge.control import messages
from opcbridge.control.access import (
    Failure,
    News,
    OnChange,
    OnNews,
    OnProgress,
    Target,
    Trace,
    Unreachable,
    Written,
    os_user,
)
from opcbridge.control.frames import Frame
from opcbridge.control.messages import Message, ProtocolError, pack_value, unpack_reading
from opcbridge.control.ticket import HOST, Ticket
from opcbridge.devices.catalog import Action
from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import Value
from opcbridge.site.model import Site

_GREETING_TIMEOUT = 5.0


class RemoteAccess:
    """Sends a command's requests over the control channel to the process that has the buses."""

    def __init__(self, site: Site, ticket: Ticket, trace: Trace | None = None) -> None:
        self._site = site
        self._ticket = ticket
        self._trace = trace

    async def answers(self) -> bool:
        """Whether the process that wrote the ticket is running and answers."""
        try:
            await self._ask({"do": "greet"})
        except Unreachable:
            return False
        return True

    async def read(self, targets: Sequence[Target], on_progress: OnProgress | None = None) -> list[Reading]:
        return [unpack_reading(one) for one in await self._ask({"do": "read"}, targets, progress=on_progress)]

    async def write(self, target: Target, value: Value) -> Written:
        return Written(*map(unpack_reading, await self._ask({"do": "write", "value": pack_value(value)}, [target])))

    async def call(
        self, equipment: str, action: Action, arguments: Sequence[Value], on_news: OnNews | None = None
    ) -> str:
        packed = [pack_value(argument) for argument in arguments]
        request = {"do": "call", "equipment": equipment, "action": action.name, "arguments": packed}
        return str(await self._ask(request, news=on_news and (lambda news: on_news(News(*news)))))

    async def watch(self, targets: Sequence[Target], interval: float, on_change: OnChange) -> None:
        def changed(change: list[Any]) -> None:
            on_change(targets[change[0]], unpack_reading(change[1]))

        await self._ask({"do": "watch", "interval": interval}, targets, change=changed)

    async def _ask(self, request: Message, targets: Sequence[Target] = (), **on: Callable[[Any], None] | None) -> Any:
        """`on` has a listener for each kind of message that comes before the result."""
        names = {target.equipment for target in targets} | {request.get("equipment", "")}
        request |= {
            "targets": [(target.equipment, target.variable.path) for target in targets],
            "site": os.path.realpath(self._site.path),
            "signatures": messages.signatures(self._site, names),
            "trace": self._trace is not None,
        }
        reader, writer = await self._connect()
        try:
            writer.write(messages.encode(request))
            while True:
                message = await messages.receive(reader, messages.LONGEST_MESSAGE)
                kind, content = next(iter(message.items()))
                if kind in ("result", "refused", "error"):
                    return _outcome(message)
                if kind == "frame" and self._trace:
                    self._trace(Frame(*content))
                elif listener := on.get(kind):
                    listener(content)
        except ProtocolError:
            lost = "the opcbridge that holds the buses has stopped"
            if request["do"] in ("write", "call"):
                raise Refused(Status.BadShutdown, f"{lost}; the outcome is unknown") from None
            raise Unreachable(lost) from None
        finally:
            writer.transport.abort()

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        ticket, ours, writer, greeted = self._ticket, secrets.token_hex(16), None, False
        try:
            async with asyncio.timeout(_GREETING_TIMEOUT):
                reader, writer = await asyncio.open_connection(HOST, ticket.port)
                writer.write(messages.encode({"nonce": ours}))
                answer = await messages.receive(reader, messages.LONGEST_GREETING)
            theirs = answer.get("nonce")
            if not ticket.proves(answer.get("proof"), "bridge", ours, theirs):
                raise ProtocolError
            writer.write(messages.encode({"proof": ticket.proof("command", ours, theirs), "user": os_user()}))
            greeted = True
            return reader, writer
        except (ProtocolError, OSError):
            raise Unreachable("nothing was sent: the opcbridge that holds the buses does not answer") from None
        finally:
            if writer and not greeted:
                writer.transport.abort()


def _outcome(message: Message) -> Any:
    if "refused" in message:
        status, text, argument = message["refused"]
        raise Refused(Status[status], text, argument)
    if "error" in message:
        raise Failure(message["error"], message["exit_status"])
    return message["result"]
