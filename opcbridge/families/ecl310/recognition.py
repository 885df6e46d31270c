"""Telling an ECL Comfort 210, 296 or 310 by its identity in section 6.12."""

from collections.abc import Awaitable, Callable
from typing import Any

_MAP = "ecl310"
_ORDER_NUMBERS = range(3000, 3100)
"""Section 6.12 lists 087H3020 to 087H3054."""


async def _recognise(
    unit: int, read: Callable[[int, int], Awaitable[bytes | None]], look: Callable[..., Awaitable[dict[str, Any]]]
) -> dict[str, Any] | None:
    if not (code := (await look(_MAP, "Controller.CodeNumber")).get("Controller.CodeNumber")):
        return None
    shown = await look(
        _MAP,
        "Controller.Model",
        "Controller.HardwareRevision",
        "Controller.SoftwareVersion",
        "Controller.SerialNumber",
        "Communication.ModbusAddress",
    )
    # A controller with no application key has no name to show. The version comes along for the layout key.
    application = (await look(_MAP, "Application.Name", "Application.Version")).get("Application.Name")
    address = shown.get("Communication.ModbusAddress")
    evidence = (code in _ORDER_NUMBERS, "Controller.HardwareRevision" in shown, application is not None)
    if sum(evidence) < 2 or (address or 0) > 254:
        return None
    return {
        "map": _MAP,
        "model": shown.get("Controller.Model"),
        "application": application,
        "firmware": shown.get("Controller.SoftwareVersion"),
        "serial_number": shown.get("Controller.SerialNumber"),
        "address": address,
    }


RECOGNISE = _recognise
