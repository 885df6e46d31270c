"""The web server's TLS: the site's own certificate for it, or else the OPC UA server's."""

import secrets
import ssl
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from opcbridge.inputs.problems import InputError
from opcbridge.security.identity import Identity
from opcbridge.site.model import Site
from opcbridge.site.web_schema import WebSpec

T = TypeVar("T")
_PEM = serialization.Encoding.PEM


def tls_context(site: Site, spec: WebSpec, identity: Identity) -> ssl.SSLContext:
    chain = [identity.certificate, *identity.chain]
    key: PrivateKeyTypes = identity.private_key
    if spec.certificate:
        chain = _read(site, spec, "certificate", x509.load_pem_x509_certificates)
        key = _read(site, spec, "key", lambda data: serialization.load_pem_private_key(data, None))
        if key.public_key() != chain[0].public_key():
            raise InputError.at(
                spec.place("key"), f"web.key: {spec.key} does not belong to the first certificate in {spec.certificate}"
            )
    try:
        return _context(chain, key)
    except ssl.SSLError as error:
        cause = str(error.reason or error).lower().replace("_", " ")
        raise InputError.at(
            spec.place("certificate"), f"web: the certificate cannot be used for TLS: {cause}"
        ) from None


def _read(site: Site, spec: WebSpec, keyword: str, parse: Callable[[bytes], T]) -> T:
    name = getattr(spec, keyword)
    try:
        return parse(site.beside(name).read_bytes())
    except OSError as error:
        cause = f"cannot read {name}: {str(error.strerror).lower()}"
    except TypeError:
        cause = f'{name} is encrypted. Save it without a password, as "openssl pkey" does.'
    except (ValueError, UnsupportedAlgorithm):
        cause = f"{name} holds no {keyword} in PEM form"
    raise InputError.at(spec.place(keyword), f"web.{keyword}: {cause}")


def _context(chain: list[x509.Certificate], key: PrivateKeyTypes) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # The ssl module loads keys only from files, so the key goes through one, under a password that is then forgotten.
    password = secrets.token_hex(32).encode()
    encrypted_key = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(password)
    )
    with tempfile.TemporaryDirectory(prefix="opcbridge-") as folder:
        path = Path(folder) / "pair.pem"
        path.write_bytes(encrypted_key + b"".join(certificate.public_bytes(_PEM) for certificate in chain))
        context.load_cert_chain(path, password=password)
    return context
