"""Decoding a client's request within limits.

asyncua's decoder believes every length and nests without end: five bytes can declare two billion nulls. It has no
hook for limits, so importing this module wraps the functions that its recursion passes through.
"""

import struct
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua import ua_binary

from opcbridge.ua import limits
from opcbridge.ua.faults import Codes, Fault
from opcbridge.ua.space.node import Id, to_id

Decode = Callable[[Any], Any]
_INT32 = struct.Struct("<i")
_STRING_ID = struct.Struct("<BHi")
_REST_OF_READ = struct.Struct("<IiHi")
_OUT_OF_ENUMERATION = {
    ua.TimestampsToReturn: Codes.BadTimestampsToReturnInvalid,
    ua.MonitoringMode: Codes.BadMonitoringModeInvalid,
    ua.BrowseDirection: Codes.BadBrowseDirectionInvalid,
    ua.DataChangeTrigger: Codes.BadMonitoredItemFilterInvalid,
}


class _ForwardBuffer:
    """Replaces asyncua's Buffer, which steps back on a negative length and so could read the same bytes for ever."""

    __slots__ = ("_at", "_data", "_end")

    def __init__(self, data: bytes, at: int, end: int) -> None:
        self._data, self._at, self._end = data, at, end

    def __len__(self) -> int:
        return self._end - self._at

    def read(self, size: int) -> bytes:
        start = self._at
        self._at = end = start + size
        if size < 0 or end > self._end:
            raise Fault(Codes.BadDecodingError)
        return self._data[start:end]

    skip = read

    def copy(self, size: int) -> "_ForwardBuffer":
        return _ForwardBuffer(self._data, self._at, min(self._at + size, self._end))


class _Remaining:
    def __init__(self) -> None:
        self.elements = limits.ELEMENTS_PER_MESSAGE
        self.depth = limits.NESTING


_REMAINING: ContextVar[_Remaining | None] = ContextVar("remaining", default=None)
"""None outside `decode`, where asyncua behaves as it always does."""


@dataclass
class RequestStart:
    """What every request begins with."""

    TypeId: ua.NodeId
    RequestHeader: ua.RequestHeader


class ReadItem(NamedTuple):
    """Replaces ReadValueId in a decoded Read request, because a ReadValueId takes ten times as long to make."""

    node: Id
    attribute: int
    index_range: str | None
    encoding: str | None


def decode(kind: Any, body: bytes) -> Any:
    token = _REMAINING.set(_Remaining())
    try:
        return ua_binary.struct_from_binary(kind, _ForwardBuffer(body, 0, len(body)))
    except Fault:
        raise
    except Exception:
        raise Fault(Codes.BadDecodingError) from None
    finally:
        _REMAINING.reset(token)


def _read_item(data: _ForwardBuffer) -> ReadItem:
    """The usual item, with a string id and no range or encoding, is decoded by a faster path."""
    whole, at = data._data, data._at
    form, namespace, length = _STRING_ID.unpack_from(whole, at)
    if form == 3 and 0 <= length <= data._end - at - _STRING_ID.size - _REST_OF_READ.size:
        end = at + _STRING_ID.size + length
        attribute, range_length, _, encoding_length = _REST_OF_READ.unpack_from(whole, end)
        if range_length in (-1, 0) and encoding_length in (-1, 0):
            data._at = end + _REST_OF_READ.size
            return ReadItem(
                (namespace, whole[end - length : end].decode(errors="surrogateescape")), attribute, None, None
            )
    item = ua_binary.struct_from_binary(ua.ReadValueId, data)
    return ReadItem(to_id(item.NodeId), item.AttributeId, item.IndexRange, item.DataEncoding.Name)


def _reads(decode_array: Decode) -> Decode:
    def quick(data: Any) -> Any:
        if not isinstance(data, _ForwardBuffer):
            return decode_array(data)
        return [_read_item(data) for _ in range(_INT32.unpack(data.read(4))[0])]

    return quick


def _counted(decode_array: Decode) -> Decode:
    def guarded(data: Any) -> Any:
        if remaining := _REMAINING.get():
            length = _INT32.unpack(data.copy(4).read(4))[0]
            remaining.elements -= max(length, 0)
            if length > limits.ARRAY_LENGTH or remaining.elements < 0:
                raise Fault(Codes.BadEncodingLimitsExceeded)
        return decode_array(data)

    return guarded


def _nested(decode_value: Decode) -> Decode:
    def guarded(data: Any) -> Any:
        if (remaining := _REMAINING.get()) is None:
            return decode_value(data)
        remaining.depth -= 1
        if remaining.depth < 0:
            raise Fault(Codes.BadEncodingLimitsExceeded)
        value = decode_value(data)
        remaining.depth += 1
        return value

    return guarded


def _enumerated(kind: Any, decode_value: Decode) -> Decode:
    def guarded(data: Any) -> Any:
        try:
            return decode_value(data)
        except ValueError:
            if _REMAINING.get():
                raise Fault(_OUT_OF_ENUMERATION[kind]) from None
            raise

    return guarded if kind in _OUT_OF_ENUMERATION else decode_value


def _array_decoder(create: Callable[[Any], Decode], kind: Any) -> Decode:
    return _counted(_reads(create(kind)) if kind is ua.ReadValueId else create(kind))


def _install() -> None:
    create_enum = ua_binary.create_enum_deserializer
    ua_binary.create_enum_deserializer = lambda kind: _enumerated(kind, create_enum(kind))
    for name in ("_create_list_deserializer", "_create_uatype_array_deserializer"):
        create = getattr(ua_binary, name).__wrapped__
        setattr(ua_binary, name, cache(partial(_array_decoder, create)))
    for name in ("variant_from_binary", "extensionobject_from_binary"):
        setattr(ua_binary, name, _nested(getattr(ua_binary, name)))
    # No variable here is a matrix, so a client's is left flat and not padded out to the size that it claims.
    reshape = ua_binary._reshape
    ua_binary._reshape = lambda flat, dimensions: flat if _REMAINING.get() else reshape(flat, dimensions)
    for name in ("_create_uatype_deserializer", "_create_type_deserializer", "_create_dataclass_deserializer"):
        getattr(ua_binary, name).cache_clear()


_install()
