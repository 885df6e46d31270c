import pytest

from opcbridge.maps.status import Refused, Status
from opcbridge.simulator.unit import SimulatedUnit
from tests.support.plant import reading, running_device, write
from tests.support.waiting import eventually

SPARSE = """\
limits: {max_read: 17, registers_per_minute: 200}
points:
  Live: {register: 1, repeat: {count: 34, step: 1}}
  Setting: {register: 101, scale: 0.1, range: [0.05, 0.35], access: rw, repeat: {count: 17, step: 1}}
"""


def sparse_unit():
    unit = SimulatedUnit()
    unit.registers = {1: 7, 105: 1, 106: 2}
    return unit


async def test_a_point_is_served_long_before_its_block_has_been_probed(tmp_path):
    unit = sparse_unit()
    async with running_device(tmp_path, unit, "map: own.yaml", own=SPARSE) as device:
        await write(device, "Setting5", 0.3)

        async def read(path):
            await device.refresh([device.catalog.variables[path]], 0)
            return reading(device, path).value

        assert await eventually(lambda: read("Setting5")) == 0.3
        assert await eventually(lambda: read("Setting6")) == 0.2
        assert reading(device, "Setting7").status is Status.BadWaitingForInitialData
        unit.silent = True
        for _ in range(3):
            device.presence.missed("no reply")
        assert reading(device, "Setting5").status is Status.BadNoCommunication


async def test_a_value_that_would_be_rounded_past_the_limit_is_not_written(tmp_path):
    unit = sparse_unit()
    async with running_device(tmp_path, unit, "map: own.yaml", own=SPARSE) as device:
        with pytest.raises(Refused, match=r"written as 0\.4"):
            await write(device, "Setting5", 0.35)
    assert unit.registers[105] == 1
