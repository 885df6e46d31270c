"""The last transactions on a bus, or those of one device on it."""

from typing import Any

from opcbridge.devices.bus_equipment import BusEquipment
from opcbridge.devices.device import Device
from opcbridge.devices.equipment import Equipment
from opcbridge.modbus.bus import Exchange
from opcbridge.modbus.errors import Rejected, exception_error
from opcbridge.modbus.requests import BROADCAST, describe
from opcbridge.web.health import StatusLabel, Tone


def frames(equipment: Equipment) -> dict[str, Any]:
    """Latest first."""
    if not isinstance(equipment, Device | BusEquipment):
        return {"frames": []}
    recent = list(reversed(equipment.bus.recent))
    if isinstance(equipment, Device):
        recent = [exchange for exchange in recent if exchange.unit in (equipment.unit.address, BROADCAST)]
    # What an action keeps out of the audit log must not show here as register values.
    devices = [equipment] if isinstance(equipment, Device) else equipment.devices
    units_with_secrets = {
        d.unit.address for d in devices if any(action.secret for action in d.catalog.actions.values())
    }
    return {
        "frames": [
            _row(exchange, exchange.request.writes and exchange.unit in units_with_secrets) for exchange in recent
        ]
    }


def _row(exchange: Exchange, hidden: bool) -> dict[str, Any]:
    request, outcome = exchange.request, exchange.outcome
    return {
        "time": exchange.time,
        "unit": exchange.unit,
        "request": describe(request).partition(" = ")[0] if hidden else describe(request),
        "sent": "" if hidden else request.pdu.hex(" "),
        "received": "" if hidden or isinstance(outcome, str) else outcome.hex(" "),
        "outcome": _outcome(exchange).as_json(),
        "milliseconds": round(1e3 * exchange.seconds, 1),
    }


def _outcome(exchange: Exchange) -> StatusLabel:
    outcome = exchange.outcome
    if isinstance(outcome, str):
        return StatusLabel(Tone.idle if exchange.unit == BROADCAST else Tone.bad, outcome)
    if len(outcome) > 2:
        return StatusLabel(Tone.good, "answered")
    error = exception_error(outcome[1])
    return StatusLabel(Tone.warn if isinstance(error, Rejected) else Tone.bad, str(error))
