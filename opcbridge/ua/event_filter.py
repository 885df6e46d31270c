"""Event filters: which events a client gets, and which of their fields (Part 4, 7.7 and 7.22.3)."""

import operator
from collections.abc import Callable
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua

from opcbridge.alarms.events import Event
from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.space.event_fields import condition_id, fields_of
from opcbridge.ua.space.node import Id, std, to_id, to_node_id
from opcbridge.ua.values import variant

IsSubtype = Callable[[Id, Id], bool]
_Operand = Callable[[Event, list[Any]], Any]
"""Gets the event and the results of the filter's later elements."""
_BASE_EVENT = std("BaseEventType")
_LONGEST_PATTERN = 200


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], bool | None]:
    def compare(left: Any, right: Any) -> bool | None:
        if left is None or right is None:
            return None
        try:
            if isinstance(left, str) != isinstance(right, str):
                left, right = float(left), float(right)
            return bool(test(left, right))
        except (TypeError, ValueError):
            return False

    return compare


def _like(value: Any, pattern: Any) -> bool:
    if not isinstance(value, str) or not isinstance(pattern, str) or len(pattern) > _LONGEST_PATTERN:
        return False
    glob, letters = "", iter(pattern.replace("[^", "[!"))
    for letter in letters:
        if letter == "\\":
            letter = next(letters, "\\")
            glob += f"[{letter}]" if letter in "*?[" else letter
        else:
            glob += {"%": "*", "_": "?", "*": "[*]", "?": "[?]"}.get(letter, letter)
    return fnmatchcase(value, glob)


def _and(left: Any, right: Any) -> bool | None:
    return False if left is False or right is False else True if left is True and right is True else None


def _or(left: Any, right: Any) -> bool | None:
    return True if left is True or right is True else False if left is False and right is False else None


def _bitwise(combine: Callable[[int, int], int]) -> Callable[[Any, Any], int | None]:
    return lambda left, right: combine(left, right) if isinstance(left, int) and isinstance(right, int) else None


_equal, _at_least, _at_most = _compare(operator.eq), _compare(operator.ge), _compare(operator.le)
# By name: how many operands (None for two or more), and the function. Null is None, in three-valued logic.
_OPERATORS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "Equals": (2, _equal),
    "IsNull": (1, lambda value: value is None),
    "GreaterThan": (2, _compare(operator.gt)),
    "LessThan": (2, _compare(operator.lt)),
    "GreaterThanOrEqual": (2, _at_least),
    "LessThanOrEqual": (2, _at_most),
    "Like": (2, _like),
    "Not": (1, lambda value: not value if isinstance(value, bool) else None),
    "Between": (3, lambda value, low, high: _and(_at_least(value, low), _at_most(value, high))),
    "InList": (None, lambda value, *others: any(_equal(value, other) for other in others)),
    "And": (2, _and),
    "Or": (2, _or),
    "BitwiseAnd": (2, _bitwise(operator.and_)),
    "BitwiseOr": (2, _bitwise(operator.or_)),
}


class EventFilter:
    """Decides which events a client gets, and which of their fields.

    A filter that cannot be used raises Fault. `result` has a status for each part of the filter.
    """

    def __init__(self, given: Any, is_subtype: IsSubtype) -> None:
        if not isinstance(given, ua.EventFilter) or not given.SelectClauses:
            raise Fault(Codes.BadEventFilterInvalid)
        elements = given.WhereClause.Elements or []
        if (
            len(given.SelectClauses) > limits.SELECT_CLAUSES
            or sum(len(e.FilterOperands) for e in elements) > 5 * limits.WHERE_ELEMENTS
            or len(elements) > limits.WHERE_ELEMENTS
        ):
            raise Fault(Codes.BadEventFilterInvalid)
        self._is_subtype = is_subtype
        self._selects: list[Callable[[Event], ua.Variant]] = []
        self._where: list[_Operand] = []
        selected = [self._attempt(self._add_select, clause) for clause in given.SelectClauses]
        tested = [
            self._attempt(self._add_element, element, index, len(elements)) for index, element in enumerate(elements)
        ]
        self.result = ua.EventFilterResult(
            selected, [], ua.ContentFilterResult([ua.ContentFilterElementResult(s) for s in tested])
        )
        if not all(status.is_good() for status in tested) or not any(status.is_good() for status in selected):
            raise FilterFault(self.result)

    def matches(self, event: Event) -> bool:
        # An element may only refer to later ones, so one backward pass evaluates each once.
        results: list[Any] = [None] * len(self._where)
        for index in reversed(range(len(results))):
            results[index] = self._where[index](event, results)
        return not results or results[0] is True

    def select(self, event: Event) -> list[ua.Variant]:
        return [select(event) for select in self._selects]

    def _attempt(self, add: Callable[..., None], *arguments: Any) -> ua.StatusCode:
        try:
            add(*arguments)
        except Fault as fault:
            return fault.status
        return ua.StatusCode()

    def _add_select(self, clause: Any) -> None:
        self._selects.append(lambda _: ua.Variant())
        self._selects[-1] = self._field(clause)

    def _field(self, clause: Any) -> Callable[[Event], ua.Variant]:
        of_type = to_id(clause.TypeDefinitionId) if clause.TypeDefinitionId.Identifier else _BASE_EVENT
        if not self._is_subtype(of_type, _BASE_EVENT):
            raise Fault(Codes.BadTypeDefinitionInvalid)
        path = "/".join(name.Name or "" for name in clause.BrowsePath or [])
        wants_id = not path and clause.AttributeId == ua.AttributeIds.NodeId
        if not wants_id and clause.AttributeId != ua.AttributeIds.Value:
            raise Fault(Codes.BadAttributeIdInvalid)

        def get(event: Event) -> ua.Variant:
            if self._is_subtype(std(event.kind), of_type):
                if wants_id and (condition := condition_id(event)):
                    return variant(to_node_id(condition), "NodeId")
                if field := fields_of(event).get(path):
                    return field.get(event)
            return ua.Variant()

        return get

    def _add_element(self, element: Any, index: int, count: int) -> None:
        name = element.FilterOperator.name.rstrip("_")
        if name != "OfType" and name not in _OPERATORS:
            raise Fault(Codes.BadFilterOperatorUnsupported)
        wanted, function = _OPERATORS.get(name, (1, bool))
        given = len(element.FilterOperands)
        if given != wanted and (wanted is not None or given < 2):
            raise Fault(Codes.BadFilterOperandCountMismatch)
        operands = [self._operand(operand, index, count) for operand in element.FilterOperands]
        if name == "OfType":
            of_type = getattr(getattr(element.FilterOperands[0], "Value", None), "Value", None)
            if not isinstance(of_type, ua.NodeId) or not self._is_subtype(to_id(of_type), _BASE_EVENT):
                raise Fault(Codes.BadFilterOperandInvalid)
            self._where.append(lambda event, _: self._is_subtype(std(event.kind), to_id(of_type)))
        else:
            self._where.append(lambda event, results: function(*(operand(event, results) for operand in operands)))

    def _operand(self, operand: Any, index: int, count: int) -> _Operand:
        if isinstance(operand, ua.LiteralOperand):
            literal = _comparable(operand.Value)
            return lambda _, __: literal
        if isinstance(operand, ua.ElementOperand) and index < operand.Index < count:
            return lambda _, results: results[operand.Index]
        if isinstance(operand, ua.SimpleAttributeOperand):
            get = self._field(operand)
            return lambda event, _: _comparable(get(event))
        raise Fault(Codes.BadFilterOperandInvalid)


class FilterFault(Fault):
    def __init__(self, result: ua.EventFilterResult) -> None:
        super().__init__(Codes.BadEventFilterInvalid)
        self.result = result


def _comparable(given: ua.Variant) -> Any:
    value = given.Value
    if isinstance(value, ua.NodeId):
        return to_id(value)
    if isinstance(value, ua.LocalizedText):
        return value.Text
    if isinstance(value, ua.StatusCode):
        return value.value
    return value if isinstance(value, int | float | str | bytes | datetime) else None
