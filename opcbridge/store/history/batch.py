"""What was recorded in about half a second, and its bytes in the spool."""

import io
import pickle
import zlib
from datetime import UTC, datetime
from typing import Any, NamedTuple

from opcbridge.maps.status import Status

SECOND = 1_000_000
EARLIEST, LATEST = -11_644_473_600 * SECOND, 253_402_300_799 * SECOND
"""The years 1601 and 9999, between which OPC UA keeps its times."""
Sample = tuple[int, int, Any]
"""Time, status and value."""


def micros(seconds: float) -> int:
    return round(min(max(seconds * SECOND, EARLIEST), LATEST))


class Batch(NamedTuple):
    """The samples, gaps and events that were recorded between `since` and `until`."""

    run: str
    """Identifies the run: a period in which the process kept running and the host's clock did not jump."""
    number: int
    """Counts from 1 in each run. The archive takes each once, and marks the place of a missing one."""
    since: int
    until: int
    """All values are known to have been valid until this time. An empty batch is sent just to advance it."""
    samples: dict[str, list[Any]]
    """By equipment: path, time, status, value, path, ... Flat lists give the garbage collector nothing to walk."""
    gaps: list[tuple[str, int, bool]]
    """Equipment whose polling stopped: its name, the time, and whether it was removed rather than restarted."""
    events: list[tuple[int, bytes, str, str, int, str, str]]
    """Time, id, kind, source, severity, message, and the details as JSON."""
    cause: int = int(Status.BadShutdown)
    """The status of the time between the previous run and this one."""

    @property
    def empty(self) -> bool:
        return not (self.samples or self.gaps or self.events)


# A pickle of plain values costs a quarter of what JSON does. A change here is a new version of the spool's schema.
class _Packer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, datetime):
            return datetime, (*value.utctimetuple()[:6], value.microsecond)
        plain = next((kind for kind in (int, float, str) if isinstance(value, kind)), None)
        return (plain, (plain(value),)) if plain else NotImplemented


class _Unpacker(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """Allow only these four types, so that a forged spool file cannot make the bridge run code."""
        return {"datetime": _utc, "int": int, "float": float, "str": str}[name]


def _utc(year: int, month: int, day: int, hour: int, minute: int, second: int, microsecond: int) -> datetime:
    return datetime(year, month, day, hour, minute, second, microsecond, UTC)


def pack(batch: Batch) -> bytes:
    buffer = io.BytesIO()
    _Packer(buffer, 5).dump(tuple(batch))
    body = buffer.getvalue()
    return zlib.crc32(body).to_bytes(4) + body


def unpack(packed: bytes) -> Batch:
    """Raises ValueError for bytes that `pack` did not make."""
    try:
        if zlib.crc32(packed[4:]).to_bytes(4) == packed[:4]:
            return Batch(*_Unpacker(io.BytesIO(packed[4:])).load())
    except (pickle.UnpicklingError, EOFError, KeyError, TypeError):
        pass
    raise ValueError("a batch of samples fails its check")
