"""Long lists go to the browser a page at a time."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def page(items: Sequence[T], asked: str | None, size: int, row: Callable[[T], object]) -> dict[str, Any]:
    """Pages count from 1. One that does not exist gives the nearest, since a list can shrink under its reader."""
    pages = max(1, -(-len(items) // size))
    number = min(max(int(asked), 1), pages) if asked and asked.isdecimal() and len(asked) < 10 else 1
    first = (number - 1) * size
    rows = [row(item) for item in items[first : first + size]]
    return {"rows": rows, "first": first + 1, "total": len(items), "page": number, "pages": pages}


def search_words(text: str) -> list[str]:
    """The words of a search. A row matches if it contains all of them."""
    return text[:200].casefold().split()[:8]
