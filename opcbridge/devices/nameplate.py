"""A device's nameplate, from its map and from the points that the map names."""

from opcbridge.devices.device import Device
from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status


def nameplate(device: Device, field: str) -> Reading:
    """`field` is a key of the map's `nameplate`, or `manufacturer` or `manual`. What is not known is empty."""
    spec = device.map.spec
    fixed = Reading(getattr(spec, field, ""), Status.Good, 0)
    point = device.map.served.get(getattr(spec.nameplate, field, None) or "")
    if point is None:
        return fixed
    reading = device.read(point)
    if reading.value is not None:
        return reading._replace(value=str(reading.value))
    return fixed if fixed.value or reading.status is Status.BadNotSupported else reading
