"""Alarms as the page lists them."""

from collections.abc import Iterable
from typing import Any

from opcbridge.alarms.condition import Condition
from opcbridge.alarms.machine import Shelf
from opcbridge.alarms.panel import Panel
from opcbridge.alarms.variables import ACTIVE_COUNT, FAILURE, health_of
from opcbridge.web.health import Tone


def active_alarms(panels: Iterable[Panel]) -> list[Condition]:
    """The most severe first, and then the latest."""
    # Checking the count first avoids going through about a hundred inactive conditions on each device.
    with_active = (panel for panel in panels if panel.equipment.read(ACTIVE_COUNT).value)
    found = [condition for panel in with_active for condition in panel.retained() if condition.state.active]
    return sorted(found, key=lambda condition: (shelved(condition), -condition.alarm.severity, -condition.changed_at))


def shelved(condition: Condition) -> bool:
    return condition.state.shelf is not Shelf.Unshelved


def alarm_tone(condition: Condition) -> Tone:
    return Tone.idle if shelved(condition) else Tone.bad if health_of([condition.alarm]) == FAILURE else Tone.warn


def alarm_row(condition: Condition) -> dict[str, Any]:
    notes = ["Acknowledged" if condition.state.acked else "Not acknowledged"]
    notes += ["Shelved"] * shelved(condition) + ["Last known state"] * condition.quality.bad
    return {
        "source": condition.source,
        "name": condition.alarm.label or condition.alarm.name,
        "message": condition.alarm.message,
        "severity": condition.alarm.severity,
        "tone": alarm_tone(condition).name,
        "since": condition.changed_at,
        "notes": notes,
    }
