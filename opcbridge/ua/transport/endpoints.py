"""Which security the server offers, and how it describes itself."""

import socket
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto import security_policies as policies

from opcbridge.security.identity import Identity
from opcbridge.site.addresses import Address
from opcbridge.site.schema import ServerSpec
from opcbridge.ua.space.server_object import PRODUCT_URI
from opcbridge.ua.values import text

_SECURE = (
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
)
_MODES = {"sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt, "sign": ua.MessageSecurityMode.Sign}
_UNSECURED = (policies.SecurityPolicyNone, ua.MessageSecurityMode.None_)
TRANSPORT_PROFILE = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


class Endpoints:
    """The security policies, modes and addresses that the server offers to clients."""

    def __init__(self, spec: ServerSpec, identity: Identity) -> None:
        self.identity = identity
        self.port = spec.endpoint.port
        self._spec = spec
        self._offered = [(kind, mode) for name, mode in _MODES.items() if name in spec.security for kind in _SECURE]
        if "none" in spec.security:
            self._offered.append(_UNSECURED)
        self.factories = [
            policies.SecurityPolicyFactory(
                kind, mode, identity.certificate, identity.private_key, None, list(identity.chain)
            )
            for kind, mode in self._offered
            if (kind, mode) != _UNSECURED
        ]

    def opens(self, uri: str, mode: Any = None) -> bool:
        """Whether such a channel may be opened. An unsecured one always may, for discovery."""
        return any(uri == kind.URI and mode in (None, offered) for kind, offered in (*self._offered, _UNSECURED))

    def serves(self, policy: Any) -> bool:
        """Whether a channel may carry a session."""
        return (type(policy), policy.Mode) in self._offered

    def url(self, asked: str | None = None) -> str:
        """The address to give a client. The address that it connected to is preferred, as that works through NAT."""
        spec, used = self._spec, _address_in(asked)
        if spec.advertise and not (used and used.loopback):
            return f"opc.tcp://{Address(spec.advertise.host, spec.advertise.port or self.port)}"
        listening = Address(socket.gethostname() if spec.endpoint.wildcard else spec.endpoint.host, self.port)
        return f"opc.tcp://{used if used and not used.wildcard else listening}"

    def application(self, asked: str | None) -> Any:
        return ua.ApplicationDescription(
            self.identity.application_uri,
            PRODUCT_URI,
            text("opcbridge"),
            ua.ApplicationType.Server,
            DiscoveryUrls=[self.url(asked)],
        )

    def describe(self, asked: str | None) -> list[Any]:
        url, application = self.url(asked), self.application(asked)
        return [
            ua.EndpointDescription(
                url, application, self.identity.der, mode, kind.URI, self._tokens(kind), TRANSPORT_PROFILE,
                0 if kind not in _SECURE else 10 * mode.value + _SECURE.index(kind),
            )
            for kind, mode in self._offered
        ]  # fmt: skip

    def _tokens(self, kind: Any) -> list[Any]:
        uri = token_policy(kind).URI
        name = uri.partition("#")[2]
        tokens = [
            ua.UserTokenPolicy(f"username-{name}", ua.UserTokenType.UserName, SecurityPolicyUri=uri),
            ua.UserTokenPolicy(f"certificate-{name}", ua.UserTokenType.Certificate, SecurityPolicyUri=uri),
        ]
        return (
            tokens
            if self._spec.anonymous == "none"
            else [ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous), *tokens]
        )


def token_policy(channel_policy: Any) -> Any:
    """The policy class that protects a user's token. A password is encrypted even on an unsecured channel."""
    return channel_policy if channel_policy in _SECURE else _SECURE[0]


def _address_in(url: str | None) -> Address | None:
    try:
        parts = urlsplit(url or "")
        return Address(parts.hostname, parts.port or 4840) if parts.hostname and len(parts.hostname) < 256 else None
    except ValueError:
        return None
