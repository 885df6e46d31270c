"""The installed command: its first start, and the users, certs and audit commands while it runs."""

import asyncio
import json
import sys
from itertools import groupby

from cryptography import x509

from tests.security import pki
from tests.support.plant import Process, opcbridge
from tests.support.waiting import eventually
from tests.ua.rig import RELOAD
from tests.ua.wire import PASSWORD, refusal


async def command(rig, words, *arguments, stdin="", status=0):
    done = await opcbridge(*words.split(), rig.site, *arguments, stdin=stdin)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    return done.stdout + done.stderr


async def test_from_the_first_start_to_a_revoked_client_and_a_kill(bare_rig):
    rig, server_certs, second = bare_rig, bare_rig.folder / "certs" / "own", "second-Secret"
    await rig.lay_out("")
    process = await rig.exits.enter_async_context(Process("run", rig.site))
    rig.url, rig.server_der = process.url, (server_certs / "certificate.der").read_bytes()
    await eventually(lambda: "opcbridge certs trust" in process.log)
    assert "opcbridge users add" in process.log
    assert "WARNING" not in process.log
    assert sys.platform == "win32" or (server_certs / "private-key.pem").stat().st_mode & 0o777 == 0o600

    assert await refusal(rig.client("anna")) == "BadSecurityChecksFailed"
    (rejected,) = (rig.folder / "certs" / "rejected").iterdir()
    listed, *_ = await asyncio.gather(
        command(rig, "certs list", "--json"),
        command(rig, "users add", "anna", "--role", "operator", "--password-stdin", stdin=f"{PASSWORD}\n"),
    )
    assert {info["state"]: info["thumbprint"] for info in json.loads(listed)}["rejected"] == rig.application.thumbprint
    await command(rig, "certs trust", rejected)
    wire = await rig.client("anna")
    assert await wire.value("Meter.Level") == 20
    assert [await wire.write("Meter.Level", value) for value in (21.5, 999)] == ["Good", "BadOutOfRange"]
    assert (await wire.call(*RELOAD)).StatusCode.name == "BadUserAccessDenied"

    await command(rig, "users passwd", "anna", "--password-stdin", stdin=second)
    assert await refusal(wire.write("Meter.Level", 1)) == "BadSessionIdInvalid"
    assert await refusal(rig.client("anna")) == "BadUserAccessDenied"
    wire = await (await rig.channel(rig.application)).log_in("anna", second)
    _, users = await asyncio.gather(
        command(rig, "certs revoke", rig.application.thumbprint[:12]), command(rig, "users list")
    )
    assert users.split() == ["Name", "Role", "anna", "operator"]
    await wire.dropped()
    assert await refusal(rig.client("anna")) == "BadSecurityChecksFailed"

    rig.trust(other := pki.client("Other"))
    wire = await (await rig.channel(other)).log_in("anna", second)
    assert await wire.write("Meter.Level", 22) == "Good"
    await process.kill()

    as_json, text, *_ = await asyncio.gather(
        command(rig, "audit", "--json", "--since", "1h"),
        command(rig, "audit", "--user", "anna"),
        command(rig, "users remove", "anna"),
    )
    records = [json.loads(line) for line in as_json.splitlines()]
    rows = (tuple(r[key] for key in ("kind", "user", "target", "old", "new", "result")) for r in records)
    assert [row for row, _ in groupby(rows)] == [
        ("login", "", "", None, None, "BadCertificateUntrusted"),
        ("login", "anna", "", None, None, "Good"),
        ("write", "anna", "Meter.Level", 20, 21.5, "Good"),
        ("write", "anna", "Meter.Level", 21.5, 999, "BadOutOfRange"),
        ("call", "anna", RELOAD[1], None, [], "BadUserAccessDenied"),
        ("write", "", "", None, None, "BadSessionIdInvalid"),
        ("login", "anna", "", None, None, "BadUserAccessDenied"),
        ("login", "anna", "", None, None, "Good"),
        ("login", "", "", None, None, "BadCertificateRevoked"),
        ("login", "anna", "", None, None, "Good"),
        ("write", "anna", "Meter.Level", 21.5, 22, "Good"),
    ]
    assert "anna at 127.0.0.1 (Wire)  write Meter.Level 20.0 -> 21.5  Good" in text
    assert len(text.splitlines()) == 8
    assert 'no user named "anna"' in await command(rig, "users remove", "anna", status=1)
    stored = b"".join(path.read_bytes() for path in (rig.folder / "state").rglob("*") if path.is_file())
    for secret in (PASSWORD, second):
        assert secret.encode() not in stored + (process.log + as_json).encode()


async def test_weak_settings_and_an_expiring_certificate_are_warned_of_and_renewal_names_the_host(bare_rig):
    rig, old = bare_rig, pki.client("Server", days=(-300, 10), uri="urn:plant:bridge")
    pki.put(rig.folder / "certs" / "own", "mine.pem", old.pem + pki.key_bytes(old.key)).chmod(0o600)
    await rig.lay_out("security: [none, sign], anonymous: viewer, advertise: 'plant.example:14840'")
    process = await rig.exits.enter_async_context(Process("run", rig.site))
    for words in ("none is on", "sign is on", "anonymous access is on", "expires on", "does not name plant.example"):
        await eventually(lambda words=words: any(words in s and "WARNING" in s for s in process.log.splitlines()))
    assert process.url == "opc.tcp://plant.example:14840"

    assert "Restart the bridge" in await command(rig, "certs renew")
    new = x509.load_der_x509_certificate((rig.folder / "certs" / "own" / "certificate.der").read_bytes())
    names = new.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert {"plant.example", "urn:plant:bridge"} <= {name.value for name in names}
