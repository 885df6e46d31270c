"""A folder of certificates and revocation lists, parsed again only where it changed."""

import hashlib
import logging
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from opcbridge.inputs.problems import printable
from opcbridge.security.certificates import Contents, leaf_certificates, parse
from opcbridge.security.files import RESOURCE_ERRORS, WatchedFile, list_files

log = logging.getLogger(__name__)


class StoredFile(NamedTuple):
    """One file. An unreadable one has no contents."""

    path: Path
    digest: bytes = b""
    contents: Contents = Contents()
    ends: tuple[x509.Certificate, ...] = ()


class Folder:
    """Lists and parses the certificates and revocation lists in one folder, and caches each file's result."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None
        """Why the last scan could not list the folder."""
        self._files: dict[Path, _File] | None = None

    def scan(self) -> tuple[StoredFile, ...]:
        known = self._files or {}
        try:
            self._files = {path: known.get(path) or _File(path) for path in list_files(self.path)}
            self.problem = None
        except OSError as error:
            # Keep the last list if file descriptors run out, so that connected clients do not lose their trust.
            if error.errno not in RESOURCE_ERRORS or self._files is None:
                problem = printable(f"{self.path}: cannot list the folder: {error.strerror}")
                if problem != self.problem:
                    log.error("%s", problem)
                self._files, self.problem = None, problem
        return tuple(file.current() for file in (self._files or {}).values())


class _File:
    def __init__(self, path: Path) -> None:
        self._file = WatchedFile(path)
        self._seen: bytes | str | None = None
        """The content, or why there was none."""
        self._stored = StoredFile(path)

    def current(self) -> StoredFile:
        path = self._file.path
        seen: bytes | str
        try:
            seen = self._file.read()
        except OSError as error:
            seen = error.strerror or str(error)
        if seen != self._seen:
            if isinstance(seen, bytes) and any(contents := parse(seen)):
                self._stored = StoredFile(
                    path, hashlib.sha256(seen).digest(), contents, tuple(leaf_certificates(contents.certificates))
                )
            else:
                self._stored = StoredFile(path)
                cause = seen if isinstance(seen, str) else "not a certificate or revocation list in DER or PEM form"
                log.warning("%s: skipped: %s", printable(str(path)), cause)
        self._seen = seen
        return self._stored
