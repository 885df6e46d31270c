"""Checking a user's identity token (Part 4, 7.40)."""

import hmac
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto import uacrypto
from cryptography import x509

from opcbridge.maps.variable import Role
from opcbridge.security.identity import Identity
from opcbridge.security.trust import TrustStore, leaf
from opcbridge.security.userfile import MAX_NAME
from opcbridge.security.users import User, Users
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.session import ANONYMOUS
from opcbridge.ua.transport.channel import Channel
from opcbridge.ua.transport.endpoints import token_policy

_LONGEST_SECRET = 2048


def claimed_name(token: Any) -> str:
    """The name in a token that has not been checked yet, for the audit log."""
    if isinstance(token, ua.UserNameIdentityToken):
        return str(token.UserName or "")[:MAX_NAME]
    return "(certificate)" if isinstance(token, ua.X509IdentityToken) else ANONYMOUS


class Logins:
    """Checks the password or certificate in an ActivateSession request, and finds its user."""

    def __init__(self, identity: Identity, users: Users, trust: TrustStore, anonymous: str) -> None:
        self._identity = identity
        self._users = users
        self._trust = trust
        self._anonymous = None if anonymous == "none" else User(ANONYMOUS, Role(anonymous), "")

    async def user(self, asked: Any, channel: Channel, nonce: bytes) -> tuple[User, x509.Certificate | None]:
        """Returns the user, and their certificate if they logged in with one."""
        token, policy, certificate = asked.UserIdentityToken, token_policy(type(channel.policy)), None
        if isinstance(token, ua.UserNameIdentityToken):
            user = await self._users.authenticate(
                token.UserName or "", self._password(token, policy, nonce), channel.address
            )
        elif isinstance(token, ua.X509IdentityToken):
            certificate = self._proved(token, asked.UserTokenSignature, policy, nonce)
            user = self._users.by_certificate(certificate)
            if user and self._trust.revokes(certificate):
                raise Fault(Codes.BadUserAccessDenied, f"the certificate of {user.name} is revoked")
        elif isinstance(token, ua.AnonymousIdentityToken) or _is_null(token):
            if self._anonymous is None:
                raise Fault(Codes.BadIdentityTokenRejected, "anonymous access is off")
            user = self._anonymous
        else:
            raise Fault(Codes.BadIdentityTokenInvalid, "this kind of token is not offered")
        if user is None:
            raise Fault(Codes.BadUserAccessDenied, "unknown user, or wrong password or certificate")
        return user, certificate

    def current(self, user: User) -> User | None:
        """The user as the users file has them now; None if they are gone or their credential has changed."""
        now = user if user is self._anonymous else self._users.get(user.name)
        return now if now and now.credential == user.credential else None

    def _password(self, token: Any, policy: Any, nonce: bytes) -> str:
        if token.EncryptionAlgorithm != policy.AsymmetricEncryptionURI:
            raise Fault(Codes.BadIdentityTokenInvalid, "the password must be encrypted as the endpoint says")
        pss = policy is policies.SecurityPolicyAes256Sha256RsaPss
        decrypt = uacrypto.decrypt_rsa_oaep_sha256 if pss else uacrypto.decrypt_rsa_oaep
        invalid = Fault(Codes.BadIdentityTokenInvalid, "the password is not encrypted for this session")
        if not token.Password or len(token.Password) > _LONGEST_SECRET:
            raise invalid
        try:
            secret = policies.DecryptorRsa(self._identity.private_key, decrypt, 0).decrypt(token.Password)
            secret = secret[4 : 4 + int.from_bytes(secret[:4], "little")]
            password = secret[: -len(nonce)].decode()
        except ValueError:
            raise invalid from None
        # The nonce is what stops a recorded token from being played again.
        if not hmac.compare_digest(secret[-len(nonce) :], nonce):
            raise invalid
        return str(password)

    def _proved(self, token: Any, signature: Any, policy: Any, nonce: bytes) -> x509.Certificate:
        pss = policy is policies.SecurityPolicyAes256Sha256RsaPss
        verify = uacrypto.verify_pss_sha256 if pss else uacrypto.verify_sha256
        try:
            certificate = leaf(token.CertificateData or b"")
            verify(certificate, self._identity.der + nonce, signature.Signature or b"")
        except Exception:
            raise Fault(Codes.BadUserSignatureInvalid, "the user's signature does not hold") from None
        return certificate


def _is_null(token: Any) -> bool:
    return isinstance(token, ua.ExtensionObject) and not token.TypeId.Identifier
