"""The states of one block of one device. Pure; `Cache` owns them.

- Only a read makes a block Good, and any failure ends that.
- A stale value is still served, as Uncertain. Once a block is Bad, its old value never comes back.
- A block that the device refuses is not polled until it has been learned, or learning has failed.
"""

from enum import Enum, auto


class BlockState(Enum):
    EMPTY = auto()
    """It has no value: it has not been read yet, or it is Bad."""
    GOOD = auto()
    STALE = auto()
    LEARNING = auto()
    RELEARNING = auto()
    """Like LEARNING, with a stale value."""


class BlockEvent(Enum):
    READ = auto()
    OUTDATED = auto()
    """A poll was missed, is long overdue, or is needed after a write."""
    FAILED = auto()
    """The device has reported a failure, or is not online."""
    REFUSED = auto()
    LEARNED = auto()
    NOT_LEARNED = auto()


S, E = BlockState, BlockEvent
WITH_VALUE = frozenset({S.GOOD, S.STALE, S.RELEARNING})
TRANSITIONS = {
    S.EMPTY: {E.READ: S.GOOD, E.FAILED: S.EMPTY, E.REFUSED: S.LEARNING, E.LEARNED: S.GOOD},
    S.GOOD: {E.READ: S.GOOD, E.OUTDATED: S.STALE, E.FAILED: S.EMPTY, E.REFUSED: S.RELEARNING, E.LEARNED: S.GOOD},
    S.STALE: {E.READ: S.GOOD, E.FAILED: S.EMPTY, E.REFUSED: S.RELEARNING, E.LEARNED: S.GOOD},
    S.LEARNING: {E.FAILED: S.EMPTY, E.LEARNED: S.GOOD, E.NOT_LEARNED: S.EMPTY},
    S.RELEARNING: {E.FAILED: S.EMPTY, E.LEARNED: S.GOOD, E.NOT_LEARNED: S.STALE},
}
"""An event that a state does not list changes nothing."""
