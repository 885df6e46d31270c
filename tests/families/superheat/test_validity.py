"""Registers that say that another holds no measurement. The poll periods are the defaults."""

import pytest

from opcbridge.maps.status import Status
from opcbridge.simulator.superheat.eim336 import ADDRESSING, Eim336
from tests.support.plant import running_device
from tests.support.validity import fresh

OUT, FAILED = Status.BadOutOfService, Status.BadSensorFailure
NAMES = ("EvaporatingPressure", "EvaporatingTemperature", "S2Temperature", "S4Temperature", "Superheat")


@pytest.mark.parametrize("modicon", [0, 1])
@pytest.mark.parametrize(
    ("flags", "withheld"),
    [
        ({}, {}),
        ({20002: 1}, {"S2Temperature": FAILED, "Superheat": FAILED}),
        ({3100: 0x22}, {"S2Temperature": FAILED, "Superheat": FAILED}),
        ({20005: 1}, {"EvaporatingPressure": FAILED, "EvaporatingTemperature": FAILED, "Superheat": FAILED}),
        ({20006: 1}, {"EvaporatingTemperature": OUT, "Superheat": OUT}),
        ({20004: 1}, {"S4Temperature": FAILED}),
        ({64100: 1, 20004: 1}, {"S4Temperature": OUT}),
    ],
)
async def test_each_flag_alone_withholds_the_readings_that_rest_on_it(tmp_path, modicon, flags, withheld):
    unit = Eim336()
    for pnu, value in {ADDRESSING: modicon, 3100: 2, **flags}.items():
        unit.pin(pnu, value)
    async with running_device(tmp_path, unit, "map: eim336", head="", timeout="2s") as device:
        outcomes = await fresh(device, *(f"Readings.{name}" for name in NAMES))
    assert {name: one for name, one in zip(NAMES, outcomes, strict=True) if isinstance(one, Status)} == withheld
