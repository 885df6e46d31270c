import asyncio
import sys

import pytest

from opcbridge.families.registry import family_names, shipped_map
from opcbridge.maps.schema import PollClass
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import PtyServer
from tests.support.plant import good_value, reading, running_bridge, write, write_site
from tests.support.waiting import eventually

# Each map's unit, a setting, a value for it, and the request that the manual makes of that write.
PLANT = {
    "ecl310": (1, "Circuit1.ComfortRoomSetpoint", 23.5, "06 2BAB 00EB"),
    "comfoair-xl": (3, "TemperatureControl.ComfortTemperature", 19.5, "06 044A 00C3"),
    "ecl220-p266": (5, "Circuit1.HotWaterSetpoint", 52.5, "10 52E5 0002 04 4252 0000"),
    "eca71": (7, "Circuit1.ComfortRoomSetpoint", 24, "06 2BAB 0018"),
    "eim336": (165, "Superheat.Max", 10, "06 0012 0064"),
    "ekd316": (240, "Superheat.Max", 6, "06 0BC6 003C"),
}


def fully_read(device):
    """But for the ECL 310's settings, most of which its application lacks: probing them takes thousands of reads."""
    slots = [
        slot for slot in device.cache.blocks if device.name != "ecl310" or slot.region.poll is not PollClass.setting
    ]
    return slots and all(slot.snapshot for slot in slots)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
async def test_every_family_is_polled_and_written_on_one_serial_line(tmp_path):
    assert sorted({shipped_map(name).spec.family for name in PLANT}) == family_names()
    units = {name: simulated(name, address) for name, (address, *_) in PLANT.items()}
    units["eim336"].pin(64200, 1)
    written = {name: [] for name in PLANT}
    for name, unit in units.items():
        unit.on_request = lambda pdu, _, own=written[name]: pdu[0] > 4 and own.append(pdu)
    listed = ", ".join(f"{name}: {{map: {name}, unit: {unit.address}}}" for name, unit in units.items())

    async with PtyServer(SimulatedLine(units.values())) as line:
        site = f"buses: {{Line: {{serial: {line.path}, baud: 38400, parity: none, devices: {{{listed}}}}}}}"
        async with running_bridge(write_site(tmp_path, site)) as bridge:
            devices = bridge.devices
            # The ECA 71 gives 200 parameters a minute, so its first round takes minutes.
            quick = [device for name, device in devices.items() if name != "eca71"]
            await eventually(lambda: all(map(fully_read, quick)), 100)
            await good_value(devices["eca71"], "Circuit1.Sensors.S1")
            await asyncio.gather(*(write(devices[name], path, value) for name, (_, path, value, _) in PLANT.items()))

            assert written == {name: [bytes.fromhex(request)] for name, (*_, request) in PLANT.items()}
            for device in quick:
                _, path, value, _ = PLANT[device.name]
                assert await good_value(device, path) == value
            assert all(reading(device, "Diagnostics.Online").value for device in devices.values())
            assert bridge.buses["Line"].bus.misses == 0
