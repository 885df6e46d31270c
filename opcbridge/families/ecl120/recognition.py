"""Telling an ECL 120 or 220 by its identity (section 3.1.1), and its application by its registers."""

import re
from collections.abc import Awaitable, Callable
from typing import Any

from opcbridge.families.ecl120.application import MAP_NAMES, running_application

_ANY_MAP = MAP_NAMES["A130"]
_FIRMWARE, _NAME, _MAKER = "Identity.FirmwareVersion", "Identity.ApplicationName", "Identity.Manufacturer"
_SERIAL, _ADDRESS = "Identity.SerialNumber", "Communication.ModbusAddress"


async def _recognise(
    unit: int, read: Callable[[int, int], Awaitable[bytes | None]], look: Callable[..., Awaitable[dict[str, Any]]]
) -> dict[str, Any] | None:
    firmware = (await look(_ANY_MAP, _FIRMWARE)).get(_FIRMWARE, "")
    if not re.match(r"[0-9]+\.[0-9]+", firmware):
        return None
    shown = await look(_ANY_MAP, _SERIAL, _NAME, _MAKER, _ADDRESS)
    if not (shown.get(_MAKER, "").startswith("Danfoss") or shown.get(_NAME, "").startswith("ECL")):
        return None

    async def has(register: int, size: int) -> bool:
        return await read(register - 1, size) is not None

    application = await running_application("A130", has)
    return {
        "map": MAP_NAMES.get(application or ""),
        "model": None if application else "ECL 120/220",
        "application": application,
        "firmware": firmware,
        "serial_number": shown.get(_SERIAL),
        "address": shown.get(_ADDRESS),
    }


RECOGNISE = _recognise
