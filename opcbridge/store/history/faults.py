"""Why history cannot be saved or read."""

from pathlib import Path

from opcbridge.inputs.problems import UserError


class Unavailable(UserError):
    """History cannot be used now but may work later, for example because the disk is full or PostgreSQL is down."""


class Damaged(Unavailable):
    """A history file is corrupt, and must be replaced by a new one."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: the file is damaged: {cause}")
        self.path = path


class DuplicateTimestamp(Exception):
    """The series already has a sample with exactly this timestamp."""
