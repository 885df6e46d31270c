"""What the bridge remembers of its equipment: layouts, flash counts, alarm states, pending overrides."""

import asyncio
import json
from pathlib import Path
from typing import Any

from opcbridge.store.database import Database

# A note may gain keys that its reader can do without. Any other change to its JSON needs a migration here.
_MIGRATIONS = (
    "CREATE TABLE IF NOT EXISTS notes (scope TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (scope, key))",
)


class StateStore(Database):
    """JSON notes by scope and key. A note can be read back at once, while it is still on its way to the disk."""

    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir / "state.sqlite", _MIGRATIONS)
        self._unsaved: dict[tuple[str, str], str] = {}

    def get(self, scope: str, key: str) -> Any:
        if (text := self._unsaved.get((scope, key))) is None:
            rows = self.query("SELECT value FROM notes WHERE scope = ? AND key = ?", (scope, key))
            text = rows[0][0] if rows else "null"
        try:
            return json.loads(text)
        except ValueError:
            return None

    def scopes(self, key: str) -> list[str]:
        """Those that have a saved note under `key`."""
        return [scope for (scope,) in self.query("SELECT scope FROM notes WHERE key = ?", (key,))]

    def put(self, scope: str, key: str, value: Any) -> asyncio.Future[bool]:
        text = self._unsaved[scope, key] = json.dumps(value, separators=(",", ":"))
        if value is None:
            saved = self.execute("DELETE FROM notes WHERE scope = ? AND key = ?", (scope, key))
        else:
            saved = self.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", (scope, key, text))

        def forget(done: asyncio.Future[bool]) -> None:
            if not done.cancelled() and done.result() and self._unsaved.get((scope, key)) is text:
                del self._unsaved[scope, key]

        saved.add_done_callback(forget)
        return saved
