import contextlib
import logging
import shutil
from dataclasses import replace
from functools import cache

import pytest

from opcbridge.security.identity import load_identity
from opcbridge.ua.space import address_space, standard
from tests.ua.rig import Rig

_standard_nodes = cache(standard.standard_nodes)


@pytest.fixture(scope="session")
def server_keys(tmp_path_factory):
    return load_identity(tmp_path_factory.mktemp("certs"), []).path.parent


@pytest.fixture
async def bare_rig(tmp_path):
    async with contextlib.AsyncExitStack() as exits:
        yield Rig(tmp_path, exits)


@pytest.fixture
async def unstarted(bare_rig, server_keys, monkeypatch, caplog):
    """Spares each test a new key and the making of namespace 0, and fails it if the server logs an error."""
    shutil.copytree(server_keys, bare_rig.folder / "certs" / "own")
    copies = {node_id: replace(node, links=list(node.links)) for node_id, node in _standard_nodes().items()}
    monkeypatch.setattr(address_space, "standard_nodes", lambda: copies)
    yield bare_rig
    logged = [record for record in caplog.get_records("call") if not record.name.startswith("asyncua")]
    assert [record.getMessage() for record in logged if record.levelno >= logging.ERROR] == []


@pytest.fixture
async def rig(unstarted):
    """With every security mode on, and anonymous clients as engineers."""
    return await unstarted.start()


@pytest.fixture
async def locked(unstarted):
    """With the default security."""
    return await unstarted.start("")
