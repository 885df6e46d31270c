"""The file in the state folder that says where the control channel listens, and holds its token."""

import hashlib
import hmac
import json
from pathlib import Path
from typing import NamedTuple

from opcbridge.inputs.problems import UserError
from opcbridge.security.files import write_atomically

FILE_NAME = "control.json"
VERSION = 1
"""The version of both the file and the messages."""
HOST = "127.0.0.1"


class Ticket(NamedTuple):
    """The control channel's port, and the secret token that both ends must know."""

    port: int
    token: str

    def proof(self, side: str, *nonces: object) -> str:
        """Each side shows that it has the token without sending it, since a stale file's port may be anyone's."""
        return hmac.new(self.token.encode(), json.dumps([side, *nonces]).encode(), hashlib.sha256).hexdigest()

    def proves(self, given: object, side: str, *nonces: object) -> bool:
        return isinstance(given, str) and given.isascii() and hmac.compare_digest(given, self.proof(side, *nonces))


def write_ticket(state_dir: Path, ticket: Ticket) -> None:
    content = json.dumps({"version": VERSION, **ticket._asdict()})
    write_atomically(state_dir / FILE_NAME, content.encode(), secret=True)


def read_ticket(state_dir: Path) -> Ticket | None:
    """None if there is none, or none that makes sense."""
    path = state_dir / FILE_NAME
    try:
        with path.open("rb") as file:
            found = json.loads(file.read(4096))
        version, port, token = found["version"], found.get("port"), found.get("token")
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Run the command under the account that runs the bridge.") from None
    if isinstance(version, int) and version > VERSION:
        raise UserError(
            f"{path}: its format is version {version}, and this opcbridge knows up to {VERSION}. "
            "Use the opcbridge that runs the bridge; the file has not been changed."
        )
    usable = isinstance(port, int) and 0 < port < 65536 and isinstance(token, str) and token.isascii()
    return Ticket(port, token) if usable else None
