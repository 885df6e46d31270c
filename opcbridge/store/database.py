"""A SQLite file with a versioned schema, written in batches from a thread of its own."""

import asyncio
import contextlib
import logging
import sqlite3
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from opcbridge.inputs.problems import UserError

log = logging.getLogger(__name__)
_MOST_WAITING = 20_000
_RETRY_AFTER = 2.0
Statement = tuple[str, Sequence[Any]]


def is_damage(error: sqlite3.Error) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLite has no error code for a damaged header, so that case is recognised by its message.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error) == "unsupported file format"


def set_aside(path: Path) -> Path:
    """Rename a damaged file, with its journal, so that it can still be salvaged."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (path.with_name(f"{path.name}.damaged-{stamp}{f'-{n}' if n else ''}") for n in range(1000))
    aside = next(name for name in names if not name.exists())
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    log.error("%s is damaged. It is kept as %s, and a new one is started.", path, aside.name)
    return aside


def connect(path: Path, migrations: Sequence[str], pragmas: str = "") -> sqlite3.Connection:
    """Open the file and bring it to the last of `migrations`, whose count is the schema's version.

    A newer schema raises UserError and is left untouched.
    """
    connection = sqlite3.connect(path, timeout=10, check_same_thread=False, isolation_level=None)
    try:
        version = _known_version(connection, path, migrations)
        connection.executescript(f"{pragmas}; PRAGMA journal_mode = WAL")
        for number, script in enumerate(migrations[version:], version + 1):
            connection.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def connect_to_read(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """Open a file that exists, and change nothing. A schema of another version raises UserError."""
    # With mode=ro, the last connection to close would leave the -wal and -shm files behind.
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", timeout=10, isolation_level=None, uri=True)
    try:
        connection.execute("PRAGMA query_only = ON")
        if _known_version(connection, path, migrations) < len(migrations):
            raise UserError(f"{path}: its format is an older one. Run the bridge once to bring it up to date.")
    except BaseException:
        connection.close()
        raise
    return connection


def _known_version(connection: sqlite3.Connection, path: Path, migrations: Sequence[str]) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(migrations):
        raise UserError(
            f"{path}: its format is version {version}, and this opcbridge knows up to {len(migrations)}. "
            "Upgrade opcbridge; the file has not been changed."
        )
    return version


class Database:
    """A SQLite file that is written from a background thread, so that the event loop never waits for a write.

    Writes that fail are kept and tried again, and `fault` says why until they succeed. A failed write never stops the
    bridge.
    """

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        self.fault: str | None = None
        self.damaged: Path | None = None
        """Where a damaged file was set aside in this run."""
        self._path = path
        self._migrations = migrations
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=path.stem)
        self._waiting: list[Statement] = []
        self._committed: asyncio.Future[bool] | None = None
        self._flusher: asyncio.Task[None] | None = None
        self._closing = False
        self._writer: sqlite3.Connection | None = None
        self._reader: sqlite3.Connection | None = None
        self._commit([])

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        """For small look-ups: it runs on the caller's thread, and gives no rows if the file cannot be read."""
        try:
            if self._reader is None and self._writer:
                self._reader = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
            return self._reader.execute(sql, parameters).fetchall() if self._reader else []
        except sqlite3.Error as error:
            self._failed(error)
            return []

    def execute(self, sql: str, parameters: Sequence[Any]) -> asyncio.Future[bool]:
        """Queue a statement. The future says whether it is on disk. Statements queued together share one commit."""
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append((sql, parameters))
        if self._committed is None or self._committed.done():
            self._committed = asyncio.get_running_loop().create_future()
        self._flusher = self._flusher or asyncio.create_task(self._flush())
        if self.fault:
            self._committed.set_result(False)
        return asyncio.shield(self._committed)

    async def aclose(self) -> None:
        self._closing = True
        if self._flusher:
            await self._flusher
        await asyncio.get_running_loop().run_in_executor(self._thread, self._disconnect)
        self._thread.shutdown()

    async def _flush(self) -> None:
        while self._waiting:
            batch, committed, self._waiting, self._committed = self._waiting, self._committed, [], None
            done = await asyncio.get_running_loop().run_in_executor(self._thread, self._commit, batch)
            if committed and not committed.done():
                committed.set_result(done)
            if not done:
                if self._committed and not self._committed.done():
                    self._committed.set_result(False)
                if self._closing:
                    break
                self._waiting = (batch + self._waiting)[:_MOST_WAITING]
                await asyncio.sleep(_RETRY_AFTER)
        self._flusher = None

    def _commit(self, batch: list[Statement]) -> bool:
        for _ in range(2):
            try:
                self._writer = self._writer or self._open()
                with self._writer:
                    self._writer.execute("BEGIN IMMEDIATE")
                    for sql, parameters in batch:
                        self._writer.execute(sql, parameters)
            except sqlite3.Error as error:
                self._failed(error)
                if not is_damage(error):
                    return False
                self._disconnect()
                with contextlib.suppress(OSError):
                    self.damaged = set_aside(self._path)
            else:
                self.fault = None
                return True
        return False

    def _open(self) -> sqlite3.Connection:
        return connect(self._path, self._migrations, "PRAGMA synchronous = FULL")

    def _failed(self, error: sqlite3.Error) -> None:
        fault = f"{self._path.name}: {error}"
        if fault != self.fault and not is_damage(error):
            log.error("%s: %s", self._path, error)
        self.fault = fault

    def _disconnect(self) -> None:
        connections, self._reader, self._writer = (self._reader, self._writer), None, None
        for connection in connections:
            if connection:
                connection.close()
