"""The server against node-opcua, which shares no code with it."""

import asyncio

from opcbridge.maps.status import Status
from opcbridge.maps.variable import Role
from opcbridge.simulator.demo import demo_plant
from tests.security import pki
from tests.support.node import run_node
from tests.support.plant import OPEN_SERVER, running_server, write_site
from tests.support.waiting import eventually
from tests.ua.rig import Proxy
from tests.ua.wire import PASSWORD


def pki_folder(folder):
    """node-opcua takes seconds to make a key for its folder of certificates, though it is given another."""
    pki.put(folder / "node" / "own" / "private", "private_key.pem", pki.key_bytes(pki.rsa_key("client")))
    return str(folder / "node")


def identity(folder, party, *issuers):
    certificate = pki.put(folder, f"{party.thumbprint}.pem", b"".join(each.pem for each in (party, *issuers)))
    key = pki.put(folder, f"{party.thumbprint}-key.pem", pki.key_bytes(party.key))
    return {"certificateFile": str(certificate), "privateKeyFile": str(key), "applicationUri": "urn:test:client"}


async def test_every_policy_and_mode_with_both_logins_large_keys_chunks_and_renewals(rig):
    ca, user = pki.authority(), pki.client("Anna", key=pki.rsa_key("user"))
    large = pki.client("Large", ca, key=pki.rsa_key("large", 4096))
    rig.trust(ca)
    rig.users.add("anna", Role.viewer, certificate=user.certificate)
    got = await run_node(
        "policies.js",
        url=rig.url,
        pki=pki_folder(rig.folder),
        password=PASSWORD,
        user={"der": user.der.hex(), "key": pki.key_bytes(user.key).decode()},
        identities=[identity(rig.folder, rig.application), identity(rig.folder, large, ca)],
    )
    assert "BadUserAccessDenied" in got["refused"]
    assert got["unsecured"] == 44
    assert len(got["runs"]) == 6
    for name, results in got["runs"].items():
        assert results == [{"writes": ["Good", "BadUserAccessDenied"], "units": 2500, "losses": 0}] * 2, name


async def test_a_client_that_is_cut_off_loses_no_change(locked):
    server, words = locked.server, iter(range(210, 1000, 10))

    async def outage(step):
        proxy.flowing.clear()
        await locked.move(next(words), next(words))
        proxy.refusing = True
        proxy.cut()
        await eventually(lambda: not server.channels)
        if step == "end the session":
            (session,) = server.sessions.values()
            session.timeout = 0
            await eventually(lambda: not server.sessions)
        await locked.move(next(words), last := next(words))
        proxy.refusing = False
        return last / 10

    async with Proxy(server.endpoints.port) as proxy:
        url, client_identity = f"opc.tcp://127.0.0.1:{proxy.port}", identity(locked.folder, locked.application)
        got = await run_node(
            "reconnect.js", outage, url=url, identity=client_identity, password=PASSWORD, pki=pki_folder(locked.folder)
        )
    assert got["all"] == list(range(20, 29))
    # A transfer may add the present value.
    assert got["banded"] in ([20, 23, 26], [20, 23, 26, 28])


async def test_a_crawl_of_every_family_finds_no_fault(tmp_path):
    async with demo_plant() as buses, running_server(write_site(tmp_path, OPEN_SERVER + buses)) as server:
        devices = dict(server.bridge.devices)

        def having(status):
            points = ((name, d, v) for name, d in devices.items() for v in d.map.served.values())
            return {f"{name}.{v.path}" for name, device, v in points if device.read(v).status is status}

        async def read_through():
            """But for the ECA 71, which takes minutes at the pace that its manual sets."""
            await asyncio.sleep(0.3)
            return all(name.startswith("OldBoilerHouse.") for name in having(Status.BadWaitingForInitialData))

        await eventually(read_through, 60)
        lacking = having(Status.BadNotSupported)
        got = await run_node(
            "crawl.js", url=server.url, identity=identity(tmp_path, pki.client()), pki=pki_folder(tmp_path)
        )
        lacking_now = having(Status.BadNotSupported)
        everything = {f"{name}.{path}" for name, device in devices.items() for path in device.map.served}

    assert got["problems"] == []
    assert got["nulls"] == []
    assert everything - lacking_now <= set(got["variables"])
    assert lacking
    assert (lacking & lacking_now).isdisjoint(got["variables"])
    assert len(got["limits"]) == 12
    assert all(limit > 0 for limit in got["limits"].values())
    assert set(got["nameplates"]) == set(devices)
    for name, plate in got["nameplates"].items():
        assert len(plate) == 9, name
        assert plate["Manufacturer"] == ("Zehnder" if name == "Ventilation" else "Danfoss")
        assert plate["Model"], name
        assert plate["DeviceHealth"] in range(5)
