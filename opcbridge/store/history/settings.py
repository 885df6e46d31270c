"""Where a site's history is, and how much of it is kept."""

from pathlib import Path
from typing import NamedTuple

from opcbridge.store.history import spool, sqlite
from opcbridge.store.history.sql import Sql


class Settings(NamedTuple):
    """What the site file says about history."""

    state_dir: Path
    retention: float
    """In seconds."""
    max_size: int
    """In bytes: of the embedded archive, and of the spool."""
    url: str | None = None
    name: str | None = None
    """The name under which this bridge writes to PostgreSQL."""

    @property
    def spool_file(self) -> Path:
        return self.state_dir / spool.FILE_NAME

    @property
    def archive_file(self) -> Path:
        return self.state_dir / sqlite.FILE_NAME

    def connect(self, writer: str | None = None) -> Sql:
        """Connect to the archive. `writer` is the bridge's name, or None for a connection that only reads."""
        if self.url is None:
            return sqlite.Sqlite(self.archive_file, writing=writer is not None)
        from opcbridge.store.history.postgres import Postgres

        return Postgres(self.url, writer)
