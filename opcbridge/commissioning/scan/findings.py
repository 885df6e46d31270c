"""What a scan has found so far."""

from dataclasses import dataclass, field

from opcbridge.commissioning.scan.recognising import Identity
from opcbridge.modbus.links import Link

_ALIKE_WITH_ADDRESS, _ALIKE_WITHOUT = 3, 8
"""How many addresses must answer alike before they are taken for one device that answers at every address.

Fewer are needed if the device reports its address, since no other device on the line can report the same one.
"""


@dataclass
class Found:
    """A device that answered, with the addresses at which it did."""

    link: Link
    identity: Identity | None
    units: list[int]
    """More than one if they are the same device, or unrecognised devices that cannot be told apart."""
    refusals: tuple[int | None, ...]
    gave_data: bool
    slowest: float
    """Seconds to a reply."""
    shaky: bool = False
    """It left some requests unanswered, so it may have been recognised wrongly."""
    every_unit: bool = False

    @property
    def unit(self) -> int:
        address = self.identity.address if self.identity else None
        return (
            address if address and (address in self.units or (self.every_unit and address <= 247)) else min(self.units)
        )


@dataclass
class Findings:
    """The devices that a scan has found, what it has tried, and the faults that it has seen."""

    found: list[Found] = field(default_factory=list)
    hailed: dict[Link, set[int]] = field(default_factory=dict)
    """The addresses that were tried, for each link that could be opened."""
    faults: dict[Link, str] = field(default_factory=dict)
    """Why a link could not be opened, or was given up."""
    garbled: set[Link] = field(default_factory=set)
    echoes: bool = False
    gateway: bool = False
    complete: bool = False

    def units(self) -> set[int]:
        return {unit for found in self.found for unit in found.units}

    def add(self, new: Found) -> Found:
        """Returns the entry that has the unit now."""
        for old in self.found:
            if old.link == new.link and _same(old, new):
                old.units += new.units
                break
        else:
            self.found.append(old := new)
        alike = [found for found in self.found if found.link == new.link and _alike(found, old)]
        if _reports_address(old):
            every_unit = len(old.units) >= _ALIKE_WITH_ADDRESS
        else:
            every_unit = sum(len(found.units) for found in alike) >= max(_ALIKE_WITHOUT, len(self.hailed[new.link]))
        if every_unit:
            old.units, old.every_unit = [unit for found in alike for unit in found.units], True
            self.found = [found for found in self.found if found is old or all(found is not one for one in alike)]
        return old


def _reports_address(found: Found) -> bool:
    """Whether the device reports its address, which tells it apart from every other device on its line."""
    return found.identity is not None and found.identity.address is not None


def _alike(one: Found, other: Found) -> bool:
    """Whether the two are alike in everything but their addresses."""
    if one.identity and other.identity:
        stripped = (found._replace(address=None, first_register=None) for found in (one.identity, other.identity))
        return len(set(stripped)) == 1
    return one.identity is other.identity and one.refusals == other.refusals


def _same(old: Found, new: Found) -> bool:
    if old.identity and new.identity:
        return _alike(old, new) and _reports_address(old) and old.identity.address == new.identity.address
    return _alike(old, new)
