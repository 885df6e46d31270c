"""The values under the Server object: its status, and the limits that it advertises."""

from collections.abc import Callable
from time import time
from typing import Any

from asyncua import ua

from opcbridge import __version__
from opcbridge.devices.known.reading import Reading
from opcbridge.devices.planning.demand import FASTEST_POLL
from opcbridge.maps.status import Status
from opcbridge.ua import limits
from opcbridge.ua.space.node import HAS_COMPONENT, HAS_PROPERTY, NAMESPACES, SERVER_OBJECT, VARIABLE, Id, Node, std
from opcbridge.ua.values import text, to_datetime, variant

PRODUCT_URI = "urn:opcbridge"
_CAPABILITIES = {
    # Some clients choose what to ask for, such as deadbands, by these.
    "ServerProfileArray": [
        f"http://opcfoundation.org/UA-Profile/Server/{name}"
        for name in ("MicroEmbeddedDevice2017", "StandardDataChangeSubscription", "DataAccess", "Methods")
    ],
    "LocaleIdArray": ["en"],
    "MinSupportedSampleRate": FASTEST_POLL * 1e3,
    "MaxBrowseContinuationPoints": limits.CONTINUATION_POINTS,
    "MaxHistoryContinuationPoints": limits.CONTINUATION_POINTS,
    "MaxArrayLength": limits.ARRAY_LENGTH,
    "MaxStringLength": limits.MESSAGE_SIZE,
    "MaxByteStringLength": limits.MESSAGE_SIZE,
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.ITEMS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItemsPerSubscription": limits.ITEMS_PER_SUBSCRIPTION,
    "MaxSelectClauseParameters": limits.SELECT_CLAUSES,
    "MaxWhereClauseParameters": limits.WHERE_ELEMENTS,
    "MaxMonitoredItemsQueueSize": limits.QUEUE_SIZE,
    "OperationLimits_MaxNodesPerRead": limits.NODES_PER_READ,
    "OperationLimits_MaxNodesPerHistoryReadData": limits.NODES_PER_HISTORY_READ,
    "OperationLimits_MaxNodesPerHistoryReadEvents": limits.NODES_PER_HISTORY_READ,
    "OperationLimits_MaxNodesPerWrite": limits.NODES_PER_WRITE,
    "OperationLimits_MaxNodesPerMethodCall": limits.NODES_PER_CALL,
    "OperationLimits_MaxNodesPerBrowse": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxNodesPerRegisterNodes": limits.NODES_PER_READ,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.ITEMS_PER_CALL,
    # These services are not offered, but some clients fail on a limit that is null or 0.
    "OperationLimits_MaxNodesPerHistoryUpdateData": 1,
    "OperationLimits_MaxNodesPerHistoryUpdateEvents": 1,
    "OperationLimits_MaxNodesPerNodeManagement": 1,
}
_KINDS = {
    "UtcTime": "DateTime",
    "Duration": "Double",
    "LocaleId": "String",
    "ServerState": "Int32",
    "RedundancySupport": "Int32",
}


def set_value(nodes: dict[Id, Node], name: str, value: Any) -> None:
    """Give a standard variable a plain value, or a function that returns one."""
    node = nodes[std(name)]
    kind = _kind(nodes, node)
    if callable(value):
        measure: Callable[[], Any] = value
        node.value, node.sample = None, lambda: Reading(variant(measure(), kind), Status.Good, time())
    else:
        node.value, node.sample = variant(value, kind), None


def fill_server_object(nodes: dict[Id, Node], application_uri: str) -> None:
    started = to_datetime(time())
    build = ua.BuildInfo(PRODUCT_URI, "opcbridge", "opcbridge", __version__, __version__, to_datetime(0))
    _fill_blanks(nodes, nodes[SERVER_OBJECT])
    values = {
        "ServerArray": [application_uri],
        "NamespaceArray": ["http://opcfoundation.org/UA/", application_uri, *NAMESPACES.values()],
        "ServiceLevel": 255,
        "Auditing": True,
        "ServerStatus": lambda: ua.ServerStatusDataType(started, to_datetime(time()), ua.ServerState.Running, build),
        "ServerStatus_StartTime": started,
        "ServerStatus_CurrentTime": lambda: to_datetime(time()),
        "ServerStatus_BuildInfo": build,
        **{f"ServerStatus_BuildInfo_{name}": getattr(build, name) for name in ua.BuildInfo.__dataclass_fields__},
        **{f"ServerCapabilities_{name}": value for name, value in _CAPABILITIES.items()},
    }
    for name, value in values.items():
        set_value(nodes, f"Server_{name}", value)


def _kind(nodes: dict[Id, Node], node: Node) -> str:
    name = nodes[node.data_type].name[1]
    return _KINDS.get(name) or (name if name in ua.VariantType.__members__ else "ExtensionObject")


def _variables_below(nodes: dict[Id, Node], parent: Node) -> list[Node]:
    children = [nodes[ref.target] for ref in parent.links if ref.forward and ref.kind in (HAS_COMPONENT, HAS_PROPERTY)]
    variables = [child for child in children if child.node_class == VARIABLE]
    return variables + [below for child in children for below in _variables_below(nodes, child)]


def _fill_blanks(nodes: dict[Id, Node], server: Node) -> None:
    """Some clients fail on a Good value that is null, so each gets its type's empty value."""
    empty = {"Boolean": False, "String": "", "Double": 0.0, "LocalizedText": text(""), "DateTime": to_datetime(0)}
    for node in _variables_below(nodes, server):
        kind = _kind(nodes, node)
        if node.value.Value is None and node.extra.get("ValueRank", -1) >= 0:
            node.value = variant([], kind)
        elif node.value.Value is None and kind != "ExtensionObject":
            node.value = variant(empty.get(kind, 0), kind)
