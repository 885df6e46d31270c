"""The server's own certificate and key, in certs_dir/own/."""

import logging
import shutil
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from opcbridge.inputs.problems import printable
from opcbridge.inputs.text import read_bytes
from opcbridge.security import certificates
from opcbridge.security.certificates import (
    KEY_BITS,
    extension,
    issued_by,
    leaf_certificates,
    parse,
    pem_blocks,
    to_der,
    weakness,
)
from opcbridge.security.files import (
    file_error,
    list_files,
    locked,
    make_folder,
    move,
    reporting_os_errors,
    write_atomically,
)
from opcbridge.security.selfsigned import self_signed

log = logging.getLogger(__name__)

# A new pair passes through these folders in own/, so that a power cut at any point leaves one whole pair.
_WRITING, _WRITTEN, _MOVING_IN = ".writing", ".written", ".moving-in"
_OR_RENEW = 'or make a new pair with "opcbridge certs renew"'


@dataclass(frozen=True)
class Identity:
    """The server's certificate and private key, with which it identifies itself to clients."""

    certificate: x509.Certificate
    chain: tuple[x509.Certificate, ...]
    """The CAs above `certificate`, nearest first. Empty for a self-signed one."""
    private_key: RSAPrivateKey = field(repr=False)
    path: Path
    """The certificate's file."""
    created: bool

    @property
    def der(self) -> bytes:
        """The certificate alone, without its chain."""
        return to_der(self.certificate)

    @property
    def application_uri(self) -> str:
        return certificates.application_uri(self.certificate) or ""

    @property
    def expires(self) -> datetime:
        return self.certificate.not_valid_after_utc

    @property
    def host_names(self) -> tuple[str, ...]:
        names = extension(self.certificate, x509.SubjectAlternativeName) or ()
        return tuple(str(name.value) for name in names if isinstance(name, x509.DNSName | x509.IPAddress))


def load_identity(certs_dir: Path, hosts: Sequence[str]) -> Identity:
    """Load the certificate and key in own/. If that folder is empty, create them for `hosts` and this machine."""
    own_dir = certs_dir / "own"
    with reporting_os_errors(own_dir, "set up the server's certificate"), ExitStack() as stack:
        try:
            _make_folders(certs_dir)
            stack.enter_context(locked(own_dir / ".lock"))
        except OSError:
            # A container may have its pair on a read-only mount.
            if not list_files(own_dir):
                raise
            return _read(own_dir)
        _finish_replacing(own_dir)
        return _read(own_dir) if list_files(own_dir) else _create(own_dir, hosts, None)


def renew_identity(certs_dir: Path, hosts: Sequence[str]) -> Identity:
    """A new self-signed pair with the old application URI. The old files, even broken, go to own/previous/<time>/."""
    own_dir = certs_dir / "own"
    with reporting_os_errors(own_dir, "renew the server's certificate"), locked(own_dir / ".lock"):
        _make_folders(certs_dir)
        _finish_replacing(own_dir)
        uris = (certificates.application_uri(certificate) for certificate, _ in own_certificates(certs_dir))
        return _create(own_dir, hosts, next(filter(None, uris), None))


def own_certificates(certs_dir: Path) -> list[tuple[x509.Certificate, Path]]:
    """What own/ holds besides CAs, with or without a key. Nothing is created."""
    found: dict[x509.Certificate, Path] = {}
    with reporting_os_errors(certs_dir / "own", "list the folder"):
        for path in list_files(certs_dir / "own"):
            with suppress(OSError):  # The key may be readable only by another account.
                found |= dict.fromkeys(parse(path.read_bytes()).certificates, path)
    return [(certificate, found[certificate]) for certificate in leaf_certificates(list(found))]


def _make_folders(certs_dir: Path) -> None:
    for name in ("own", "trusted", "issuers", "rejected"):
        make_folder(certs_dir / name)


def _create(own_dir: Path, hosts: Sequence[str], uri: str | None) -> Identity:
    certificate, key = self_signed(hosts, uri)
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_atomically(own_dir / _WRITING / "private-key.pem", pem, secret=True)
    write_atomically(own_dir / _WRITING / "certificate.der", to_der(certificate))
    move(own_dir / _WRITING, own_dir / _WRITTEN)
    _finish_replacing(own_dir)
    return replace(_read(own_dir), created=True)


def _finish_replacing(own_dir: Path) -> None:
    shutil.rmtree(own_dir / _WRITING, ignore_errors=True)
    if (own_dir / _WRITTEN).is_dir():
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        choices = (own_dir / "previous" / (f"{stamp}-{n}" if n else stamp) for n in count())
        aside = next(folder for folder in choices if not folder.exists())
        for path in list_files(own_dir):
            make_folder(aside)
            move(path, aside / path.name)
        move(own_dir / _WRITTEN, own_dir / _MOVING_IN)
    if (own_dir / _MOVING_IN).is_dir():
        for path in list_files(own_dir / _MOVING_IN):
            move(path, own_dir / path.name)
        shutil.rmtree(own_dir / _MOVING_IN)


def _read(own_dir: Path) -> Identity:
    found: dict[x509.Certificate, Path] = {}
    keys: list[tuple[PrivateKeyTypes, Path]] = []
    unreadable_names = []
    for path in list_files(own_dir):
        data = read_bytes(path)
        file_certificates, file_keys = parse(data).certificates, _keys(data, path)
        found = dict.fromkeys(file_certificates, path) | found
        keys += [(key, path) for key in file_keys if all(key.public_key() != k.public_key() for k, _ in keys)]
        if not file_certificates and not file_keys:
            unreadable_names.append(path.name)
    unread = f" (not readable as DER or PEM: {', '.join(unreadable_names)})" if unreadable_names else ""
    if not found or not keys:
        missing = "private key" if found else "certificate" if keys else "certificate and no private key"
        raise file_error(own_dir, f"there is no {missing}{unread}. Add what is missing, {_OR_RENEW}.")
    if len(keys) > 1:
        raise file_error(
            own_dir, f"there are {len(keys)} private keys ({', '.join(p.name for _, p in keys)}). Keep one."
        )
    leaves = leaf_certificates(list(found))
    if len(leaves) != 1:
        names = ", ".join(found[certificate].name for certificate in leaves or found)
        raise file_error(own_dir, f"there are several certificates ({names}). Keep one, and the CAs that issued it.")

    certificate, (key, key_path) = leaves[0], keys[0]
    path = found[certificate]
    if not isinstance(key, RSAPrivateKey):
        raise file_error(key_path, "this is not an RSA key; RSA of 2048 to 4096 bits is needed")
    if key.key_size not in KEY_BITS:
        raise file_error(key_path, f"the key has {key.key_size} bits; 2048 to 4096 are needed")
    if flaw := weakness(certificate):
        raise file_error(path, f"the certificate {flaw}")
    if certificate.public_key() != key.public_key():
        raise file_error(key_path, f"this key does not belong to {path.name}. Put the right one here, {_OR_RENEW}.")
    if not certificates.application_uri(certificate):
        raise file_error(
            path, "the certificate needs an application URI (like urn:host:opcbridge) as an alternative name"
        )
    if sys.platform != "win32" and key_path.stat().st_mode & 0o077:
        log.warning("%s: other accounts have access to the private key. Run chmod 600 on it.", printable(str(key_path)))
    return Identity(certificate, _issuers(certificate, list(found)), key, path, created=False)


def _keys(data: bytes, path: Path) -> list[PrivateKeyTypes]:
    blocks = [block for label, block in pem_blocks(data) if label.endswith("PRIVATE KEY")]
    try:
        if blocks:
            return [serialization.load_pem_private_key(block, None) for block in blocks]
        return [serialization.load_der_private_key(data, None)]
    except TypeError:
        raise file_error(path, 'the key is encrypted. Save it without a password, as "openssl pkey" does.') from None
    except (ValueError, UnsupportedAlgorithm):
        return []


def _issuers(certificate: x509.Certificate, candidates: list[x509.Certificate]) -> tuple[x509.Certificate, ...]:
    chain = [certificate]
    while issuer := next((c for c in candidates if c not in chain and issued_by(chain[-1], c)), None):
        chain.append(issuer)
    return tuple(chain[1:])
