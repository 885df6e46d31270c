"""What is wrong, worst first, and each cause once: a cut cable is one problem, not one for each device behind it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from opcbridge.alarms.condition import Condition
from opcbridge.devices.bus_equipment import BUS_ONLINE, OVERLOADED, BusEquipment
from opcbridge.devices.device import LAST_ERROR, ONLINE
from opcbridge.site.bridge import Bridge
from opcbridge.site.bridge_equipment import CERTIFICATE_DAYS
from opcbridge.web.alarms import alarm_tone, shelved
from opcbridge.web.certificates import Waiting
from opcbridge.web.health import Tone, counted, health

_REPORTED_BY_BUS = {"BusDown", "BusOverloaded", "DeviceOffline", "Misconfigured"}
"""System alarms whose cause `_bus_problems` already reports."""
_STALL, _BUS, _DEVICE = 1003, 1002, 1001
"""Severities above any alarm's."""


class Problem(NamedTuple):
    tone: Tone
    severity: int
    title: str
    detail: str
    source: str = ""
    """The equipment whose page tells more."""
    since: float = 0

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"tone": self.tone.name}


def problems(bridge: Bridge, alarms: list[Condition], waiting: Waiting) -> list[Problem]:
    found = [problem for bus_equipment in bridge.buses.values() for problem in _bus_problems(bus_equipment)]
    if stall := bridge.stalled():
        found.append(Problem(Tone.bad, _STALL, "Polling has stalled", f"{stall}. Restart the bridge."))
    for condition in alarms:
        if not shelved(condition) and not (condition.alarm.system and condition.alarm.name in _REPORTED_BY_BUS):
            found.append(_alarm_problem(bridge, condition))
    if waiting.fault:
        found.append(Problem(Tone.bad, 0, "The client certificates cannot be read", waiting.fault))
    if count := len(waiting.certificates):
        title = f"{counted(count, 'certificate')} {'waits' if count == 1 else 'wait'} for trust"
        found.append(Problem(Tone.warn, 0, title, "A client is refused until its certificate is trusted. See below."))
    return sorted(found, key=lambda problem: (problem.tone, -problem.severity))


def _bus_problems(bus_equipment: BusEquipment) -> Iterator[Problem]:
    name, online = bus_equipment.bus.name, bus_equipment.read(BUS_ONLINE)
    if online.value is False:
        title = f"Bus {name} is down, with {counted(len(bus_equipment.devices), 'device')}"
        yield Problem(Tone.bad, _BUS, title, str(bus_equipment.read(LAST_ERROR).value), bus_equipment.name, online.time)
        return
    if (overloaded := bus_equipment.read(OVERLOADED)).value:
        detail = "Its devices are polled less often than asked."
        yield Problem(Tone.warn, _BUS, f"Bus {name} is overloaded", detail, bus_equipment.name, overloaded.time)
    for device in bus_equipment.devices:
        if not device.presence.online and (status_label := health(device)).tone is Tone.bad:
            title, cause = f"{device.name} is {status_label.text.lower()}", str(device.read(LAST_ERROR).value)
            yield Problem(Tone.bad, _DEVICE, title, cause, device.name, device.read(ONLINE).time)


def _alarm_problem(bridge: Bridge, condition: Condition) -> Problem:
    alarm, equipment = condition.alarm, bridge.equipment[condition.source]
    detail = "This is its last known state." if condition.quality.bad else ""
    if equipment is bridge.as_equipment:
        cause = equipment.read(equipment.catalog.variables[condition.input]).value
        detail = f"Days left: {cause}." if condition.input == CERTIFICATE_DAYS.path else str(cause)
    title = f"{equipment.title}: {alarm.message}"
    return Problem(alarm_tone(condition), alarm.severity, title, detail, equipment.name, condition.changed_at)
