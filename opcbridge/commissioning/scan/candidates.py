"""What to try, and in which order, by the maps' `wiring`. Pure."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from opcbridge.commissioning.names import Mistake
from opcbridge.families.registry import shipped_map, shipped_maps
from opcbridge.maps.schema import WiringSpec
from opcbridge.modbus.links import Link, SerialLink, TcpLink, Wire
from opcbridge.modbus.requests import SERVICE_ADDRESS
from opcbridge.site.addresses import parse_address

ADDRESSES = range(1, 248)
DIRECT_ADDRESS = 255
"""For a device that is on Modbus TCP itself, and not behind a gateway."""
_LOW_ADDRESSES = range(1, 5)
_PARITIES = {"N": "none", "E": "even", "O": "odd"}


class Candidate(NamedTuple):
    link: Link
    usual: bool
    """Whether this is some device's factory setting. If so, all addresses are tried even if no likely one answers."""


class SerialOptions(NamedTuple):
    """The serial settings that the user has fixed with --baud, --parity and --stop-bits."""

    baud: Sequence[int] = ()
    parity: str | None = None
    stop_bits: int | None = None


def candidates(target: str, wishes: SerialOptions) -> list[Candidate]:
    if _is_port(target):
        port = target if re.match(r"COM[0-9]|\\\\", target, re.IGNORECASE) else os.path.abspath(target)
        return [Candidate(SerialLink(port, wire), usual) for wire, usual in wires(wishes)]
    try:
        host = parse_address(target, 502)
    except ValueError:
        raise Mistake(
            f'"{target[:200]}" is neither a serial port like /dev/ttyUSB0 or COM3, nor one host like 192.0.2.10:502'
        ) from None
    if len(wishes.baud) > 1:
        raise Mistake("a converter's baud rate is set in the converter. Give --baud once, for the site file.")
    behind = Wire(next(iter(wishes.baud), Wire.baud), wishes.parity or Wire.parity, wishes.stop_bits or Wire.stop_bits)
    return [Candidate(TcpLink(*host), True), Candidate(TcpLink(*host, behind), True)]


def _is_port(target: str) -> bool:
    if re.fullmatch(r"[0-9.]+/[0-9]+|\w+://.*", target):
        return False
    return (
        "/" in target or os.path.exists(target) or bool(re.fullmatch(r"(?i)COM[0-9]+|\\\\.*|tty[A-Z]+[0-9]+", target))
    )


def wires(wishes: SerialOptions) -> list[tuple[Wire, bool]]:
    """The factory settings first, and then by how many maps can speak each."""
    wirings = [wiring for wiring in _wirings() if wiring.baud and wiring.framing]
    factory = Counter(_wire(wiring.baud[0], wiring.framing[0]) for wiring in wirings)
    supported = Counter(_wire(*pair) for wiring in wirings for pair in product(wiring.baud, wiring.framing))
    known = sorted(supported, key=lambda wire: (-factory[wire], -supported[wire]))
    # If no map has the settings that the user fixed, they are combined with the other parts of each known setting.
    selected = {
        Wire(baud, wishes.parity or wire.parity, wishes.stop_bits or wire.stop_bits): None
        for wire in [wire for wire in known if _fits(wire, wishes)] or known
        for baud in wishes.baud or [wire.baud]
    }
    return [(wire, wire in factory) for wire in selected]


def _fits(wire: Wire, wishes: SerialOptions) -> bool:
    return wishes.parity in (None, wire.parity) and wishes.stop_bits in (None, wire.stop_bits)


def likely_addresses(link: Link) -> list[int]:
    """The factory addresses, the lowest addresses, and the special ones that reach a device at any address."""
    factory = [unit for wiring in _wirings() for unit in wiring.units]
    special = [SERVICE_ADDRESS] if link.wire else [SERVICE_ADDRESS, DIRECT_ADDRESS]
    return list(dict.fromkeys([*sorted(factory), *_LOW_ADDRESSES, *special]))


def parse_units(text: str) -> list[int]:
    units: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or any(unit not in (*ADDRESSES, SERVICE_ADDRESS, DIRECT_ADDRESS) for unit in span):
            raise Mistake(f'--units: "{part}" is not an address from 1 to 247, or a range of them like 1-10')
        units += span
    return list(dict.fromkeys(units))


def _wirings() -> list[WiringSpec]:
    return [shipped_map(name).spec.wiring for name in shipped_maps()]


def _wire(baud: int, framing: str) -> Wire:
    return Wire(baud, _PARITIES[framing[1]], int(framing[2]))
