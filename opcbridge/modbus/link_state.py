"""A link's states. Pure; `Connection` owns them.

- Controllers and gateways close idle connections, now and then just as we ask. So one dropped connection is no fault.
- Two in a row are one. It stands until a connection has proved itself, however many open meanwhile.
"""

from enum import Enum, auto


class LinkState(Enum):
    CONNECTING = auto()
    OPEN = auto()
    RETRYING = auto()
    SUSPECT = auto()
    DOWN = auto()
    DROPPING = auto()
    ON_TRIAL = auto()


class LinkEvent(Enum):
    OPENED = auto()
    FAILED = auto()
    """It could not be opened."""
    PROVED = auto()
    """A reply came, or the connection stayed open for a whole timeout."""
    CLOSED = auto()
    """The connection had carried a reply, was idle, or was closed by the bridge."""
    DROPPED = auto()
    """The connection closed before it had been of any use."""


S, E = LinkState, LinkEvent
FAULTY = frozenset({S.DOWN, S.DROPPING, S.ON_TRIAL})
TRANSITIONS = {
    S.CONNECTING: {E.OPENED: S.OPEN, E.FAILED: S.DOWN},
    S.OPEN: {E.CLOSED: S.CONNECTING, E.DROPPED: S.RETRYING},
    S.RETRYING: {E.OPENED: S.SUSPECT, E.FAILED: S.DOWN},
    S.SUSPECT: {E.PROVED: S.OPEN, E.CLOSED: S.CONNECTING, E.DROPPED: S.DROPPING},
    S.DOWN: {E.OPENED: S.OPEN, E.FAILED: S.DOWN},
    S.DROPPING: {E.OPENED: S.ON_TRIAL, E.FAILED: S.DOWN},
    S.ON_TRIAL: {E.PROVED: S.OPEN, E.CLOSED: S.DROPPING, E.DROPPED: S.DROPPING},
}
"""An event that a state does not list changes nothing."""
