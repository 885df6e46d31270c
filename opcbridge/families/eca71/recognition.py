"""Telling an ECA 71 by its controller's type and version (section 6.7). It costs three parameters."""

from collections.abc import Awaitable, Callable
from typing import Any

_MAP = "eca71"
_TYPE, _VERSION, _ADDRESS = "System.ControllerType", "System.SoftwareVersion", "System.ModbusAddress"


async def _recognise(
    unit: int, read: Callable[[int, int], Awaitable[bytes | None]], look: Callable[..., Awaitable[dict[str, Any]]]
) -> dict[str, Any] | None:
    # A00 is what a device that reads 0 everywhere would be.
    if (card := (await look(_MAP, _TYPE)).get(_TYPE)) in (None, "A00"):
        return None
    shown = await look(_MAP, _VERSION, _ADDRESS)
    version, address = shown.get(_VERSION, ""), shown.get(_ADDRESS)
    # The version is written N.nn.
    if len(version) != len("N.nn") or version.startswith("0") or (address is not None and not 1 <= address <= 247):
        return None
    return {"map": _MAP, "application": card, "firmware": version, "address": address}


RECOGNISE = _recognise
