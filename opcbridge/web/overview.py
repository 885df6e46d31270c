"""The first page: what is wrong, and then buses, devices, alarms, clients and certificates."""

import socket
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from opcbridge.devices.bus_equipment import BusEquipment
from opcbridge.devices.device import LAST_ERROR, Device
from opcbridge.devices.equipment import Equipment
from opcbridge.inputs.problems import printable
from opcbridge.site.bridge import Bridge
from opcbridge.ua.server import Server
from opcbridge.ua.session import Session
from opcbridge.web.alarms import active_alarms, alarm_row
from opcbridge.web.certificates import Waiting
from opcbridge.web.health import health
from opcbridge.web.paging import page, search_words
from opcbridge.web.problems import Problem, problems

E = TypeVar("E", bound=Equipment)
_SECURITY = {2: "Signed", 3: "Encrypted"}


def overview(bridge: Bridge, server: Server, waiting: Waiting, query: Mapping[str, str]) -> dict[str, Any]:
    alarms = active_alarms(bridge.alarms.panels.values())
    wrong = problems(bridge, alarms, waiting)
    sessions = [session for session in server.sessions.values() if session.user]
    devices, segments = list(bridge.devices.values()), list(bridge.buses.values())
    if words := search_words(query.get("q", "")):
        devices = [device for device in devices if _matches(device, words)]
        carrying = {device.bus for device in devices}
        segments = [s for s in segments if s.bus in carrying or _has(f"{s.bus.name} {s.bus.link}", words)]
    return {
        "host": socket.gethostname(),
        "endpoint": server.url,
        "started": server.started,
        "bridge": bridge.as_equipment.name,
        "tone": wrong[0].tone.name if wrong else None,
        "counts": {
            "devices": len(bridge.devices),
            "online": sum(device.presence.online for device in bridge.devices.values()),
            "clients": sum(session.channel.alive for session in sessions),
        },
        "problems": page(wrong, query.get("problems"), 6, Problem.shown),
        "buses": page(_worst_first(segments), query.get("buses"), 10, _bus_row),
        "devices": page(_worst_first(devices), query.get("devices"), 25, _device_row),
        "alarms": page(alarms, query.get("alarms"), 15, alarm_row),
        "clients": page(sessions, query.get("clients"), 10, _client_row),
        "certificates": page(waiting.certificates, query.get("certificates"), 5, dict),
    }


def _worst_first(equipment: Iterable[E]) -> list[E]:
    """Otherwise in the site file's order."""
    return sorted(equipment, key=lambda one: health(one).tone)


def _matches(device: Device, words: list[str]) -> bool:
    bus = device.bus
    return _has(
        f"{device.name} {device.map.name} {device.map.spec.model} {bus.name} {bus.link} {health(device).text}", words
    )


def _has(text: str, words: list[str]) -> bool:
    text = text.casefold()
    return all(word in text for word in words)


def _bus_row(segment: BusEquipment) -> dict[str, Any]:
    return {
        "source": segment.name,
        "link": str(segment.bus.link),
        "health": health(segment).shown(),
        "load": segment.load,
        "devices": len(segment.devices),
        "online": sum(device.presence.online for device in segment.devices),
        "requests": segment.bus.requests,
        "misses": segment.bus.misses,
    }


def _device_row(device: Device) -> dict[str, Any]:
    return {
        "source": device.name,
        "model": device.map.spec.model,
        "bus": device.bus.name,
        "unit": device.unit.address,
        "health": health(device).shown(),
        "online": device.presence.online,
        "error": device.read(LAST_ERROR).value,
    }


def _client_row(session: Session) -> dict[str, Any]:
    channel = session.channel
    return {
        "application": printable(session.application[:200]),
        "address": channel.address,
        "user": session.user and session.user.name,
        "role": session.role,
        "security": _SECURITY.get(channel.policy.Mode, "None"),
        "connected": channel.alive,
        "items": sum(len(subscription.items) for subscription in session.subscriptions.values()),
        "since": session.started,
    }
