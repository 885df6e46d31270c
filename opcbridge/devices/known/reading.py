"""A value with its quality and its time."""

from typing import NamedTuple

from opcbridge.maps.status import Status
from opcbridge.maps.variable import Value, Variable


class Reading(NamedTuple):
    value: Value | None
    """None when the status is Bad."""
    status: Status
    time: float
    """Unix time: when the device answered, or when the status turned Bad. 0 if there is none."""

    @property
    def good(self) -> bool:
        return self.status is Status.Good

    def differs(self, other: "Reading") -> bool:
        return self.status is not other.status or self.value != other.value


Changes = list[tuple[Variable, Reading]]
WAITING = Reading(None, Status.BadWaitingForInitialData, 0)
NOT_SUPPORTED = Reading(None, Status.BadNotSupported, 0)
