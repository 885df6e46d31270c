"""Whether a certificate is trusted, by the steps of OPC UA Part 4, 6.1.3. No I/O."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, pairwise

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID, ExtensionOID

from opcbridge.security.certificates import (
    MAX_CHAIN,
    CertificateRefused,
    application_uri,
    crl_signed_by,
    extension,
    issued_by,
    name_text,
    subject,
    thumbprint,
    to_der,
    valid_at,
    weakness,
)

Chain = tuple[x509.Certificate, ...]

_MAX_CHAINS = 16
_SUPPORTED_EXTENSIONS = {
    ExtensionOID.AUTHORITY_KEY_IDENTIFIER,
    ExtensionOID.BASIC_CONSTRAINTS,
    ExtensionOID.CERTIFICATE_POLICIES,
    ExtensionOID.EXTENDED_KEY_USAGE,
    ExtensionOID.KEY_USAGE,
    ExtensionOID.SUBJECT_ALTERNATIVE_NAME,
    ExtensionOID.SUBJECT_KEY_IDENTIFIER,
}
_CLIENT_PURPOSES = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE}


@dataclass(frozen=True)
class TrustList:
    """The certificates and revocation lists that decide trust, as they were read from the folders."""

    trusted: Chain
    issuers: Chain
    revoked: Chain
    revoked_thumbprints: frozenset[str]
    """Taken from the names of unreadable files in revoked/, so that a damaged file still revokes its certificate."""
    crls: tuple[x509.CertificateRevocationList, ...]

    @property
    def known(self) -> Chain:
        return tuple(dict.fromkeys(self.trusted + self.issuers + self.revoked))

    def revokes(self, certificate: x509.Certificate) -> bool:
        # Only the signed part is compared, because the holder can encode the rest in more than one way.
        return thumbprint(to_der(certificate)) in self.revoked_thumbprints or any(
            certificate.tbs_certificate_bytes == other.tbs_certificate_bytes for other in self.revoked
        )


def validate(presented: Sequence[x509.Certificate], trust: TrustList, now: datetime) -> None:
    """Raises CertificateRefused unless some chain from the first certificate passes every step."""
    if trust.revokes(presented[0]):
        raise CertificateRefused("BadCertificateRevoked", f"{subject(presented[0])} is in revoked/")
    refusals = []
    for chain in islice(_chains((presented[0],), trust.known, presented[1:]), _MAX_CHAINS):
        try:
            _check_signatures(chain, (*trust.known, *presented[1:]))
            _check_trust(chain, trust)
            _check_times(chain, now)
            _check_issuers(chain)
            if chain[0] not in trust.trusted:
                _check_use(chain)
            _check_crls(chain, trust)
            return
        except CertificateRefused as refusal:
            refusals.append(refusal)
    raise refusals[0]


def is_revoked(certificate: x509.Certificate, trust: TrustList) -> bool:
    """Whether it, or a CA above it, is in revoked/ or on a revocation list. It need not be trusted."""
    for chain in islice(_chains((certificate,), trust.known, ()), _MAX_CHAINS):
        try:
            _check_crls(chain, trust)
        except CertificateRefused:
            return True
        if any(map(trust.revokes, chain)):
            return True
    return False


def why_not_a_ca(certificate: x509.Certificate) -> str | None:
    """Why the certificate cannot act as a CA, or None. The text continues "the certificate ..."."""
    constraints = extension(certificate, x509.BasicConstraints)
    usage = extension(certificate, x509.KeyUsage)
    if constraints is None or not constraints.ca:
        return "is not marked as a CA"
    # Self-signed application certificates often have the CA bit. Trusting one must not trust all that it signs.
    if application_uri(certificate) is not None:
        return "has an application URI, so it does not count as a CA"
    if usage is not None and not usage.key_cert_sign:
        return "may not sign certificates"
    return None


def _chains(start: Chain, known: Chain, sent: Sequence[x509.Certificate]) -> Iterator[Chain]:
    """Each way to continue `start` as far as it goes. A renewed CA makes more than one."""
    top = start[-1]
    issuers = []
    if len(start) < MAX_CHAIN and not weakness(top) and not issued_by(top, top):
        # An issuer that the client sent is used only if we know none. Otherwise the client could avoid a revoked or
        # expired CA by sending a look-alike of it.
        issuers = [c for c in known if _signed(top, c)] or [c for c in sent if c not in start and _signed(top, c)][:1]
        issuers = [issuer for issuer in issuers if issuer not in start]
    if not issuers:
        yield start
    for issuer in issuers:
        yield from _chains((*start, issuer), known, sent)


def _signed(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    return certificate.issuer == issuer.subject and issued_by(certificate, issuer)


def _check_signatures(chain: Chain, candidates: Chain) -> None:
    top = chain[-1]
    if flaw := weakness(top):
        raise CertificateRefused("BadCertificatePolicyCheckFailed", f"{subject(top)} {flaw}")
    if issued_by(top, top):
        return
    if any(_named_as_issuer(top, other) and not issued_by(top, other) for other in (top, *candidates)):
        raise CertificateRefused("BadCertificateInvalid", f"the signature on {subject(top)} is wrong")
    raise CertificateRefused(
        "BadCertificateChainIncomplete",
        f"the CA {name_text(top.issuer)}, which issued {subject(top)}, is not in issuers/ or trusted/",
    )


def _named_as_issuer(certificate: x509.Certificate, other: x509.Certificate) -> bool:
    wanted = extension(certificate, x509.AuthorityKeyIdentifier)
    actual = extension(other, x509.SubjectKeyIdentifier)
    another_key = wanted is not None and actual is not None and wanted.key_identifier not in (None, actual.digest)
    return certificate.issuer == other.subject and not another_key


def _check_trust(chain: Chain, trust: TrustList) -> None:
    for issuer in chain[1:]:
        if trust.revokes(issuer):
            raise CertificateRefused("BadCertificateIssuerRevoked", f"the CA {subject(issuer)} is in revoked/")
    if not any(certificate in trust.trusted for certificate in chain):
        raise CertificateRefused("BadCertificateUntrusted", f"{subject(chain[0])} is not trusted")


def _check_times(chain: Chain, now: datetime) -> None:
    for depth, certificate in enumerate(chain):
        if not valid_at(certificate, now):
            start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
            raise CertificateRefused(
                "BadCertificateIssuerTimeInvalid" if depth else "BadCertificateTimeInvalid",
                f"{subject(certificate)} is valid from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC, "
                f"and the server's clock says {now:%Y-%m-%d %H:%M}",
            )


def _check_issuers(chain: Chain) -> None:
    for depth, issuer in enumerate(chain[1:], 1):
        flaw = why_not_a_ca(issuer)
        constraints = extension(issuer, x509.BasicConstraints)
        # RFC 5280, 4.2.1.9: a CA that certifies its own new key does not lengthen the path.
        below = sum(ca.issuer != ca.subject for ca in chain[1:depth])
        if not flaw and constraints and constraints.path_length is not None and below > constraints.path_length:
            flaw = "may not have so many CAs below it"
        if flaw:
            raise CertificateRefused("BadCertificateIssuerUseNotAllowed", f"the issuer {subject(issuer)} {flaw}")


def _check_use(chain: Chain) -> None:
    """Enforce the usage limits that the CA set. This applies to a certificate that is trusted only through its CA."""
    for depth, certificate in enumerate(chain):
        for item in certificate.extensions:
            if item.critical and item.oid not in _SUPPORTED_EXTENSIONS:
                raise CertificateRefused(
                    "BadCertificateIssuerUseNotAllowed" if depth else "BadCertificateUseNotAllowed",
                    f"{subject(certificate)} has the critical extension {item.oid.dotted_string}, "
                    "which is not supported. Trust the client's certificate itself.",
                )
    usage = extension(chain[0], x509.KeyUsage)
    purposes = extension(chain[0], x509.ExtendedKeyUsage)
    if (
        why_not_a_ca(chain[0]) is None
        or (usage is not None and not usage.digital_signature)
        or (purposes is not None and _CLIENT_PURPOSES.isdisjoint(purposes))
    ):
        raise CertificateRefused("BadCertificateUseNotAllowed", f"{subject(chain[0])} was not issued for a client")


def _check_crls(chain: Chain, trust: TrustList) -> None:
    """A missing or outdated revocation list is no error, as Part 4 allows, because plant networks cannot fetch one."""
    for depth, (certificate, issuer) in enumerate(pairwise(chain)):
        for crl in trust.crls:
            if crl_signed_by(crl, issuer) and any(entry.serial_number == certificate.serial_number for entry in crl):
                raise CertificateRefused(
                    "BadCertificateIssuerRevoked" if depth else "BadCertificateRevoked",
                    f"{subject(certificate)} is on the revocation list of {subject(issuer)}",
                )
