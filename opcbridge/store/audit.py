"""The audit log: every write, call and login, allowed or refused."""

import asyncio
import contextlib
import json
import math
import sqlite3
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from time import time
from typing import Any

from opcbridge.devices.context import BRIDGE, AuditRecord
from opcbridge.inputs.problems import UserError
from opcbridge.store.database import Database, connect

FILE_NAME = "audit.sqlite"
KEPT = 1_000_000
"""How many records are kept of each class: changes, refused changes, logins and refused logins.

Each class is counted separately, so that a flood of one class cannot push out the records of another.
"""
_MOST_WAITING = 10_000
"""With this many records not yet on disk, only changes are still taken, and the rest are counted."""
_CHANGED = ("Good", "BadTimeout", "BadDeviceFailure", "BadShutdown", "BadInternalError")
"""The results after which a device may hold something new."""
_LONGEST_TEXT = 1000
_MIGRATIONS = (
    """CREATE TABLE IF NOT EXISTS audit (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, user TEXT NOT NULL, client TEXT NOT NULL,
        target TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL, result TEXT NOT NULL, detail TEXT NOT NULL)""",
)
_CLASS = f"2 * (kind = 'login') + (result IN {_CHANGED})"
_PRUNE = f"""DELETE FROM audit WHERE {_CLASS} = ?1 AND id <= (
    SELECT id FROM audit WHERE {_CLASS} = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)"""
_PRUNE_EVERY = 20_000


class AuditLog(Database):
    """Appends audit records to audit.sqlite, and deletes the oldest ones when there are too many."""

    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir / FILE_NAME, _MIGRATIONS)
        self._count = self._unsaved = self._skipped = 0

    def add(self, record: AuditRecord) -> asyncio.Future[bool]:
        """Queue a record. The future says whether it was saved."""
        if self._unsaved >= _MOST_WAITING and (record.kind == "login" or record.result not in _CHANGED):
            self._skipped += 1
            skipped: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
            skipped.set_result(False)
            return skipped
        self._unsaved += 1
        saved = self._insert(record)
        saved.add_done_callback(self._on_save_done)
        return asyncio.shield(saved)

    def _on_save_done(self, _: object) -> None:
        self._unsaved -= 1
        if self._skipped and self._unsaved <= _MOST_WAITING // 2:
            detail, self._skipped = f"{self._skipped} refusals and logins came too fast to be recorded", 0
            self._insert(AuditRecord(time(), "gap", BRIDGE.name, "", "", None, None, "BadResourceUnavailable", detail))

    def _insert(self, record: AuditRecord) -> asyncio.Future[bool]:
        if self._count % _PRUNE_EVERY == 100:
            for number in range(4):
                self.execute(_PRUNE, (number, KEPT))
        self._count += 1
        texts = (record.kind, record.user, record.client, record.target)
        values = (json.dumps(plain_value(value)) for value in (record.old, record.new))
        row = (record.time, *map(_text, texts), *values, record.result, _text(record.detail))
        return self.execute("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def read_audit(state_dir: Path, since: float = 0, until: float = math.inf) -> Iterator[AuditRecord]:
    """Oldest first. It can be read while the bridge runs."""
    path = state_dir / FILE_NAME
    if not path.exists():
        return
    try:
        with contextlib.closing(connect(path, _MIGRATIONS)) as connection:
            for _, *row in connection.execute(
                "SELECT * FROM audit WHERE time BETWEEN ? AND ? ORDER BY id", (since, until)
            ):
                record = AuditRecord(*row)
                yield record._replace(old=json.loads(record.old), new=json.loads(record.new))
    except sqlite3.Error as error:
        raise UserError(f"{path}: {error}") from None


def _text(text: str) -> str:
    return text[:_LONGEST_TEXT].encode("utf-8", "backslashreplace").decode()


def plain_value(value: object, depth: int = 0) -> Any:
    """Convert any value that a client sent to a JSON value of limited size."""
    if isinstance(value, list | tuple) and not depth:
        return [plain_value(item, 1) for item in value[:20]]
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return value.isoformat() if isinstance(value, datetime) else _text(str(value))
