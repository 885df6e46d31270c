"""The counts under Server.ServerDiagnostics.ServerDiagnosticsSummary (Part 5)."""

from collections import Counter
from collections.abc import Mapping, Sized
from dataclasses import fields
from functools import partial
from typing import Any

from asyncua import ua

from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.space.node import Id, Node
from opcbridge.ua.space.server_object import set_value
from opcbridge.ua.subscriptions.subscription import Subscription

_SUMMARY = "Server_ServerDiagnostics_ServerDiagnosticsSummary"
_NAMES = [field.name for field in fields(ua.ServerDiagnosticsSummaryDataType)]
_SECURITY = {
    Codes.BadApplicationSignatureInvalid,
    Codes.BadCertificateUriInvalid,
    Codes.BadIdentityTokenInvalid,
    Codes.BadIdentityTokenRejected,
    Codes.BadNonceInvalid,
    Codes.BadSecureChannelIdInvalid,
    Codes.BadSecurityChecksFailed,
    Codes.BadSecurityPolicyRejected,
    Codes.BadUserAccessDenied,
    Codes.BadUserSignatureInvalid,
}


class Statistics:
    """Counts sessions, subscriptions and rejected requests, and shows the counts in the address space."""

    def __init__(self, nodes: dict[Id, Node], sessions: Sized, subscriptions: Mapping[int, Subscription]) -> None:
        self.counts: Counter[str] = Counter()
        """The keys are the standard's names for the counts."""
        self._sessions = sessions
        self._subscriptions = subscriptions
        set_value(nodes, _SUMMARY, self._summary)
        for name in _NAMES:
            set_value(nodes, f"{_SUMMARY}_{name}", partial(self._count, name))

    def rejected(self, fault: Fault, login: bool) -> None:
        for what in ("Requests", "Session") if login else ("Requests",):
            self.counts[f"Rejected{what}Count"] += 1
            self.counts[f"SecurityRejected{what}Count"] += fault.code in _SECURITY

    def _summary(self) -> Any:
        return ua.ServerDiagnosticsSummaryDataType(*map(self._count, _NAMES))

    def _count(self, name: str) -> int:
        if name == "CurrentSessionCount":
            return len(self._sessions)
        if name == "CurrentSubscriptionCount":
            return len(self._subscriptions)
        if name == "PublishingIntervalCount":
            return len({subscription.interval for subscription in self._subscriptions.values()})
        return self.counts[name] % 2**32
