"""A real bridge on faulty lines. The tests of this folder shorten none of the product's waits."""

import contextlib
from collections import defaultdict

from tests.support.fake_line import FakeLine, FakeUnit
from tests.support.plant import reading, running_bridge, write_site
from tests.support.waiting import eventually

NO_HISTORY = "history: {enabled: false}\n"


def map_of(*addresses, access="r"):
    """A point named R and its address on each of these wire addresses."""
    points = "".join(f"  R{at}: {{register: {at}, access: {access}, poll: live}}\n" for at in addresses)
    return f"manufacturer: Example\nmodel: Meter\nfirst_register: 0\npoints:\n{points}"


def unit_with(*addresses, unit=1):
    """Each register holds a number that tells its unit and its address."""
    return FakeUnit({at: 1000 * unit + at for at in addresses})


def link_of(line, host="127.0.0.1"):
    return f"serial: {line.path}, parity: none" if line.path else f"{line.kind}: '{host}:{line.port}'"


def site_text(buses, live="1s"):
    """`buses` is each name with its keys and its devices, like {"Line": ("tcp: ...", {"Meter": "map: ..."})}."""
    text = f"{NO_HISTORY}poll: {{live: {live}}}\nbuses:\n"
    for name, (keys, devices) in buses.items():
        listed = ", ".join(f"{device}: {{{settings}}}" for device, settings in devices.items())
        text += f"  {name}: {{{keys}, devices: {{{listed}}}}}\n"
    return text


class Witness:
    """Every reading that a bridge announces, also across reloads, by `Device.Path`."""

    def __init__(self, bridge):
        self.seen = defaultdict(list)
        for equipment in bridge.equipment.values():
            self._follow(equipment)
        bridge.on_added.append(self._follow)

    def untrue(self, **units):
        """The Good values that their registers do not hold. `units` gives each device's unit."""
        return [
            (name, seen.value)
            for name, readings in self.seen.items()
            for device, _, address in [name.partition(".R")]
            for seen in readings
            if device in units and seen.good and seen.value != 1000 * units[device] + int(address)
        ]

    def _follow(self, equipment):
        equipment.listeners.append(self._note)

    def _note(self, equipment, changes):
        for variable, changed in changes:
            self.seen[f"{equipment.name}.{variable.path}"].append(changed)


@contextlib.asynccontextmanager
async def meter_on(folder, kind, unit, meter, usual=None, live="1s"):
    """The line, the device Meter on unit 1 of it, and a Witness."""
    async with FakeLine(kind, {1: unit}, folder) as line:
        line.usual = usual or line.usual
        text = site_text({"Line": (link_of(line), {"Meter": "map: meter.yaml, unit: 1"})}, live)
        async with running_bridge(write_site(folder, text, meter=meter)) as bridge:
            yield line, bridge.devices["Meter"], Witness(bridge)


async def all_good(device, *addresses, timeout=20):
    await eventually(lambda: all(reading(device, f"R{at}").good for at in addresses), timeout)


def last_error(equipment):
    return reading(equipment, "Diagnostics.LastError").value
