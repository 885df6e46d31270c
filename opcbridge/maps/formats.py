"""Values that are more than a scaled number: packed versions, clocks, a day's periods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

from opcbridge.maps.variable import DataType, Value


class Moment(NamedTuple):
    """When the registers were read, and the device's time zone."""

    time: float
    zone: tzinfo


@dataclass(frozen=True)
class Format:
    """How the registers of a point with `format` become a value, and a value registers."""

    data_type: DataType
    decode: Callable[[Sequence[int], Moment], Value | None]
    """From the registers, high word first. None means no value at present; ValueError, that they make no sense."""
    encode: Callable[[Any], Sequence[int]] | None = None
    length: int = 1
    """How many registers it takes."""
    volatile: bool = False
    """The value changes with the time of reading, even when the registers do not."""


def _version(words: Sequence[int], _: Moment) -> str:
    return f"{words[0] >> 8}.{words[0] & 0xFF:02d}"


def _epoch(words: Sequence[int], _: Moment) -> datetime:
    return datetime.fromtimestamp(words[0] << 16 | words[1], UTC)


def _epoch_words(time: datetime) -> Sequence[int]:
    seconds = round(time.timestamp())
    if not 0 <= seconds < 2**32:
        raise ValueError("the time must be from 1970 to 2105")
    return divmod(seconds, 0x10000)


FORMATS = {
    "version": Format(DataType.String, _version),
    "epoch": Format(DataType.DateTime, _epoch, _epoch_words, length=2),
    "ip_address": Format(DataType.String, lambda words, _: ".".join(map(str, words)), length=4),
}
