"""A device's states. Pure; `Presence` owns them.

- Only a device that has been identified is polled and written. It must be identified again after any other state.
- A silent device is blamed only once another unit has been heard on its bus. Until then the cable may be cut.
"""

from enum import Enum, auto

from opcbridge.maps.status import Status


class DeviceState(Enum):
    STARTING = auto()
    ONLINE = auto()
    CHECKING = auto()
    """Its connection has closed. Values stand, but new ones and writes wait until it is identified again."""
    NO_LINK = auto()
    SILENT = auto()
    NOT_ANSWERING = auto()
    MISCONFIGURED = auto()
    FAILING = auto()


class DeviceEvent(Enum):
    IDENTIFIED = auto()
    LINK_CLOSED = auto()
    LINK_FAILED = auto()
    MISSED = auto()
    """It has missed three requests in a row, and no other unit was heard meanwhile."""
    MISSED_ALONE = auto()
    """Likewise, but another unit was heard, or there is no other."""
    MISMATCH = auto()
    """It is not what the site file says."""
    REJECTED = auto()
    """It answers the reads that identify it with a failure."""


S, E = DeviceState, DeviceEvent
_LOST = {E.LINK_FAILED: S.NO_LINK, E.MISSED: S.SILENT, E.MISSED_ALONE: S.NOT_ANSWERING, E.MISMATCH: S.MISCONFIGURED}
_OFFLINE = _LOST | {E.IDENTIFIED: S.ONLINE, E.REJECTED: S.FAILING}
TRANSITIONS = dict.fromkeys(S, _OFFLINE) | {
    S.ONLINE: _LOST | {E.LINK_CLOSED: S.CHECKING},
    S.NOT_ANSWERING: _OFFLINE | {E.MISSED: S.NOT_ANSWERING},
}
"""An event that a state does not list changes nothing."""
STATUSES = dict.fromkeys(S, Status.BadNoCommunication) | {
    S.STARTING: Status.BadWaitingForInitialData,
    S.ONLINE: Status.Good,
    S.CHECKING: Status.Good,
    S.MISCONFIGURED: Status.BadConfigurationError,
    S.FAILING: Status.BadDeviceFailure,
}
