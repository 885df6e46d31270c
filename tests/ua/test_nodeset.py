import xml.etree.ElementTree as ElementTree
from pathlib import Path

from opcbridge.families.registry import shipped_maps
from opcbridge.ua.nodeset import nodeset
from opcbridge.ua.space.di import add_di
from opcbridge.ua.space.node import DI, HAS_SUBTYPE
from opcbridge.ua.space.standard import standard_nodes
from tests.support.node import FOLDER, run_node
from tests.support.waiting import require

FILE = Path(__file__).parents[2] / "nodesets/opcbridge.NodeSet2.xml"
CLASSES = {"UAObject": 1, "UAVariable": 2, "UAObjectType": 8, "UADataType": 64}


def test_the_nodeset_is_current():
    current = FILE.read_text("utf-8") == nodeset()
    assert current, "run: make generated"


async def test_node_opcua_loads_the_nodeset_and_instantiates_a_device():
    got = await run_node("nodeset.js", file=str(FILE))
    assert len(got["deviceTypes"]) == len(shipped_maps()) and "Ecl310Type" in got["deviceTypes"]
    assert got["setpointType"] == "Double"
    assert got["holidayArguments"] == ["Slot", "Mode", "Start", "End"]
    assert {"Manufacturer", "SerialNumber", "Sensors"} <= set(got["instance"])


def test_our_di_nodes_are_the_standards():
    path = FOLDER / "node_modules/node-opcua-nodesets/nodesets/Opc.Ua.Di.NodeSet2.xml"
    require(path.exists(), "`npm install` in tests/node")
    theirs = {element.get("NodeId"): element for element in ElementTree.parse(path).getroot()}
    nodes = standard_nodes()
    add_di(nodes)

    def text(node_id):
        return f"ns=1;i={node_id[1]}" if node_id[0] == DI else f"i={node_id[1]}"

    ours = [node for node in nodes.values() if node.id[0] == DI]
    assert len(ours) == 16
    for node in ours:
        element = theirs[text(node.id)]
        assert element.get("BrowseName") == ("1:" if node.name[0] else "") + node.name[1]
        assert CLASSES[element.tag.partition("}")[2]] == node.node_class
        assert (element.get("IsAbstract") == "true") == bool(node.extra.get("IsAbstract"))
        if node.node_class == 2:
            assert element.get("DataType") in (text(node.data_type), nodes[node.data_type].name[1])
        parents = {r.text for r in element.find("{*}References") if r.get("IsForward") == "false"}
        assert {text(r.target) for r in node.links if r.kind == HAS_SUBTYPE and not r.forward} <= parents
