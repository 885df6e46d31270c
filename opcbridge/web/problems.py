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

_TOLD_ALREADY = {"BusDown", "BusOverloaded", "DeviceOffline", "Misconfigured"}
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

    def shown(self) -> dict[str, Any]:
        return self._asdict() | {"tone": self.tone.name}


def problems(bridge: Bridge, alarms: list[Condition], waiting: Waiting) -> list[Problem]:
    found = [problem for segment in bridge.buses.values() for problem in _on_bus(segment)]
    if stall := bridge.stalled():
        found.append(Problem(Tone.bad, _STALL, "Polling has stalled", f"{stall}. Restart the bridge."))
    for condition in alarms:
        if not shelved(condition) and not (condition.alarm.system and condition.alarm.name in _TOLD_ALREADY):
            found.append(_of_alarm(bridge, condition))
    if waiting.fault:
        found.append(Problem(Tone.bad, 0, "The client certificates cannot be read", waiting.fault))
    if count := len(waiting.certificates):
        title = f"{counted(count, 'certificate')} {'waits' if count == 1 else 'wait'} for trust"
        found.append(Problem(Tone.warn, 0, title, "A client is refused until its certificate is trusted. See below."))
    return sorted(found, key=lambda problem: (problem.tone, -problem.severity))


def _on_bus(segment: BusEquipment) -> Iterator[Problem]:
    name, online = segment.bus.name, segment.read(BUS_ONLINE)
    if online.value is False:
        title = f"Bus {name} is down, with {counted(len(segment.devices), 'device')}"
        yield Problem(Tone.bad, _BUS, title, str(segment.read(LAST_ERROR).value), segment.name, online.time)
        return
    if (overloaded := segment.read(OVERLOADED)).value:
        detail = "Its devices are polled less often than asked."
        yield Problem(Tone.warn, _BUS, f"Bus {name} is overloaded", detail, segment.name, overloaded.time)
    for device in segment.devices:
        if not device.presence.online and (verdict := health(device)).tone is Tone.bad:
            title, cause = f"{device.name} is {verdict.text.lower()}", str(device.read(LAST_ERROR).value)
            yield Problem(Tone.bad, _DEVICE, title, cause, device.name, device.read(ONLINE).time)


def _of_alarm(bridge: Bridge, condition: Condition) -> Problem:
    alarm, equipment = condition.alarm, bridge.equipment[condition.source]
    detail = "This is its last known state." if condition.quality.bad else ""
    if equipment is bridge.as_equipment:
        cause = equipment.read(equipment.catalog.variables[condition.input]).value
        detail = f"Days left: {cause}." if condition.input == CERTIFICATE_DAYS.path else str(cause)
    title = f"{equipment.title}: {alarm.message}"
    return Problem(alarm_tone(condition), alarm.severity, title, detail, equipment.name, condition.changed_at)
