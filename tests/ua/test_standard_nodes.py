"""Namespace 0, against the standard's own NodeSet as node-opcua ships it."""

from xml.etree import ElementTree

from opcbridge.maps.variable import Role
from opcbridge.ua.space.attributes import plain_attribute
from opcbridge.ua.space.node import to_id
from opcbridge.ua.space.standard import standard_nodes
from tests.support.node import FOLDER
from tests.support.waiting import require

NODESET = FOLDER / "node_modules" / "node-opcua-nodesets" / "nodesets" / "Opc.Ua.NodeSet2.xml"


def test_the_attributes_are_the_standards():
    require(NODESET.exists(), "`npm install` in tests/node")
    nodes, root = standard_nodes(), ElementTree.parse(NODESET).getroot()
    aliases = {alias.get("Alias"): alias.text for alias in root.iter() if alias.get("Alias")}

    def parse_id(text):
        return 0, int(aliases.get(text, text).removeprefix("i="))

    def attribute(node, number):
        return plain_attribute(node, number, Role.viewer, None)[0]

    elements = {parse_id(element.get("NodeId")): element for element in root if element.get("NodeId")}
    shared = [node for node in nodes.values() if node.id in elements]
    assert len(shared) > 4000
    for node in shared:
        element = elements[node.id]
        kind = element.tag.rpartition("}UA")[2]
        assert element.get("BrowseName") == node.name[1]
        if kind.endswith("Type"):
            assert attribute(node, 8) == (element.get("IsAbstract") == "true"), node.name
        if kind == "ReferenceType":
            assert attribute(node, 9) == (element.get("Symmetric") == "true"), node.name
        if kind.startswith("Variable"):
            assert to_id(attribute(node, 14)) == parse_id(element.get("DataType", "i=24")), node.name
            assert attribute(node, 15) == int(element.get("ValueRank", -1)), node.name
