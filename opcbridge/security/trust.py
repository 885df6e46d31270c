"""The client certificates that the server accepts, kept as files that anyone can inspect and move."""

import logging
import os
import re
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from cryptography import x509

from opcbridge.inputs.problems import UserError, printable
from opcbridge.inputs.text import read_bytes
from opcbridge.security.certificates import (
    CertificateRefused,
    Contents,
    application_uri,
    crl_signed_by,
    leaf,
    name_text,
    parse,
    presented_chain,
    read_certificate,
    single_leaf_certificate,
    subject,
    thumbprint,
    to_der,
    weakness,
)
from opcbridge.security.chain import TrustList, is_revoked, validate
from opcbridge.security.files import file_error, list_files, locked, remove, reporting_os_errors, write_atomically
from opcbridge.security.folders import Folder, StoredFile
from opcbridge.security.identity import own_certificates

__all__ = [
    "CertificateInfo",
    "CertificateRefused",
    "TrustStore",
    "application_uri",
    "leaf",
    "read_certificate",
    "thumbprint",
]

log = logging.getLogger(__name__)

MAX_REJECTED = 100

State = Literal["own", "trusted", "issuer", "rejected", "revoked"]

_TRUST_FOLDERS = ("trusted", "trusted/crl", "issuers", "issuers/crl", "revoked")
_NOT_WORTH_SAVING = ("BadCertificateInvalid", "BadCertificateRevoked")


@dataclass(frozen=True)
class CertificateInfo:
    """A certificate and its state, as the commands and the status page show it."""

    state: State
    thumbprint: str
    subject: str
    application_uri: str | None
    """Control characters are escaped here and in `subject`, because an untrusted client chooses both."""
    expires: datetime
    path: Path
    problem: str | None = None
    """Set by `trust` if the certificate is still refused, and says why."""


class TrustStore:
    """Checks client certificates against the folders in certs_dir, and trusts or revokes them.

    Every call sees the folders as they are now. It is safe to share between threads.
    """

    def __init__(self, certs_dir: Path) -> None:
        self._root = certs_dir
        self._folders = {name: Folder(certs_dir / name) for name in (*_TRUST_FOLDERS, "rejected")}
        self._mutex = threading.RLock()
        self._loaded: tuple[Hashable, TrustList] | None = None
        self._unsigned_crls: set[bytes] = set()
        self._saving_fails = False

    def check(self, der: bytes) -> x509.Certificate:
        """A client's certificate, if it is trusted. `der` may be a chain, leaf first."""
        presented = presented_chain(der)
        with self._mutex:
            trust = self._load()[1]
            for name in _TRUST_FOLDERS:
                if problem := self._folders[name].problem:
                    raise CertificateRefused("BadCertificateRevocationUnknown", problem)
        try:
            validate(presented, trust, datetime.now(UTC))
        except CertificateRefused as refusal:
            if presented[0] not in trust.trusted and refusal.status not in _NOT_WORTH_SAVING:
                self._save_rejected(presented[0])
            raise
        return presented[0]

    def revokes(self, certificate: x509.Certificate) -> bool:
        """Whether a certificate from the users file is revoked. If a folder cannot be read, it counts as revoked."""
        with self._mutex:
            trust = self._load()[1]
            return any(self._folders[name].problem for name in _TRUST_FOLDERS) or is_revoked(certificate, trust)

    def version(self) -> Hashable:
        """Changes with the files that decide trust. A rejection or the passing of time does not change it."""
        return self._load()[0]

    def certificates(self) -> list[CertificateInfo]:
        """List each certificate once. One that is in several folders gets the state that takes precedence."""
        own = [_info("own", certificate, path) for certificate, path in own_certificates(self._root)]
        others = self._stored().values()
        for folder in self._folders.values():
            if folder.problem:
                raise UserError(folder.problem)
        order = ("trusted", "issuer", "rejected", "revoked")
        return own + sorted(others, key=lambda info: (order.index(info.state), info.subject, info.thumbprint))

    def trust(self, file_or_thumbprint: str) -> CertificateInfo:
        """Trust a certificate. For a revocation list, install it and describe the CA that signed it."""
        with self._editing():
            contents, source = self._find(file_or_thumbprint, ("rejected", "revoked", "trusted"))
            if not contents.certificates and contents.crls:
                return self._install(contents, source, None)[0]
            certificate = single_leaf_certificate(contents, source)
            if flaw := weakness(certificate):
                raise file_error(source, f"the certificate {flaw}")
            for file in self._scan("revoked"):
                if certificate in file.ends and len(file.ends) > 1:
                    raise file_error(file.path, "this file revokes it along with others. Take it out of the file.")
            self._install(contents, source, certificate)
            info = _info("trusted", certificate, self._put("trusted", certificate))
            for file in self._scan("rejected") + self._scan("revoked"):
                if file.ends == (certificate,) or (not file.ends and file.path.stem.lower() == info.thumbprint):
                    remove(file.path)
            try:
                validate([certificate], self._load()[1], datetime.now(UTC))
            except CertificateRefused as refusal:
                return replace(info, problem=refusal.reason)
            return info

    def revoke(self, file_or_thumbprint: str) -> CertificateInfo:
        """Refuse a certificate, and all that it issued, whoever else vouches for them."""
        with self._editing():
            contents, source = self._find(file_or_thumbprint, ("trusted", "issuer", "rejected", "revoked"))
            certificate = single_leaf_certificate(contents, source)
            # Saving it in revoked/ is done first and is enough to refuse it. So a file that also holds other
            # certificates can stay where it is.
            info = _info("revoked", certificate, self._put("revoked", certificate))
            for file in self._scan("trusted") + self._scan("issuers") + self._scan("rejected"):
                if file.contents == Contents((certificate,)):
                    remove(file.path)
            return info

    @contextmanager
    def _editing(self) -> Iterator[None]:
        with reporting_os_errors(self._root, "change the certificates"), locked(self._root / "trusted" / ".lock"):
            yield

    def _scan(self, name: str) -> tuple[StoredFile, ...]:
        with self._mutex:
            return self._folders[name].scan()

    def _load(self) -> tuple[Hashable, TrustList]:
        with self._mutex:
            files = {name: self._scan(name) for name in _TRUST_FOLDERS}
            version = tuple(
                (self._folders[name].problem, *((file.path.name, file.digest) for file in files[name]))
                for name in _TRUST_FOLDERS
            )
            if self._loaded is None or self._loaded[0] != version:
                issuer_files = files["trusted"] + files["issuers"] + files["revoked"]
                trust = TrustList(
                    trusted=tuple(c for file in files["trusted"] for c in file.ends),
                    issuers=tuple(c for file in issuer_files for c in file.contents.certificates),
                    revoked=tuple(c for file in files["revoked"] for c in file.ends),
                    revoked_thumbprints=frozenset(file.path.stem.lower() for file in files["revoked"] if not file.ends),
                    crls=tuple(crl for name in _TRUST_FOLDERS for file in files[name] for crl in file.contents.crls),
                )
                self._loaded = (version, trust)
                self._report_unsigned([file for name in _TRUST_FOLDERS for file in files[name]], trust)
            return self._loaded

    def _report_unsigned(self, files: list[StoredFile], trust: TrustList) -> None:
        unsigned = {
            file.digest: printable(str(file.path))
            for file in files
            for crl in file.contents.crls
            if not any(crl_signed_by(crl, issuer) for issuer in trust.known)
        }
        for digest in unsigned.keys() - self._unsigned_crls:
            log.warning("%s: no CA in trusted/ or issuers/ signed this revocation list", unsigned[digest])
        self._unsigned_crls = set(unsigned)

    def _stored(self) -> dict[x509.Certificate, CertificateInfo]:
        trusted, revoked = self._scan("trusted"), self._scan("revoked")
        found = {c: _info("rejected", c, file.path) for file in self._scan("rejected") for c in file.ends}
        for file in revoked + trusted + self._scan("issuers"):
            found |= {c: _info("issuer", c, file.path) for c in file.contents.certificates}
        found |= {c: _info("trusted", c, file.path) for file in trusted for c in file.ends}
        found |= {c: _info("revoked", c, file.path) for file in revoked for c in file.ends}
        return found

    def _find(self, text: str, states: tuple[State, ...]) -> tuple[Contents, Path]:
        prefix = re.sub(r"[:\s]", "", text).lower()
        if text and (os.path.isfile(text) or not re.fullmatch("[0-9a-f]{1,40}", prefix)):
            return parse(read_bytes(Path(text))), Path(text)
        if not prefix:
            raise UserError("give a certificate file or a thumbprint")
        found = [(c, i) for c, i in self._stored().items() if i.state in states and i.thumbprint.startswith(prefix)]
        if not found:
            kinds = f"{', '.join(states[:-1])} or {states[-1]}"
            raise UserError(f'there is no file "{printable(text)}", and no {kinds} certificate has that thumbprint')
        if len(found) > 1:
            raise UserError(f'{len(found)} thumbprints start with "{prefix}". Give more of it.')
        return Contents((found[0][0],)), found[0][1].path

    def _install(
        self, contents: Contents, source: Path, leaf_certificate: x509.Certificate | None
    ) -> list[CertificateInfo]:
        """Store a file's issuers and revocation lists, and describe the CA of each list."""
        known = {c: info for c, info in self._stored().items() if info.state != "rejected"}
        for crl in contents.crls:
            if not any(crl_signed_by(crl, issuer) for issuer in (*known, *contents.certificates)):
                raise file_error(
                    source,
                    f"no known CA signed this revocation list. Put {name_text(crl.issuer)} in trusted/ or issuers/.",
                )
        for certificate in contents.certificates:
            if certificate != leaf_certificate and certificate not in known:
                self._put("issuers", certificate)
        for crl in contents.crls:
            write_atomically(self._root / "trusted" / "crl" / f"{thumbprint(to_der(crl))}.crl", to_der(crl))
        return [info for crl in contents.crls for issuer, info in known.items() if crl_signed_by(crl, issuer)]

    def _put(self, folder: str, certificate: x509.Certificate) -> Path:
        for file in self._scan(folder):
            if certificate in file.ends:
                return file.path
        path = self._root / folder / f"{thumbprint(to_der(certificate))}.der"
        write_atomically(path, to_der(certificate))
        return path

    def _save_rejected(self, certificate: x509.Certificate) -> None:
        path = self._root / "rejected" / f"{thumbprint(to_der(certificate))}.der"
        with self._mutex:
            try:
                if path.exists():
                    os.utime(path)  # A client that keeps trying is the last to be dropped.
                    return
                write_atomically(path, to_der(certificate))
                others = [
                    p for p in list_files(path.parent) if p != path and re.fullmatch(r"[0-9a-f]{40}\.der", p.name)
                ]
                others.sort(key=lambda other: other.stat().st_mtime_ns, reverse=True)
                for oldest in others[MAX_REJECTED - 1 :]:
                    oldest.unlink(missing_ok=True)
                self._saving_fails = False
            except OSError as error:
                if not self._saving_fails:
                    log.warning("%s: cannot save a rejected certificate: %s", path.parent, error.strerror)
                self._saving_fails = True


def _info(state: State, certificate: x509.Certificate, path: Path) -> CertificateInfo:
    uri = application_uri(certificate)
    return CertificateInfo(
        state,
        thumbprint(to_der(certificate)),
        subject(certificate),
        uri and printable(uri),
        certificate.not_valid_after_utc,
        path,
    )
