"""Argon2id hashes, checked off the event loop."""

import asyncio
import base64
import secrets
import unicodedata
from concurrent.futures import ThreadPoolExecutor

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from opcbridge.inputs.problems import UserError

MAX_AT_ONCE = 2


class Passwords:
    """Hashes passwords, and verifies them in a small pool of threads."""

    def __init__(self, hasher: PasswordHasher | None = None) -> None:
        # RFC 9106's second choice, but on one lane: a login must leave cores for polling.
        self._hasher = hasher or PasswordHasher(time_cost=3, memory_cost=64 * 1024, parallelism=1)
        self._pool = ThreadPoolExecutor(MAX_AT_ONCE, thread_name_prefix="password")
        h = self._hasher
        salt, digest = (base64.b64encode(secrets.token_bytes(n)).decode().rstrip("=") for n in (h.salt_len, h.hash_len))
        self._dummy_hash = f"$argon2id$v=19$m={h.memory_cost},t={h.time_cost},p={h.parallelism}${salt}${digest}"

    def hash(self, password: str) -> str:
        if not password:
            raise UserError("the password is empty")
        return self._hasher.hash(_encoded(password))

    async def verify(self, stored: str | None, password: str) -> bool:
        """Without a stored hash, a dummy one is checked, so that the time taken does not reveal which users exist."""
        matches = await asyncio.wrap_future(self._pool.submit(self._verify, stored or self._dummy_hash, password))
        return matches and stored is not None

    def _verify(self, stored: str, password: str) -> bool:
        try:
            return self._hasher.verify(stored, _encoded(password))
        except (VerificationError, InvalidHashError):
            return False


def _encoded(password: str) -> bytes:
    # RFC 8265, 4.2: keyboards differ in whether "å" is one character or two. Nobody types a very long
    # password, and normalising one can hold the interpreter for quadratic time.
    text = unicodedata.normalize("NFC", password) if len(password) <= 1024 else password
    return text.encode(errors="surrogatepass")
