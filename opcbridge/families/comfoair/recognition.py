"""Telling a ComfoAir. It has no name in any register, so the shape of menu M80 has to do."""

import struct
from collections.abc import Awaitable, Callable
from typing import Any

from opcbridge.devices.planning.spans import Addressing

_MAP, _VERSION = "comfoair-xl", "Service.SoftwareVersionText"
_FIRST = 7998
_LINE_SETTINGS, _WATCHDOG_TIMES = range(4), range(1000)


async def _recognise(
    unit: int, read: Callable[[int, int], Awaitable[bytes | None]], look: Callable[..., Awaitable[dict[str, Any]]]
) -> dict[str, Any] | None:
    # Registers that do not exist read 0 (section 5), and there are none just below 8001.
    if await read(_FIRST, 1) != bytes(2) or (data := await read(_FIRST + 1, 5)) is None:
        return None
    missing, *words = struct.unpack(">5H", data)
    first_register = 1 if words[0] else 0
    address, line, watchdog = words[1 - first_register :][:3]
    if missing or not 1 <= address <= 247 or line not in _LINE_SETTINGS or watchdog not in _WATCHDOG_TIMES:
        return None
    version = (await look(_MAP, _VERSION, addressing=Addressing(first_register))).get(_VERSION)
    version = None if version == "0.00" else version
    if address == unit:
        return {"map": _MAP, "firmware": version, "address": address}
    # Behind a gateway that changes addresses, the bridge cannot work the offset out by itself.
    return {"map": _MAP, "firmware": version, "address": address, "first_register": first_register} if version else None


RECOGNISE = _recognise
