from datetime import UTC, datetime, timedelta

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import extensionobject_from_binary, extensionobject_to_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status
from opcbridge.maps.variable import DataType
from opcbridge.ua.subscriptions.packing import data_change, packer, ticks

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECONDS = st.integers(1, 4_000_000_000 * 10**6)
OTHERS = {
    "Boolean": st.booleans(),
    "Double": st.floats(allow_nan=False),
    "String": st.text(),
    "DateTime": st.datetimes(datetime(1700, 1, 1), datetime(9000, 1, 1), timezones=st.just(UTC)),
}


@st.composite
def changes(draw):
    """One notification as we pack it, and as asyncua's dataclasses hold it."""
    kind, stamps = draw(st.sampled_from(DataType)), draw(st.sampled_from(["Source", "Server", "Both", "Neither"]))
    status = draw(st.just(Status.Good) | st.sampled_from(Status)) | draw(st.sampled_from([0, 0, 0x480]))
    value = None if status >> 31 else draw(OTHERS[kind] if kind in OTHERS else st.integers(*kind.bounds))
    handle, source, server = draw(st.integers(0, 2**32 - 1)), draw(st.just(0) | MICROSECONDS), draw(MICROSECONDS)
    expected = ua.DataValue(
        ua.Variant() if value is None else ua.Variant(value, ua.VariantType[kind]),
        ua.StatusCode(status),
        EPOCH + timedelta(microseconds=source) if source and stamps in ("Source", "Both") else None,
        EPOCH + timedelta(microseconds=server) if stamps in ("Server", "Both") else None,
    )
    pack = packer(kind, ua.TimestampsToReturn[stamps].value)
    packed = pack(handle, Reading(value, status, source / 1e6), ticks(server / 1e6))
    return packed, ua.MonitoredItemNotification(handle, expected)


def over_the_wire(notification):
    data = Buffer(extensionobject_to_binary(notification))
    decoded = extensionobject_from_binary(data)
    assert len(data) == 0
    return decoded


@settings(max_examples=200)
@given(st.lists(changes(), max_size=5))
def test_packed_bytes_decode_to_what_asyncuas_encoder_gives(pairs):
    ours = data_change([packed for packed, _ in pairs])
    assert over_the_wire(ours) == over_the_wire(ua.DataChangeNotification([expected for _, expected in pairs]))
