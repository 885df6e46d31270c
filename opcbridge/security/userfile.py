"""The format of users.json."""

import base64
import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509

from opcbridge.inputs.problems import InputError, Place
from opcbridge.maps.variable import Role
from opcbridge.security.certificates import leaf, to_der
from opcbridge.security.files import file_error

VERSION = 1
RESERVED = ("anonymous", "local")
"""The audit log's names for a client without a login and for the command line."""
MAX_NAME = 256

_HASH = re.compile(r"\$argon2id\$v=19\$m=\d{1,7},t=\d{1,3},p=\d{1,3}\$[A-Za-z0-9+/]+\$[A-Za-z0-9+/]+", re.ASCII)
_KEYS = {"name", "role", "password_hash", "certificate"}
_ADVICE = "Nobody can log in until it is repaired, restored from a backup, or moved away."


@dataclass(frozen=True)
class Account:
    """One entry of users.json."""

    name: str
    role: Role
    password_hash: str | None = field(repr=False)
    certificate: x509.Certificate | None


def normalise_name(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def lookalike_key(name: str) -> str:
    """A key that is equal for names that differ only in letter case or character width."""
    return unicodedata.normalize("NFKC", name).casefold()


def name_flaw(name: str) -> str | None:
    if not 1 <= len(name) <= MAX_NAME:
        return f"a user name needs 1 to {MAX_NAME} characters"
    if not name.isprintable():
        return "a user name cannot hold control characters or invisible ones"
    if name != name.strip():
        return "a user name cannot start or end with a space"
    if lookalike_key(name) in RESERVED:
        return f'the user name "{name}" is reserved'
    return None


def dump(accounts: Iterable[Account]) -> bytes:
    users = [
        {
            "name": account.name,
            "role": account.role.value,
            "password_hash": account.password_hash,
            "certificate": account.certificate and base64.b64encode(to_der(account.certificate)).decode(),
        }
        for account in accounts
    ]
    return (json.dumps({"version": VERSION, "users": users}, indent=2, ensure_ascii=False) + "\n").encode()


def load(data: bytes, path: Path) -> dict[str, Account]:
    try:
        tree = json.loads(data)
    except json.JSONDecodeError as error:
        raise InputError.at(Place(str(path), error.lineno), f"the file is damaged: {error.msg}. {_ADVICE}") from None
    except (ValueError, RecursionError):
        raise file_error(path, f"the file is damaged: it is not JSON text. {_ADVICE}") from None
    version = tree.get("version") if isinstance(tree, dict) else None
    if type(version) is int and version > VERSION:
        raise file_error(path, f"a newer opcbridge wrote this file (version {version}). Upgrade, or nobody can log in.")
    if version != VERSION or tree.keys() != {"version", "users"} or not isinstance(tree["users"], list):
        raise file_error(path, f'the file is damaged: expected "version": {VERSION} and a list of "users". {_ADVICE}')
    accounts: dict[str, Account] = {}
    for number, entry in enumerate(tree["users"], 1):
        try:
            account = _account(entry)
            if account.name in accounts:
                raise ValueError("the name is used twice")
            if account.certificate and any(account.certificate == other.certificate for other in accounts.values()):
                raise ValueError("the certificate is used twice")
        except ValueError as error:
            raise file_error(path, f"the file is damaged: user {number}: {error}. {_ADVICE}") from None
        accounts[account.name] = account
    return accounts


def _account(entry: object) -> Account:
    """No message quotes a value, which might be a password that someone typed into the file."""
    if (
        not isinstance(entry, dict)
        or entry.keys() - _KEYS
        or not all(isinstance(v, str | None) for v in entry.values())
    ):
        raise ValueError(f"expected text under the keys {', '.join(sorted(_KEYS))}")
    name, stored, encoded = (
        normalise_name(entry.get("name") or ""),
        entry.get("password_hash"),
        entry.get("certificate"),
    )
    if flaw := name_flaw(name):
        raise ValueError(flaw)
    if entry.get("role") not in list(Role):
        raise ValueError(f"the role is not one of {', '.join(Role)}")
    if stored is not None and not _HASH.fullmatch(stored):
        raise ValueError("the password hash is not an Argon2id hash")
    try:
        certificate = None if encoded is None else leaf(base64.b64decode(encoded, validate=True))
    except ValueError:
        raise ValueError("the certificate is not DER in base64") from None
    return Account(name, Role(entry["role"]), stored, certificate)
