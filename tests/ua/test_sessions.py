import asyncio

from asyncua import ua

from opcbridge.maps.variable import Role
from opcbridge.security.trust import TrustStore
from tests.security import pki
from tests.support.waiting import eventually
from tests.ua.wire import PASSWORD, SIGN, monitoring, names, refusal

SUMMARY = ua.ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary


async def ended(wire):
    async def gone():
        try:
            await wire.read("Meter.Fixed")
        except ua.uaerrors.BadSessionIdInvalid:
            return True

    await eventually(gone)


async def test_nobody_gets_in_without_a_users_password(locked):
    wire = await locked.channel(locked.application)
    await wire.create_session()
    assert await refusal(wire.activate()) == "BadIdentityTokenRejected"
    assert await refusal(wire.activate(UserIdentityToken=None)) == "BadIdentityTokenRejected"
    assert await refusal(wire.activate("admin", "anything")) == "BadUserAccessDenied"
    assert await refusal(wire.activate("engineer", "wrong")) == "BadUserAccessDenied"
    assert await refusal(wire.activate("engineer", "")) == "BadUserAccessDenied"
    assert await refusal(wire.activate(UserIdentityToken=ua.IssuedIdentityToken())) == "BadIdentityTokenInvalid"
    assert await refusal(wire.read("Meter.Fixed")) == "BadSessionNotActivated"
    await wire.activate("engineer")
    summary = await wire.value(SUMMARY)
    assert (summary.CurrentSessionCount, summary.SecurityRejectedSessionCount) == (1, 6)


async def test_a_password_must_be_encrypted_with_this_sessions_nonce(rig):
    for party in (None, rig.application):
        first, second = await rig.channel(party), await rig.channel(party)
        await first.create_session()
        await second.create_session()
        plain = ua.UserNameIdentityToken("", "engineer", PASSWORD.encode())
        recorded = first.password_token("engineer")
        assert await refusal(first.activate(UserIdentityToken=plain)) == "BadIdentityTokenInvalid"
        await first.activate(UserIdentityToken=recorded)
        for wire in (first, second):
            assert await refusal(wire.activate(UserIdentityToken=recorded)) == "BadIdentityTokenInvalid"


async def test_a_session_is_bound_to_the_channels_certificate(locked):
    locked.trust(other := pki.client("Other"))
    wire = await locked.channel(locked.application)
    for certificate in (None, other.der):
        assert await refusal(wire.create_session(ClientCertificate=certificate)) == "BadSecurityChecksFailed"
    assert await refusal(wire.create_session(uri="urn:someone:else")) == "BadCertificateUriInvalid"
    assert await refusal(wire.create_session(ClientNonce=b"short")) == "BadNonceInvalid"
    await wire.create_session()
    unsigned = wire.activate("viewer", ClientSignature=ua.SignatureData())
    assert await refusal(unsigned) == "BadApplicationSignatureInvalid"


async def test_tokens_cannot_be_guessed_from_one_another(rig):
    wire = await rig.channel()
    first, second = [(await wire.create_session()).AuthenticationToken.Identifier for _ in range(2)]
    assert len(first) == 32
    assert sum(a != b for a, b in zip(first, second, strict=True)) > 20


async def test_only_its_owner_moves_a_session_to_a_new_channel(rig):
    rig.trust(other := pki.client("Other"))
    owner = await rig.client("operator")
    await owner.subscribe(interval=60_000)
    waiting = owner.publish()
    for channel, user, expected in (
        (rig.channel(other), "operator", "BadSecurityChecksFailed"),
        (rig.channel(rig.application, mode=SIGN), "operator", "BadSecurityChecksFailed"),
        (rig.channel(rig.application), "viewer", "BadUserAccessDenied"),
        (rig.channel(rig.application), None, "BadUserAccessDenied"),
    ):
        thief = (await channel).adopt(owner)
        assert await refusal(thief.activate(user)) == expected
        assert await refusal(thief.send("CloseSession")) == "BadSecureChannelIdInvalid"
    assert await owner.value("Meter.Fixed") == 44

    moved = (await rig.channel(rig.application)).adopt(owner)
    await moved.activate("operator")
    assert await moved.write("Meter.Count", 1) == "Good"
    assert await refusal(waiting) == await refusal(owner.read("Meter.Fixed")) == "BadSecureChannelIdInvalid"


async def test_nobody_touches_anothers_subscription(rig):
    owner, other = await rig.client("viewer"), await rig.client("engineer")
    subscription_id = await owner.subscribe()
    await owner.monitor(subscription_id, monitoring("Meter.Level"))
    number = (await owner.publish()).NotificationMessage.SequenceNumber
    for service in ("ModifySubscription", "Republish", "SetMonitoringMode", "SetTriggering"):
        assert await refusal(other.send(service, SubscriptionId=subscription_id)) == "BadSubscriptionIdInvalid"
    for verb in ("Create", "Modify", "Delete"):
        assert (
            await refusal(other.send(f"{verb}MonitoredItems", SubscriptionId=subscription_id))
            == "BadSubscriptionIdInvalid"
        )
    assert names(await other.send("DeleteSubscriptions", SubscriptionIds=[subscription_id])) == [
        "BadSubscriptionIdInvalid"
    ]
    assert names((await other.send("SetPublishingMode", SubscriptionIds=[subscription_id])).Results) == [
        "BadSubscriptionIdInvalid"
    ]
    for thief in (other, await rig.client()):
        assert names((await thief.send("TransferSubscriptions", SubscriptionIds=[subscription_id])).Results) == [
            "BadUserAccessDenied"
        ]
    await other.subscribe()
    assert names((await other.publish((subscription_id, number))).Results) == ["BadSubscriptionIdInvalid"]
    listed = await other.call(
        2253, ua.ObjectIds.Server_GetMonitoredItems, ua.Variant(subscription_id, ua.VariantType.UInt32)
    )
    assert listed.StatusCode.name == "BadUserAccessDenied"

    await rig.move(201)
    assert await owner.values() == [20.1]
    await owner.send("Republish", SubscriptionId=subscription_id, RetransmitSequenceNumber=number)


async def test_an_anonymous_client_takes_over_only_what_its_own_application_has_left(rig):
    owner, heir = await rig.client(), await rig.client()
    stranger = await rig.client(uri="urn:someone:else")
    subscription_id = await owner.subscribe()

    async def transfer(wire):
        return names((await wire.send("TransferSubscriptions", SubscriptionIds=[subscription_id])).Results)[0]

    assert await transfer(heir) == "BadUserAccessDenied"
    await owner.send("CloseSession", DeleteSubscriptions=False)
    assert [await transfer(stranger), await transfer(heir)] == ["BadUserAccessDenied", "Good"]


async def test_a_user_certificate_carries_its_role_until_it_is_revoked(locked):
    ca, store = pki.authority(), TrustStore(locked.folder / "certs")
    anna, bo = (pki.client(name, ca, key=pki.rsa_key("user")) for name in ("Anna", "Bo"))
    locked.trust(ca, "issuers")
    assert await refusal(locked.client(anna)) == "BadUserAccessDenied"
    locked.users.add("anna", Role.operator, certificate=anna.certificate)
    locked.users.add("bo", Role.viewer, certificate=bo.certificate)
    assert await refusal(locked.client(pki.Party(anna.certificate, pki.rsa_key("other")))) == "BadUserSignatureInvalid"
    first, second = await locked.client(anna), await locked.client(bo)
    assert [await wire.write("Meter.Count", 1) for wire in (first, second)] == ["Good", "BadUserAccessDenied"]

    store.revoke(str(pki.put(locked.folder, "anna.der", anna.der)))
    await ended(first)
    assert await second.value("Meter.Count") == 1
    store.trust(str(pki.put(locked.folder, "list.crl", ca.crl(bo))))
    await ended(second)
    assert [await refusal(locked.client(user)) for user in (anna, bo)] == ["BadUserAccessDenied"] * 2


async def test_a_removed_user_cannot_write_once_more(locked):
    wire = await locked.client("operator")
    locked.users.remove("operator")
    assert await refusal(wire.write("Meter.Count", 1)) == "BadSessionIdInvalid"
    assert locked.meter.written == []


async def test_guessing_is_slowed_and_holds_up_nobody_else(locked):
    guesser, other = await locked.channel(locked.application), await locked.client("viewer")
    await guesser.create_session()
    pauses, release = [], asyncio.Event()

    async def sleep(seconds):
        pauses.append(seconds)
        await release.wait()
        await asyncio.sleep(seconds)

    throttle = locked.server.users._throttle
    throttle._sleep, clock, throttle._clock = sleep, throttle._clock, lambda: 0
    for _ in range(3):
        assert await refusal(guesser.activate("engineer", "wrong")) == "BadUserAccessDenied"
    fourth = asyncio.ensure_future(guesser.activate("engineer"))
    await eventually(lambda: pauses)
    assert await other.value("Meter.Fixed") == 44
    await locked.client("operator")
    assert not fourth.done()
    start = clock()
    throttle._clock = lambda: clock() - start
    release.set()
    await fourth


async def test_a_silent_session_times_out_and_a_closed_one_answers_its_waiting_requests(rig):
    silent, closing = await rig.client(RequestedSessionTimeout=1), await rig.client()
    await closing.subscribe(interval=60_000)
    cancelled = closing.publish()
    assert (await closing.send("Cancel", RequestHandle=closing._request_handle)).CancelCount == 1
    assert await refusal(cancelled) == "BadRequestCancelledByClient"
    waiting = closing.publish()
    await closing.send("CloseSession", DeleteSubscriptions=True)
    assert await refusal(waiting) == "BadSessionClosed"
    await eventually(lambda: not rig.server.sessions)
    assert await refusal(silent.read("Meter.Fixed")) == "BadSessionIdInvalid"
    assert not rig.server.publisher.subscriptions
