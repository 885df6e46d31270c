"""Registers that say that another holds no measurement. The poll periods are the defaults."""

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.comfoair.air_handler import ComfoAir
from tests.support.plant import running_device
from tests.support.validity import fresh

OUT = Status.BadOutOfService


@pytest.mark.parametrize(("sensor", "other", "function"), [(6, 7, 5001), (7, 6, 5002)])
async def test_a_spare_input_is_no_temperature_while_it_is_a_contact_or_empty(tmp_path, sensor, other, function):
    unit, paths = ComfoAir(), (f"Actual.Temperature{sensor}", f"Actual.Temperature{other}")
    unit.hold_spare_sensor(other, 4.5)
    states = [(0, 0, OUT), (0, 12.5, 12.5), (1, 0, 0), (2, 12.5, 12.5), (3, 12.5, OUT), (4, 12.5, OUT)]
    async with running_device(tmp_path, unit, "map: comfoair-xl", head="", timeout="2s") as device:
        for code, celsius, expected in states:
            unit.write(function, [code])
            unit.hold_spare_sensor(sensor, celsius)
            assert await fresh(device, *paths) == [expected, 4.5], code
