"""Failing a request, or one operation in it."""

from collections.abc import Sequence
from typing import TypeVar

from asyncua import ua

Codes = ua.StatusCodes
T = TypeVar("T")


class Fault(Exception):
    """Fails a request, or one operation in it, with an OPC UA status code."""

    def __init__(self, code: int, reason: str = "") -> None:
        super().__init__(reason or ua.StatusCode(code).name)
        self.code = int(code)
        self.reason = reason

    @property
    def status(self) -> ua.StatusCode:
        return ua.StatusCode(self.code)


def operations(items: Sequence[T] | None, limit: int) -> Sequence[T]:
    if not items:
        raise Fault(Codes.BadNothingToDo)
    if len(items) > limit:
        raise Fault(Codes.BadTooManyOperations)
    return items
