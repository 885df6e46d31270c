"""What the Server object says about history (Part 11, 5.7)."""

from typing import Any

from opcbridge.store.history.aggregates import AGGREGATES, Rules
from opcbridge.ua.space.node import (
    HAS_COMPONENT,
    HAS_PROPERTY,
    OBJECT,
    ORGANIZES,
    SERVER_OBJECT,
    Id,
    Node,
    link,
    property_node,
    std,
)
from opcbridge.ua.space.server_object import set_value

VALUES_PER_NODE = 10_000
"""The limit for one answer. The client gets the rest with a continuation point."""
_CAPABILITIES = {
    "AccessHistoryDataCapability": True,
    "AccessHistoryEventsCapability": True,
    "MaxReturnDataValues": VALUES_PER_NODE,
    "MaxReturnEventValues": VALUES_PER_NODE,
    "ServerTimestampSupported": True,
}
_RULES = ("TreatUncertainAsBad", "PercentDataBad", "PercentDataGood", "UseSlopedExtrapolation")


def advertise_history(nodes: dict[Id, Node], history: object) -> None:
    """With no history nothing is changed, since the defaults of HistoryServerCapabilities offer nothing."""
    if history is None:
        return
    for name, value in _CAPABILITIES.items():
        set_value(nodes, f"HistoryServerCapabilities_{name}", value)
    for name, aggregate in AGGREGATES.items():
        function = nodes[std(f"AggregateFunction_{name}")]
        function.description = aggregate.description
        link(nodes[std("HistoryServerCapabilities_AggregateFunctions")], ORGANIZES, function)
    name = "DefaultHAConfiguration"
    default = _add_object(nodes, nodes[SERVER_OBJECT], ORGANIZES, name, "HistoricalDataConfigurationType")
    _add_properties(nodes, default, name, {"Stepped": True, "ServerTimestampSupported": True})
    name += "_AggregateConfiguration"
    rules = _add_object(nodes, default, HAS_COMPONENT, name, "AggregateConfigurationType")
    _add_properties(nodes, rules, name, dict(zip(_RULES, Rules(), strict=True)))


def _add_object(nodes: dict[Id, Node], parent: Node, reference: int, symbol: str, kind: str) -> Node:
    node = nodes[std(symbol)] = Node(std(symbol), OBJECT, (0, symbol.rpartition("_")[2]), type_definition=std(kind))
    return link(parent, reference, node)


def _add_properties(nodes: dict[Id, Node], parent: Node, symbol: str, values: dict[str, Any]) -> None:
    for name, value in values.items():
        node_id, data_type = std(f"{symbol}_{name}"), std("Boolean" if isinstance(value, bool) else "Byte")
        nodes[node_id] = link(parent, HAS_PROPERTY, property_node(node_id, (0, name), data_type))
        set_value(nodes, f"{symbol}_{name}", value)
