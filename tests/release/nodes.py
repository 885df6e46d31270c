"""The address space as an OPC UA client sees it, and the text form of nodes.txt.

A line is a NodeId, a tab, and the node's class, data type, unit and arguments. A third column, `like ID`, says that
the node has the same nodes below it as ID has, so those are not listed again.
"""

import contextlib
import shutil
from collections import defaultdict

from asyncua import Client, ua

from opcbridge.site.bridge import Bridge
from opcbridge.site.loader import load_site
from opcbridge.ua.server import Server

_WITH_VALUE = (".EngineeringUnits", ".InputArguments", ".OutputArguments")


@contextlib.asynccontextmanager
async def unpolled_server(site_file, folder):
    """The bridge is never started, so it finds no point missing, and Browse hides nothing."""
    shutil.copy(site_file, folder / "site.yaml")
    async with Bridge(load_site(folder / "site.yaml")) as bridge, Server(bridge) as server:
        yield server


def connected(server):
    return Client(server.url, timeout=60, watchdog_intervall=60)


async def browse_all(client):
    """The id of every node outside the standard's namespace."""
    waiting = [ua.NodeId(ua.ObjectIds.RootFolder)]
    seen = set(waiting)
    while waiting:
        batch, waiting = waiting[:20], waiting[20:]
        asked = ua.BrowseParameters()
        asked.NodesToBrowse = [
            ua.BrowseDescription(NodeId=own, BrowseDirection=ua.BrowseDirection.Forward, ReferenceTypeId=ua.NodeId())
            for own in batch
        ]
        for result in await client.uaclient.browse(asked):
            result.StatusCode.check()
            assert not result.ContinuationPoint, "a node has more references than fit on a page"
            targets = {ua.NodeId.from_string(reference.NodeId.to_string()) for reference in result.References}
            waiting += targets - seen
            seen |= targets
    return sorted(own.to_string() for own in seen if own.NamespaceIndex)


async def _read(client, ids, attribute):
    """The attribute of each node that has it."""
    found = {}
    for at in range(0, len(ids), 5000):
        batch = ids[at : at + 5000]
        results = await client.uaclient.read_attributes(list(map(ua.NodeId.from_string, batch)), attribute)
        found |= {own: read.Value.Value for own, read in zip(batch, results, strict=True) if read.StatusCode.is_good()}
    return found


def _type_name(data_type):
    return data_type.to_string() if data_type.NamespaceIndex else ua.ObjectIdNames[data_type.Identifier]


async def describe(client, ids):
    """What is pinned of each of these nodes that exists, by its id."""
    classes = await _read(client, list(ids), ua.AttributeIds.NodeClass)
    facts = {own: ua.NodeClass(number).name for own, number in classes.items()}
    variables = [own for own in facts if facts[own] == "Variable"]
    for own, data_type in (await _read(client, variables, ua.AttributeIds.DataType)).items():
        facts[own] += f" {_type_name(data_type)}"
    properties = [own for own in variables if own.endswith(_WITH_VALUE)]
    for own, value in (await _read(client, properties, ua.AttributeIds.Value)).items():
        owner, _, name = own.rpartition(".")
        if name == "EngineeringUnits":
            facts[owner] += f" [{value.DisplayName.Text} {value.UnitId}]"
        else:
            listed = ", ".join(f"{one.Name}: {_type_name(one.DataType)}{'[]' * (one.ValueRank > 0)}" for one in value)
            facts[owner] += f" {'takes' if name == 'InputArguments' else 'gives'}({listed})"
    return facts


def _children(ids):
    """Each id is under the longest id that it continues after a dot, or else under ""."""
    children = defaultdict(list)
    for own in ids:
        parent = own.rpartition(".")[0]
        while parent and parent not in ids:
            parent = parent.rpartition(".")[0]
        children[parent].append(own)
    return children


def fold(facts):
    """The lines of nodes.txt."""
    children, first_with = _children(facts), {}

    def shape(own):
        return tuple((child[len(own) :], facts[child], shape(child)) for child in children[own])

    def listed(own):
        model = first_with.setdefault(shape(own), own) if children[own] else own
        if model != own:
            yield f"{own}\t{facts[own]}\tlike {model}"
        else:
            yield f"{own}\t{facts[own]}"
            for child in children[own]:
                yield from listed(child)

    return [line for own in children[""] for line in listed(own)]


def unfold(lines):
    """The reverse of `fold`."""
    rows = {own: rest for own, *rest in (line.split("\t") for line in lines)}
    children, facts = _children(rows), {}

    def add(own, row):
        facts[own], *like = rows[row]
        model = like[0].removeprefix("like ") if like else row
        for child in children[model]:
            add(own + child[len(model) :], child)

    for own in children[""]:
        add(own, own)
    return facts
