import math
import struct
import tempfile
from datetime import UTC
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcbridge.families.registry import own_map
from opcbridge.inputs.problems import InputError
from opcbridge.maps.formats import Moment
from opcbridge.maps.status import Status
from opcbridge.simulator.unit import SimulatedUnit
from tests.support.plant import good_value, reading, running_device
from tests.support.waiting import eventually

INTEGERS = {"int16": 16, "uint16": 16, "int32": 32, "uint32": 32, "int64": 64, "uint64": 64}
FLOATS = {"float32": ">f", "float64": ">d"}
ABSENT = Status.BadOutOfService


def load(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.yaml")
        path.write_text(text, "utf-8")
        return own_map(path)


def decoder(keys):
    codec = load(f"points:\n  Value: {{register: 1, {keys}}}\n").native["Value"].sources[0].codec
    return lambda data: codec.decode(data, Moment(0, UTC))


def on_the_wire(pattern, bits, word_order, byte_order):
    words = [(pattern >> shift & 0xFFFF).to_bytes(2, byte_order) for shift in range(0, bits, 16)]
    return b"".join(words if word_order == "little" else words[::-1])


ORDERS = st.sampled_from(["big", "little"])


@settings(deadline=None)
@given(st.sampled_from(list(INTEGERS)), ORDERS, ORDERS, st.sampled_from(["1", "0.1"]), st.data())
def test_an_integer_sentinel_matches_its_own_bits_and_no_others_in_every_spelling(kind, words, order, scale, data):
    bits = INTEGERS[kind]
    size = 1 << bits
    pattern = data.draw(st.sampled_from([size - 1, size - 2, size // 2, size // 2 - 1]) | st.integers(0, size - 1))
    signed = pattern - size if pattern >= size // 2 else pattern
    spelling = data.draw(st.sampled_from([str(pattern), str(signed), f"{signed}.0", hex(pattern), f"0X{pattern:X}"]))
    decode = decoder(
        f"type: {kind}, scale: {scale}, word_order: {words}, byte_order: {order}, "
        f"sentinels: {{{spelling}: out_of_service}}"
    )
    assert decode(on_the_wire(pattern, bits, words, order)) is ABSENT
    for other in [(pattern + 1) % size, (pattern - 1) % size, *(pattern ^ 1 << bit for bit in range(bits))]:
        assert not isinstance(decode(on_the_wire(other, bits, words, order)), Status)


@settings(deadline=None)
@given(st.sampled_from(list(FLOATS)), ORDERS, ORDERS, st.data())
def test_a_hexadecimal_sentinel_of_a_float_is_its_bit_pattern(kind, words, order, data):
    bits = int(kind[-2:])
    pattern = data.draw(st.just((1 << bits) - 1) | st.integers(0, (1 << bits) - 1))
    decode = decoder(
        f"type: {kind}, word_order: {words}, byte_order: {order}, "
        f"sentinels: {{0x{pattern:0{bits // 4}X}: out_of_service}}"
    )
    assert decode(on_the_wire(pattern, bits, words, order)) is ABSENT
    assert decode(on_the_wire(pattern ^ 1, bits, words, order)) is not ABSENT


@settings(deadline=None)
@given(st.sampled_from(list(FLOATS)), st.floats(-3e38, 3e38))
def test_a_decimal_sentinel_of_a_float_is_the_nearest_float(kind, value):
    decode = decoder(f"type: {kind}, sentinels: {{{value!r}: out_of_service}}")
    assert decode(struct.pack(FLOATS[kind], value)) is ABSENT
    assert decode(struct.pack(FLOATS[kind], -math.copysign(1, value))) == -math.copysign(1, value)


@pytest.mark.parametrize(
    ("keys", "sentinel", "wire"),
    [
        ("type: float32", "3.402823466e38", "7f7fffff"),
        ("type: float32", "0", "80000000"),
        ("type: int16", "−32768", "8000"),
        ("type: int16, bits: [8, 15]", "0xFF", "ff12"),
        ("bits: [4, 7]", "-1", "00f0"),
        ("format: epoch", "-1", "ffffffff"),
        ("type: int16, format: version", "0xFFFF", "ffff"),
        ("format: ip_address", "0x00FF00FF00FF00FF", "00ff00ff00ff00ff"),
    ],
)
def test_sentinels_of_fields_formats_and_extreme_floats(keys, sentinel, wire):
    assert decoder(f"{keys}, sentinels: {{{sentinel}: out_of_service}}")(bytes.fromhex(wire)) is ABSENT


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sentinels: {0x10000: out_of_service}", "0x10000 does not fit in 16 bits"),
        ("type: uint64, sentinels: {0x10000000000000000: out_of_service}", "does not fit in 64 bits"),
        ("type: float32, sentinels: {0xFFFF: out_of_service}", "0xFFFF must have 8 digits"),
        ("type: string, length: 2, sentinels: {0x0: out_of_service}", "a string has no raw number"),
        ("sentinels: {7FFFh: out_of_service}", "like 0x7FFF"),
        ("sentinels: {0xZZ: out_of_service}", '"0xZZ" is not a number'),
        ("sentinels: {-1: out_of_service, 0xFFFF: sensor_failure}", "0xFFFF is the same raw value"),
    ],
)
def test_a_sentinel_that_could_never_match_is_reported_with_its_line(keys, message):
    with pytest.raises(InputError) as error:
        decoder(keys)
    assert "map.yaml:2: " in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize("sentinel", ["65536", "-32769", "3276.7", "1e39"])
def test_a_map_with_a_decimal_sentinel_that_can_never_match_still_loads(sentinel):
    assert decoder(f"sentinels: {{{sentinel}: out_of_service}}")(bytes(2)) == 0


def test_sentinels_in_defaults_apply_to_the_points_that_can_hold_them():
    points = load(
        "defaults: {sentinels: {0xFFFFFFFF: out_of_service}}\n"
        "points: {Wide: {register: 1, type: int32}, Narrow: {register: 3}, Id: {register: 4, type: string, length: 2}}"
    ).native
    decoded = [
        (codec := point.sources[0].codec).decode(b"\xff\xff" * codec.count, Moment(0, UTC)) for point in points.values()
    ]
    assert decoded[:2] == [ABSENT, 65535]


async def test_a_64_bit_sentinel_is_bad_and_its_neighbour_is_a_count(tmp_path):
    unit = SimulatedUnit()
    unit.registers = dict.fromkeys(range(1, 5), 0xFFFF)
    meter = "points: {Energy: {register: 1, type: uint64, sentinels: {18446744073709551615: out_of_service}}}"
    async with running_device(tmp_path, unit, "map: meter.yaml", meter=meter) as device:
        await eventually(lambda: reading(device, "Energy").status is ABSENT)
        unit.registers[4] = 0xFFFE
        assert await good_value(device, "Energy") == 2**64 - 2
