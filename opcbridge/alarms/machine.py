"""An alarm's states, by OPC UA Part 9. Pure.

- Becoming active makes it unacknowledged, and only an acknowledgement undoes that.
- It is retained while it is enabled, and active or unacknowledged.
- A disabled alarm is frozen until it is enabled again.
- Shelving changes nothing but the flag. A one-shot shelf ends when the alarm clears.
"""

from collections.abc import Callable
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from opcbridge.maps.status import Status


class Shelf(StrEnum):
    Unshelved = "Unshelved"
    TimedShelved = "TimedShelved"
    OneShotShelved = "OneShotShelved"


class State(NamedTuple):
    enabled: bool = True
    active: bool = False
    acked: bool = True
    shelf: Shelf = Shelf.Unshelved

    @property
    def retain(self) -> bool:
        return self.enabled and (self.active or not self.acked)


class Input(Enum):
    RAISE = auto()
    CLEAR = auto()
    ACKNOWLEDGE = auto()
    COMMENT = auto()
    ENABLE = auto()
    DISABLE = auto()
    SHELVE_TIMED = auto()
    SHELVE_ONCE = auto()
    UNSHELVE = auto()


class _Rule(NamedTuple):
    applies: Callable[[State], bool]
    otherwise: Status | None
    """The status to refuse with if the rule does not apply. With None, the input is ignored."""
    then: Callable[[State], State]


def _cleared(state: State) -> State:
    return state._replace(active=False, shelf=Shelf.Unshelved if state.shelf is Shelf.OneShotShelved else state.shelf)


def _shelving(shelf: Shelf, otherwise: Status) -> _Rule:
    return _Rule(lambda s: s.shelf is not shelf, otherwise, lambda s: s._replace(shelf=shelf))


_RULES = {
    Input.RAISE: _Rule(lambda s: not s.active, None, lambda s: s._replace(active=True, acked=False)),
    Input.CLEAR: _Rule(lambda s: s.active, None, _cleared),
    Input.ACKNOWLEDGE: _Rule(
        lambda s: not s.acked, Status.BadConditionBranchAlreadyAcked, lambda s: s._replace(acked=True)
    ),
    Input.COMMENT: _Rule(lambda s: True, None, lambda s: s),
    Input.ENABLE: _Rule(lambda s: not s.enabled, Status.BadConditionAlreadyEnabled, lambda s: s._replace(enabled=True)),
    Input.DISABLE: _Rule(lambda s: s.enabled, Status.BadConditionAlreadyDisabled, lambda s: s._replace(enabled=False)),
    Input.SHELVE_TIMED: _shelving(Shelf.TimedShelved, Status.BadConditionAlreadyShelved),
    Input.SHELVE_ONCE: _shelving(Shelf.OneShotShelved, Status.BadConditionAlreadyShelved),
    Input.UNSHELVE: _shelving(Shelf.Unshelved, Status.BadConditionNotShelved),
}


def step(state: State, given: Input) -> State | Status | None:
    """The next state, which is one event; or the reason for refusing; or None if nothing happens."""
    rule = _RULES[given]
    if not state.enabled and given not in (Input.ENABLE, Input.DISABLE):
        return None if given in (Input.RAISE, Input.CLEAR) else Status.BadConditionDisabled
    return rule.then(state) if rule.applies(state) else rule.otherwise
