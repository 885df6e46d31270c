from tests.release import nodes
from tests.release.recorded import lines, missing


async def test_every_node_keeps_its_id_class_data_type_unit_and_arguments(release, tmp_path):
    recorded = nodes.unfold(lines(release / "nodes.txt"))
    async with nodes.unpolled_server(release / "all-maps.yaml", tmp_path) as server, nodes.connected(server) as client:
        namespaces = [f"{index} {uri}" for index, uri in enumerate(await client.get_namespace_array())]
        present = await nodes.describe(client, recorded)
    assert missing(release / "namespaces.txt", namespaces) == []
    changed = [
        f"{own} was {facts}, and is {present.get(own, 'gone')}"
        for own, facts in recorded.items()
        if present.get(own) != facts
    ]
    assert not changed, f"{len(changed)} nodes differ:\n" + "\n".join(changed[:30])
