"""Namespace 0, from asyncua's copy of the standard, less the optional features that this server lacks."""

from collections.abc import Iterable
from typing import Any

from asyncua import ua
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)

from opcbridge.ua.space.node import HAS_TYPE_DEFINITION, REFERENCE_TYPE, VARIABLE_TYPE, Id, Node, Reference, std, to_id

_UNSUPPORTED = (
    "Locations Aliases Server_UrisVersion Server_EstimatedReturnTime Server_LocalTime Server_Namespaces "
    "Server_SetSubscriptionDurable Server_RequestServerStateChange Dictionaries Quantities DefaultHAConfiguration "
    "DefaultHEConfiguration ServerConfiguration PublishSubscribe Resources ServerLog Server_ServerCapabilities_RoleSet "
    "Server_ServerDiagnostics_SamplingIntervalDiagnosticsArray Server_ServerRedundancy_RedundantServerArray"
)
_KEPT = ("IsAbstract", "Symmetric", "InverseName", "EventNotifier", "ValueRank", "ArrayDimensions")
_OWNING = (ua.ObjectIds.HasComponent, ua.ObjectIds.HasProperty, ua.ObjectIds.Organizes)
# Where the standard's NodeSet leaves an attribute at its default, asyncua's copy has another: every reference type is
# abstract and symmetric, every variable type is abstract, and a variable of any type is a String.
_ABSTRACT = (
    "References NonHierarchicalReferences HierarchicalReferences HasChild Aggregates BaseVariableType "
    "ServerVendorCapabilityType VectorType CartesianCoordinatesType OrientationType FrameType BitFieldType "
    "DiscreteItemType ArrayItemType"
)
_OF_ANY_TYPE = (
    "62 63 68 2102 2103 2129 2137 2365 2372 2379 2387 2388 2756 2763 2777 2778 3720 3724 3746 3750 3754 9002 11487 "
    "11562 12021 12029 12047 12057 12068 12502 14418 14595 15014 15038 15040 15392 15393 15490 16309 17503 17576 17579 "
    "17582 17632 17706 17710 18077 19306 19821 19823 21097 23844 23999 24019 25684 32433"
)


class _Collector:
    """Receives the standard's nodes and references from asyncua's generated code."""

    def __init__(self) -> None:
        self.nodes: dict[Id, Node] = {}
        self.references: dict[tuple[Id, int, Id], None] = {}
        self.parents: dict[Id, Id] = {}

    def add_nodes(self, items: Iterable[Any]) -> None:
        for item in items:
            given, node_id = item.NodeAttributes, to_id(item.RequestedNewNodeId)
            node = self.nodes[node_id] = Node(
                node_id, item.NodeClass.value, (0, item.BrowseName.Name), given.Description.Text or ""
            )
            node.extra = {name: getattr(given, name) for name in _KEPT if hasattr(given, name)}
            if item.TypeDefinition.Identifier:
                node.type_definition = to_id(item.TypeDefinition)
            if hasattr(given, "DataType"):
                node.data_type = to_id(given.DataType) if given.DataType.Identifier else node.data_type
                node.value = given.Value if isinstance(given.Value, ua.Variant) else ua.Variant(given.Value)
            if item.ParentNodeId.Identifier:
                self.references[to_id(item.ParentNodeId), item.ReferenceTypeId.Identifier, node_id] = None
                if item.ReferenceTypeId.Identifier in _OWNING:
                    self.parents[node_id] = to_id(item.ParentNodeId)

    def add_references(self, items: Iterable[Any]) -> None:
        for item in items:
            ends = to_id(item.SourceNodeId), to_id(item.TargetNodeId)
            source, target = ends if item.IsForward else reversed(ends)
            self.references[source, item.ReferenceTypeId.Identifier, target] = None


def standard_nodes() -> dict[Id, Node]:
    collector = _Collector()
    create_standard_address_space_Services(collector)
    _correct(collector.nodes)
    unsupported = {std(name) for name in _UNSUPPORTED.split()}

    def dropped(node: Id | None) -> bool:
        return node is not None and (node in unsupported or dropped(collector.parents.get(node)))

    nodes = {node_id: node for node_id, node in collector.nodes.items() if not dropped(node_id)}
    for source, kind, target in collector.references:
        if source in nodes and target in nodes:
            if kind == HAS_TYPE_DEFINITION:
                nodes[source].type_definition = target
            else:
                nodes[source].links.append(Reference(kind, True, target))
                nodes[target].links.append(Reference(kind, False, source))
    return nodes


def _correct(nodes: dict[Id, Node]) -> None:
    abstract = _ABSTRACT.split()
    for node in nodes.values():
        if node.node_class in (REFERENCE_TYPE, VARIABLE_TYPE):
            node.extra["IsAbstract"] = node.name[1] in abstract
        if node.node_class == REFERENCE_TYPE:
            node.extra["Symmetric"] = not node.extra["InverseName"].Text
    for number in _OF_ANY_TYPE.split():
        nodes[0, int(number)].data_type = std("BaseDataType")
