"""Comparisons, plans and results as tables' rows and as JSON. Values are the map's own, as in the file."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC
from typing import Any

from opcbridge.commissioning import values
from opcbridge.commissioning.backup.comparing import Comparison, Difference, by_reason
from opcbridge.commissioning.backup.plan import Plan, Step
from opcbridge.commissioning.backup.restoring import Attempt
from opcbridge.commissioning.backup.rules import Scope
from opcbridge.maps.status import Status
from opcbridge.maps.variable import Value


def counted(count: int, noun: str = "setting") -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _shown(scope: Scope | None, key: str, value: Value | None) -> str:
    if value is None or value == "":
        return "-" if value is None else '""'
    if scope is None:
        return str(value)
    point = scope.settings[key]
    return values.shown(point, value, UTC) + (f" {point.unit.symbol}" if point.unit else "")


def _number(scope: Scope | None, key: str) -> str:
    return values.number_of(scope.settings[key]) if scope else ""


def difference_rows(differences: Iterable[Difference], scope: Scope | None) -> Iterator[tuple[str, ...]]:
    for key, saved, held in differences:
        yield key, _number(scope, key), _shown(scope, key, saved), _shown(scope, key, held)


def plan_rows(plan: Plan, scope: Scope) -> Iterator[tuple[str, ...]]:
    for step in plan.changing:
        for key, number, saved, held in difference_rows(step.changes, scope):
            yield key, number, held, saved, _method(step, scope) or "write"


def _method(step: Step, scope: Scope) -> str | None:
    return next((name for name, _ in step.orders if name not in scope.map.native), None)


def remarks(comparison: Comparison) -> list[str]:
    return [*comparison.notes, *(f"Not compared: {line}" for line in by_reason(comparison.not_compared))]


def summary_line(comparison: Comparison) -> str:
    differing, unknown = len(comparison.differences), len(comparison.not_compared)
    start = counted(differing, "difference") if differing else "No difference"
    return f"{start}; {counted(comparison.same)} the same" + (f"; {unknown} not compared" if unknown else "")


def comparison_record(comparison: Comparison, scope: Scope | None) -> dict[str, Any]:
    return {
        "same": comparison.exit_status == 0,
        "differences": [_record(difference, scope) for difference in comparison.differences],
        "not_compared": comparison.not_compared,
        "notes": comparison.notes,
    }


def _record(difference: Difference, scope: Scope | None) -> dict[str, Any]:
    unit = scope.settings[difference.key].unit if scope else None
    return {
        "setting": difference.key,
        "saved": difference.saved,
        "held": difference.held,
        "unit": unit.symbol if unit else None,
    }


def plan_record(plan: Plan, scope: Scope) -> dict[str, Any]:
    changes = [(change, _method(step, scope)) for step in plan.changing for change in step.changes]
    return {
        "plan": [_record(change, scope) | {"method": method} for change, method in changes],
        "left_alone": plan.left_alone,
    }


def attempt_record(attempt: Attempt) -> dict[str, Any]:
    return {"setting": attempt.step.name, "status": attempt.status.name, "message": attempt.message}


def reasons(differences: Iterable[Difference], plan: Plan, attempts: Iterable[Attempt]) -> Mapping[str, str]:
    """Why each difference is still there."""
    why = {change.key: "not tried: the device was lost" for step in plan.steps for change in step.changes}
    for step, status, message in attempts:
        outcome = "written, but not kept" if status is Status.Good else f"{status.name}: {message}"
        why |= dict.fromkeys([change.key for change in step.changes] or [step.name], outcome)
    why |= plan.left_alone
    return {difference.key: why.get(difference.key, "it changed meanwhile") for difference in differences}
