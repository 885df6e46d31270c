"""Unfolding groups, defaults and repetitions into one draft per point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from opcbridge.inputs.problems import InputError, Place, Problem
from opcbridge.maps.schema import GroupSpec, PointSpec, RepeatSpec, TraitsSpec

MAX_POINTS = 50_000
_DEFAULTS = {name: field.get_default(call_default_factory=True) for name, field in TraitsSpec.model_fields.items()}


class _Copy(NamedTuple):
    position: int
    number: int
    repeat: RepeatSpec


@dataclass(frozen=True)
class Draft:
    """One point as the map describes it, with its defaults and repetition applied, and not yet checked."""

    path: str
    suffix: str
    """The number that the point's own repetition added to its name."""
    place: Place
    traits: TraitsSpec
    shift: int
    bit_shift: int
    stated: frozenset[str]
    """The keys that the point itself gives. The others come from `defaults`, which need not suit every point."""


@dataclass(frozen=True)
class _Scope:
    prefix: str
    defaults: dict[str, Any]
    shift: int
    copies: tuple[_Copy, ...]


class Expansion:
    """The drafts and groups of a map, by path. Mistakes are added to `problems`."""

    def __init__(self, root: GroupSpec, problems: list[Problem]) -> None:
        self.drafts: dict[str, Draft] = {}
        self.groups: dict[str, str] = {}
        self._problems = problems
        self._steps = 0
        self._group(root, _Scope("", _DEFAULTS, 0, ()))

    def _group(self, group: GroupSpec, scope: _Scope) -> None:
        defaults = scope.defaults | group.defaults.given() if group.defaults else scope.defaults
        scope = replace(scope, defaults=defaults, shift=scope.shift + group.shift)
        for name, point in group.points.items():
            traits = defaults | point.given()
            for copy_name, copies in self._copies(name, point, scope):
                self._point(point, traits, copy_name, copy_name.removeprefix(name), replace(scope, copies=copies))
        for name, child in group.groups.items():
            for copy_name, copies in self._copies(name, child, scope):
                if self._claim(path := scope.prefix + copy_name, child.place()):
                    self.groups[path] = child.description
                    self._group(child, replace(scope, prefix=f"{path}.", copies=copies))

    def _copies(self, name: str, spec: PointSpec | GroupSpec, scope: _Scope) -> Iterator[tuple[str, tuple[_Copy, ...]]]:
        repeat = spec.repeat
        self._steps += (repeat.count or len(repeat.names or ())) if repeat else 1
        if self._steps > MAX_POINTS:
            raise InputError.at(spec.place(), f"the map expands to more than {MAX_POINTS:,} points")
        if repeat is None:
            yield name, scope.copies
        elif (repeat.count is None) == (repeat.names is None):
            self._problems.append(Problem(spec.place("repeat"), f'{name}: "repeat" needs either "count" or "names"'))
        else:
            names = repeat.names or [f"{name}{repeat.first + index}" for index in range(repeat.count or 0)]
            for index, copy_name in enumerate(names):
                yield copy_name, (*scope.copies, _Copy(index, repeat.first + index, repeat))

    def _point(self, point: PointSpec, traits: dict[str, Any], name: str, suffix: str, scope: _Scope) -> None:
        copies, path = scope.copies, scope.prefix + name
        stated = frozenset(point.model_fields_set)
        if copies and (differences := point.copies.get(copies[0].number)):
            traits, stated = traits | differences.given(), stated | differences.model_fields_set
        if copies and traits["only"] is not None and copies[0].number not in traits["only"]:
            return
        point_steps = traits["step"] or []
        steps = [*point_steps, *(copy.repeat.step for copy in copies[len(point_steps) :])]
        shift = scope.shift + sum(copy.position * step for copy, step in zip(copies, steps, strict=False))
        bit_shift = sum(copy.position * copy.repeat.bit_step for copy in copies)
        if self._claim(path, point.place()):
            # Already validated; a namespace is many times quicker to make than a model.
            merged = cast(TraitsSpec, SimpleNamespace(**traits))
            self.drafts[path] = Draft(path, suffix, point.place(), merged, shift, bit_shift, stated)

    def _claim(self, path: str, place: Place) -> bool:
        taken = path in self.drafts or path in self.groups
        if taken:
            self._problems.append(Problem(place, f'the name "{path}" is used twice'))
        return not taken
