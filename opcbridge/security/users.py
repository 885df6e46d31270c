"""The people and programs that may log in, in state_dir/users.json."""

import asyncio
import hashlib
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from argon2 import PasswordHasher
from cryptography import x509

from opcbridge.inputs.problems import UserError, printable, suggestion
from opcbridge.maps.variable import Role
from opcbridge.security import userfile
from opcbridge.security.certificates import to_der, valid_at, weakness
from opcbridge.security.files import WatchedFile, locked, reporting_os_errors, write_atomically
from opcbridge.security.passwords import Passwords
from opcbridge.security.throttle import Throttle
from opcbridge.security.userfile import Account, lookalike_key, name_flaw, normalise_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class User:
    """A user as the rest of the bridge sees it, without the password hash."""

    name: str
    role: Role
    credential: str
    """An opaque tag, no secret, that changes when the password or the certificate does."""


class Users:
    """Adds, removes and authenticates users. Every call sees users.json as it is now.

    If the file is damaged, `all` and the edits raise UserError. The look-ups log the error once and find no user.
    """

    def __init__(
        self,
        state_dir: Path,
        *,
        hasher: PasswordHasher | None = None,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], Awaitable[object]] = asyncio.sleep,
    ) -> None:
        self.path = state_dir / "users.json"
        self._file = WatchedFile(self.path)
        self._passwords = Passwords(hasher)
        self._throttle = Throttle(clock, sleep)
        self._mutex = threading.Lock()
        self._parsed: tuple[bytes, dict[str, Account]] | None = None
        self._reported: str | None = None

    def add(
        self, name: str, role: Role, password: str | None = None, certificate: x509.Certificate | None = None
    ) -> User:
        name = normalise_name(name)
        if flaw := name_flaw(name):
            raise UserError(flaw)
        if password is None and certificate is None:
            raise UserError("a user needs a password or a certificate")
        if certificate and (flaw := weakness(certificate)):
            raise UserError(f"the certificate {flaw}")
        account = Account(name, Role(role), None if password is None else self._passwords.hash(password), certificate)
        with self._editing() as accounts:
            for other in accounts.values():
                if lookalike_key(other.name) == lookalike_key(name):
                    raise UserError(f'there is already a user named "{other.name}"')
                if certificate and other.certificate == certificate:
                    raise UserError(f'that certificate already belongs to "{other.name}"')
            accounts[name] = account
        return _user(account)

    def remove(self, name: str) -> None:
        with self._editing() as accounts:
            del accounts[_existing(name, accounts).name]

    def set_password(self, name: str, password: str) -> None:
        stored = self._passwords.hash(password)
        with self._editing() as accounts:
            account = _existing(name, accounts)
            accounts[account.name] = replace(account, password_hash=stored)

    def all(self) -> list[User]:
        return [_user(account) for _, account in sorted(self._accounts().items())]

    def get(self, name: str) -> User | None:
        account = self._account(name)
        return _user(account) if account else None

    def by_certificate(self, certificate: x509.Certificate) -> User | None:
        """The owner of exactly this certificate, while it is valid. The caller must see proof of the private key."""
        for account in self._accounts_or_none().values():
            if account.certificate == certificate and valid_at(certificate, datetime.now(UTC)):
                return _user(account)
        return None

    async def authenticate(self, name: str, password: str, source: str) -> User | None:
        """`source` is the client's address without its port. Returns None if the login fails or is throttled."""

        async def check() -> User | None:
            account = self._account(name)
            matches = await self._passwords.verify(account.password_hash if account else None, password)
            # The user may have been removed or changed while the hash ran.
            return _user(account) if matches and account and account == self._account(name) else None

        return await self._throttle.attempt(source, _normalised_or_blank(name), check)

    def _account(self, name: str) -> Account | None:
        return self._accounts_or_none().get(_normalised_or_blank(name))

    def _accounts(self) -> dict[str, Account]:
        with self._mutex, reporting_os_errors(self.path, "read the users"):
            try:
                data = self._file.read()
            except FileNotFoundError:
                return {}
            if self._parsed is None or self._parsed[0] != data:
                self._parsed = (data, userfile.load(data, self.path))
            return self._parsed[1]

    def _accounts_or_none(self) -> dict[str, Account]:
        try:
            accounts = self._accounts()
        except UserError as error:
            if str(error) != self._reported:
                log.error("%s", error)
            self._reported = str(error)
            return {}
        self._reported = None
        return accounts

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Account]]:
        with reporting_os_errors(self.path, "change the users"), locked(self.path.with_name(".users.lock")):
            accounts = dict(self._accounts())
            yield accounts
            write_atomically(self.path, userfile.dump(accounts.values()), secret=True)


def _normalised_or_blank(name: str) -> str:
    # Normalising a long run of accents takes quadratic time, which an attacker could use. No user's name is so long.
    return normalise_name(name) if len(name) <= 4 * userfile.MAX_NAME else ""


def _existing(name: str, accounts: dict[str, Account]) -> Account:
    if normalise_name(name) not in accounts:
        raise UserError(f'there is no user named "{printable(name)}".{suggestion(name, accounts)}')
    return accounts[normalise_name(name)]


def _user(account: Account) -> User:
    # The hash's random salt is part of the input, so the tag is of no use for testing guesses.
    proof = (account.password_hash or "").encode() + (to_der(account.certificate) if account.certificate else b"")
    return User(account.name, account.role, hashlib.sha256(proof).hexdigest()[:32])
