"""From a request's bytes to its service and back.

Services that may wait run as tasks, so a slow write holds up nothing else. Whatever is not listed here, such as
AddNodes or RegisterServer, is refused.
"""

import asyncio
import inspect
import logging
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import Any

from asyncua import ua

from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.services import attributes, history, methods, monitored_items, sessions, subscriptions, views
from opcbridge.ua.session import ServiceCall, Session
from opcbridge.ua.state import ServerState
from opcbridge.ua.transport.channel import Channel
from opcbridge.ua.transport.decoding import RequestStart, decode

log = logging.getLogger(__name__)
_BEFORE_LOGIN: dict[str, Callable[..., Any]] = {
    "GetEndpoints": sessions.get_endpoints,
    "FindServers": sessions.find_servers,
    "CreateSession": sessions.create_session,
    "ActivateSession": sessions.activate_session,
    "CloseSession": sessions.close_session,
}
_IN_SESSION: dict[str, Callable[..., Any]] = {
    "Cancel": sessions.cancel,
    "Browse": views.browse,
    "BrowseNext": views.browse_next,
    "TranslateBrowsePathsToNodeIds": views.translate,
    "RegisterNodes": views.register_nodes,
    "UnregisterNodes": views.unregister_nodes,
    "Read": attributes.read,
    "Write": attributes.write,
    "HistoryRead": history.history_read,
    "Call": methods.call_methods,
    "CreateSubscription": subscriptions.create,
    "ModifySubscription": subscriptions.modify,
    "SetPublishingMode": subscriptions.set_publishing_mode,
    "DeleteSubscriptions": subscriptions.delete,
    "Publish": subscriptions.publish,
    "Republish": subscriptions.republish,
    "TransferSubscriptions": subscriptions.transfer,
    "CreateMonitoredItems": monitored_items.create,
    "ModifyMonitoredItems": monitored_items.modify,
    "SetMonitoringMode": monitored_items.set_mode,
    "SetTriggering": monitored_items.set_triggering,
    "DeleteMonitoredItems": monitored_items.delete,
}
_NAMES = {getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary"): name for name in _BEFORE_LOGIN | _IN_SESSION}
_IN_FLIGHT_BEFORE_LOGIN = 4
_CHANGING = ("Write", "Call")


def dispatch(server: ServerState, channel: Channel, request_id: int, body: bytes) -> None:
    """Raises Fault only for bytes that are no request at all."""
    opening = decode(RequestStart, body)
    call = ServiceCall(
        channel, request_id, opening.RequestHeader, monotonic(), channel.sent_at(opening.RequestHeader.Timestamp)
    )
    name, session = _NAMES.get(opening.TypeId.Identifier, ""), None
    try:
        if not name:
            raise Fault(Codes.BadServiceUnsupported)
        service = _BEFORE_LOGIN.get(name) or _IN_SESSION[name]
        session = None if name in _BEFORE_LOGIN else server.session_of(call, recheck_user=name in _CHANGING)
        if inspect.iscoroutinefunction(service):
            _check_room(channel, len(body))
        request = decode(getattr(ua, f"{name}Request"), body)
        response = service(server, session, call, request) if session else service(server, call, request)
        if inspect.iscoroutine(response):
            channel.in_flight += 1
            channel.bytes_in_flight += len(body)
            task = asyncio.create_task(_finish(server, name, session, call, response, len(body)))
            server.tasks.add(task)
            task.add_done_callback(server.tasks.discard)
        elif response is not None:
            call.respond(response, session.max_response_size if session else 0)
    except Exception as error:
        _fail(server, name, session, call, error)


def _check_room(channel: Channel, size: int) -> None:
    limit = limits.REQUESTS_IN_FLIGHT if channel.logged_in else _IN_FLIGHT_BEFORE_LOGIN
    if channel.in_flight >= limit or channel.bytes_in_flight + size > limits.BYTES_IN_FLIGHT:
        raise Fault(Codes.BadServerTooBusy)


async def _finish(
    server: ServerState, name: str, session: Session | None, call: ServiceCall, work: Awaitable[Any], size: int
) -> None:
    try:
        if (response := await work) is not None:
            call.respond(response, session.max_response_size if session else 0)
    except Exception as error:
        _fail(server, name, session, call, error)
    finally:
        if session:
            session.heard_at = monotonic()
        call.channel.in_flight -= 1
        call.channel.bytes_in_flight -= size


def _fail(server: ServerState, name: str, session: Session | None, call: ServiceCall, error: Exception) -> None:
    if not isinstance(error, Fault):
        log.error("a request from %s failed", call.channel.address, exc_info=error)
    fault = error if isinstance(error, Fault) else Fault(Codes.BadInternalError)
    server.statistics.rejected(fault, login=name in ("CreateSession", "ActivateSession"))
    if name in _CHANGING:
        server.refused_request(name.lower(), session, call.channel, fault)
    call.fail(fault.code)
