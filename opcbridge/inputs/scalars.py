"""Field types for schemas: each reads the text that people type, and refuses what is ambiguous."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION = r"(\d+(?:\.\d+)?|\.\d+) ?(ms|s|min|m|h|d)"


def parse_duration(text: Any) -> float:
    """Seconds, from `250ms`, `0.5s`, `5m`, `2h` or `30d`."""
    match = re.fullmatch(_DURATION, str(text).strip().lower(), re.ASCII)
    if not match or len(match[1]) > 12:
        raise ValueError(f'"{text}" is not a duration. Write a number and its unit, like 250ms, 0.5s, 5m or 30d.')
    return float(match[1]) * _SECONDS[match[2]]


def parse_integer(text: Any) -> int:
    """Decimal, whatever its leading zeros, or hexadecimal after `0x`."""
    word = str(text).strip().lower()
    if not re.fullmatch(r"[+-]?(\d{1,20}|0x[0-9a-f]{1,16})", word, re.ASCII):
        raise ValueError(f'"{text}" is not a whole number')
    return int(word, 16 if "x" in word else 10)


def parse_number(text: Any) -> float:
    word = str(text).strip().replace("−", "-")
    try:
        if math.isfinite(number := float(word)):
            return number
    except ValueError:
        pass
    raise ValueError(f'"{text}" is not a number' + (". Write decimals with a point." if "," in word else ""))


@dataclass(frozen=True)
class ExactNumber:
    """A number with all its digits, which a float would lose past 53 bits, and the way it was written."""

    value: Decimal
    text: str

    @property
    def hexadecimal(self) -> bool:
        return "x" in self.text.lower()


def parse_exact_number(text: Any) -> ExactNumber:
    """Any decimal number, or a whole one in hexadecimal after `0x`."""
    word = str(text).strip().replace("−", "-")
    if re.fullmatch(r"[+-]?0x[0-9a-f]{1,64}", word, re.ASCII | re.IGNORECASE):
        return ExactNumber(Decimal(int(word, 16)), word)
    if re.fullmatch(r"[0-9]*[a-df][0-9a-f]*h?|[0-9a-f]+h", word, re.ASCII | re.IGNORECASE):
        raise ValueError(f'"{text}" is not a number. Write hexadecimal with 0x first, like 0x7FFF.')
    parse_number(word)
    try:
        return ExactNumber(Decimal(word), word)
    except InvalidOperation:
        raise ValueError(f'"{text}" is not a number') from None


def check_name(name: str) -> str:
    """A name that can be one part of a NodeId: any script, but none of the signs that join the parts."""
    name = unicodedata.normalize("NFC", name)
    if not name or name != name.strip() or len(name) > 128 or not name.isprintable() or set(name) & set(".:;"):
        raise ValueError(f'"{name[:60]}" cannot be a name. Use 1 to 128 characters, with no dot, colon or semicolon.')
    return name


def _positive(seconds: float) -> float:
    if seconds <= 0:
        raise ValueError("must be longer than zero")
    return seconds


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


AnyCase = BeforeValidator(_lower)
OneOrMore = BeforeValidator(_listed)
Integer = Annotated[int, BeforeValidator(parse_integer)]
Number = Annotated[float, BeforeValidator(parse_number)]
Exact = Annotated[
    ExactNumber,
    PlainValidator(parse_exact_number),
    PlainSerializer(lambda number: number.text, str),
    WithJsonSchema({"type": "number"}),
]
Duration = Annotated[
    float, BeforeValidator(parse_duration), WithJsonSchema({"type": "string", "pattern": f"^{_DURATION}$"})
]
Period = Annotated[Duration, AfterValidator(_positive)]
Name = Annotated[str, AfterValidator(check_name)]
PathText = Annotated[str, Field(pattern="^[^\\x00]+$")]
