"""Telling an EIM 336 from an EKD 316. Their order numbers' coding is unpublished, so their PNUs decide."""

from collections.abc import Awaitable, Callable
from typing import Any

from opcbridge.devices.planning.spans import Addressing

_EIM, _EKD = "eim336", "ekd316"
_SELECTOR, _VERSION = "Modbus.Addressing", "Identity.SoftwareVersion"
_ADDRESSES = {_EIM: ("Modbus.Address", "Modbus.SecondAddress"), _EKD: ("Modbus.Address",)}
_BOTH_HAVE = ("Readings.OpeningDegree", "Superheat.Max", "Valve.MaxSteps")
_ONLY_EKD_HAS = ("Valve.Type", "Control.RegulationType")
_ONLY_EIM_HAS = "Status.Word"
_MODICON = Addressing(1, 40001)


async def _recognise(
    unit: int, read: Callable[[int, int], Awaitable[bytes | None]], look: Callable[..., Awaitable[dict[str, Any]]]
) -> dict[str, Any] | None:
    selected = (await look(_EIM, _SELECTOR)).get(_SELECTOR)
    addressing = _MODICON if selected == 1 else None
    if selected not in (None, 0, 1) or not await look(_EIM, _VERSION, addressing=addressing):
        return None
    # Both refuse a PNU that they lack, which a device that reads 0 everywhere does not.
    ekd_has, eim_has = await look(_EKD, *_ONLY_EKD_HAS), await look(_EIM, _ONLY_EIM_HAS, addressing=addressing)
    if eim_has and not ekd_has:
        name = _EIM
    elif len(ekd_has) == len(_ONLY_EKD_HAS) and not eim_has and selected is None:
        name = _EKD
    else:
        return None
    shown = await look(name, _VERSION, *_BOTH_HAVE, *_ADDRESSES[name], addressing=addressing)
    if not all(key in shown for key in _BOTH_HAVE):
        return None
    held = [shown[key] for key in _ADDRESSES[name] if key in shown]
    return {
        "map": name,
        "application": "Modicon addressing" if addressing else None,
        "firmware": f"{shown[_VERSION]} (raw)",
        # A jumper decides which of the EIM's two addresses counts.
        "address": unit if unit in held else next(iter(held), None),
    }


RECOGNISE = _recognise
