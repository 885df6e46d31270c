"""Which of a map's points a backup holds, and what their family says about putting them back. Pure."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from opcbridge.families.periods import DAYS, format_periods, parse_periods, time_keys
from opcbridge.families.registry import family_part
from opcbridge.maps.model import Map, Point
from opcbridge.maps.variable import Value

Values = Mapping[str, Any]
"""By the map's own keys, and in its own scales."""
Command = tuple[str, tuple[Value, ...]]
"""A method with its arguments, or a point's key with its value."""
CommandBuilder = Callable[[str, Values, Values], Sequence[Command]]
"""Gets a group's key, and by their names within it the values held and those wanted. Raises ValueError."""

_DAY = re.compile(rf"Schedule(\d+)\.({'|'.join(DAYS)})")
_SHOWN_DAY = re.compile(r"((^|, )\d\d(:\d\d){1,2}-\d\d(:\d\d){1,2}){1,3}")


class Window(NamedTuple):
    """Registers that show one of several pages, which the device copies in slowly once a selector names it."""

    selector: str
    pages: Mapping[int, Mapping[str, Sequence[str]]]
    """By the selector's value: each setting's key, with the keys of the window's registers that make it up."""
    turn: float
    """Seconds between two reads of the window."""
    round: float
    """Seconds after which the whole window shows the selected page."""


@dataclass(frozen=True, kw_only=True)
class Rules:
    """A family's rules for backup and restore, which its `restoring.py` gives as RESTORING.

    A pattern is a regular expression that must match a whole key.
    """

    application: str | None = None
    """The key of the point that names the application."""
    first: Sequence[str] = ()
    last: Sequence[str] = ()
    pairs: Sequence[tuple[str, str]] = ()
    """The names of a minimum and its maximum within one group."""
    never: Mapping[str, tuple[Value, str]] = field(default_factory=dict)
    """By pattern: a state that a restore does not enter, and what that state does."""
    schedule_step: int | None = None
    """The seconds that SetDaySchedule's times are multiples of, if the family has it."""
    together: Mapping[str, tuple[Sequence[str], Sequence[str], CommandBuilder]] = field(default_factory=dict)
    """By a group's pattern: the names that are saved, the names that those stand for, and how they are set."""
    texts: Mapping[str, Callable[[str], str]] = field(default_factory=dict)
    """By pattern: checks a text from a file, and returns it as the device shows it. Raises ValueError."""
    essential: Callable[[Values], Values] = dict
    """Leaves out the values that have no meaning given the others, such as the dates of a holiday that is off."""
    lapsed: Callable[[Values, date], Mapping[str, tuple[Value, str]]] = lambda *_: {}
    """By key: what a saved value has become by that day, and why."""
    window: Callable[[Map], tuple[Any, ...] | None] = lambda _: None
    """A Window's fields."""
    uncovered: str = ""
    """A sentence that tells what else must be set on a replacement device, because a backup does not cover it."""


class Bundle(NamedTuple):
    """Settings that are set as one."""

    group: str
    keys: tuple[str, ...]
    orders: CommandBuilder


class Scope:
    """The settings of one map that a backup covers, with the family's rules for restoring them."""

    def __init__(self, device_map: Map) -> None:
        family = device_map.spec.family
        self.map = device_map
        self.rules = Rules(**(family and family_part(family, "restoring", "RESTORING")) or {})
        self.bundles: dict[str, Bundle] = {}
        """By each of their keys."""
        self.replaced: dict[str, Bundle] = {}
        """Registers that are saved in another form, such as a day's six times as its text."""
        for group in {key.rpartition(".")[0] for key in device_map.native}:
            if (step := self.rules.schedule_step) and _DAY.fullmatch(group):
                self._bundle(group, ["Periods"], [key[1:] for key in time_keys("")], partial(_set_day, step))
            for pattern, how in self.rules.together.items():
                if re.fullmatch(pattern, group):
                    self._bundle(group, *how)
        self.settings: dict[str, Point] = {
            key: point
            for key, point in device_map.native.items()
            if key in self.bundles or (point.backup and key not in self.replaced)
        }
        fields = self.rules.window(device_map)
        self.window = Window(*fields) if fields else None

    def _bundle(self, group: str, saved: Sequence[str], replaced: Sequence[str], orders: CommandBuilder) -> None:
        native = self.map.native
        bundle = Bundle(group, tuple(f"{group}.{name}" for name in saved), orders)
        others = [f"{group}.{name}" for name in replaced]
        # A user's copy of the map may have dropped some, or have taken them out of backups.
        flags = [native[key].backup for key in (*bundle.keys, *others) if key in native and not native[key].derived]
        if all(key in native for key in bundle.keys) and all(flags):
            self.bundles |= dict.fromkeys(bundle.keys, bundle)
            self.replaced |= dict.fromkeys(others, bundle)

    def tidy(self, key: str, text: str) -> str:
        """A text as the device would show it. Raises ValueError for one that no device shows."""
        for pattern, tidy in self.rules.texts.items():
            if re.fullmatch(pattern, key):
                return tidy(text)
        if key not in self.bundles or not _DAY.match(key):
            return text
        try:
            return format_periods(parse_periods(text))
        except ValueError:
            # A device can hold periods that overlap or are out of order.
            if _SHOWN_DAY.fullmatch(text):
                return text
            raise

    def forbidden(self, key: str, value: object) -> str | None:
        """If a restore must never set this value, a description of its effect. Otherwise None."""
        never = self.rules.never.items()
        return next(
            (effect for pattern, (state, effect) in never if value == state and re.fullmatch(pattern, key)), None
        )

    def rank(self, key: str) -> int:
        """The setting's position in the order of writing. Lower ranks are written first."""
        first, last = self.rules.first, self.rules.last
        ranked = [*enumerate(first, -len(first)), *enumerate(last, 1)]
        return next((rank for rank, pattern in ranked if re.fullmatch(pattern, key)), 0)

    def affected_by(self, key: str) -> list[str]:
        """The other plain settings that a write to this one can change."""
        names = () if key in self.bundles else self.settings[key].refresh
        groups = tuple(f"{name}." for name in names)
        moved = (other for other in self.settings if other in names or other.startswith(groups)) if names else ()
        return [other for other in moved if other != key and other not in self.bundles]


def _set_day(step: int, group: str, _: Values, wanted: Values) -> list[Command]:
    schedule, day = group.removeprefix("Schedule").split(".")
    parse_periods(wanted["Periods"], step=step)
    return [("SetDaySchedule", (int(schedule), DAYS.index(day) + 1, wanted["Periods"]))]
