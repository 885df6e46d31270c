import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcbridge.maps.status import Status
from opcbridge.simulator.unit import SimulatedUnit
from tests.families.ecl310.rig import Controller, bridged
from tests.families.properties import check_property
from tests.support.plant import call, reading
from tests.support.refusals import refused_call

TIMES = [half // 2 * 100 + half % 2 * 30 for half in range(49)]
days = st.lists(st.sampled_from(TIMES), min_size=6, max_size=6).map(sorted)


class Stubborn(SimulatedUnit):
    """Another reading of rule 5: the written time gives way to its neighbours."""

    def write(self, first, words):
        self.registers[first] = min(
            max(words[0], self.registers.get(first - 1, 0)), self.registers.get(first + 1, 2400)
        )


async def test_the_manuals_tuesday_example_byte_for_byte(tmp_path):
    unit, sent = Controller(), []
    unit.put(3120, 630, 900, 1200, 1300, 2400, 2400)
    async with bridged(tmp_path, unit, "Schedule1", link="rtu_over_tcp") as (device, _):
        unit.on_request = lambda pdu, reply: pdu[0] == 6 and sent.append(pdu.hex(" "))
        for _ in range(2):
            await call(device, "SetDaySchedule", 1, 2, "06:30-08:00, 16:30-22:00")
        assert reading(device, "Schedule1.Tuesday.Periods").value == "06:30-08:00, 16:30-22:00"
    assert sent == [
        "06 0c 2f 02 76",
        "06 0c 30 03 20",
        "06 0c 31 06 5e",
        "06 0c 32 08 98",
        "06 0c 33 09 60",
        "06 0c 34 09 60",
    ]


@pytest.mark.parametrize("kind", [Controller, Stubborn])
async def test_any_day_can_follow_any_other(tmp_path, kind):
    unit = kind()
    unit.registers.update(dict.fromkeys(range(3270, 3276), 2400))
    async with bridged(tmp_path, unit) as (device, writes):

        async def change(old, new):
            used = [(start, stop) for start, stop in zip(new[::2], new[1::2], strict=True) if start < stop]
            text = ", ".join("-".join(f"{time // 100}:{time % 100:02d}" for time in period) for period in used)
            unit.registers.update(enumerate(old, 3270))
            writes.clear()
            await call(device, "SetDaySchedule", 2, 7, text)
            assert unit.read(3270, 6) == [*sum(used, ()), *[2400] * 6][:6]
            assert all(write[0] in range(3270, 3276) and (write[1] or write[0] == 3270) for write in writes), writes

        @settings(max_examples=80)
        @given(days, days)
        def test(run, old, new):
            run(change(old, new))

        await check_property(test)


async def test_a_week_writes_only_the_days_that_differ(tmp_path):
    unit, factory = Controller(), "06:00-09:00, 09:00-16:00, 16:00-23:00"
    async with bridged(tmp_path, unit) as (device, writes):
        await call(device, "SetWeekSchedule", 2, *[factory] * 5, "00:00-24:00", "")
        assert [pnu for pnu, _ in writes] == [*range(3260, 3266), *range(3270, 3276)]
        assert unit.words(3260, 6) + unit.words(3270, 6) == [0] + [2400] * 11


async def test_a_week_that_fails_on_one_day_is_put_back(tmp_path):
    unit = Controller()
    before, write = unit.words(3110, 6), unit.write
    unit.write = lambda first, words: None if first == 3131 else write(first, words)
    async with bridged(tmp_path, unit) as (device, _):
        refused = await refused_call(device, "SetWeekSchedule", 1, *["07:00-10:00"] * 7)
        assert refused.status is Status.BadDeviceFailure
        assert str(refused).endswith("Schedule1.Wednesday. The device holds what it did before.")
        assert [unit.words(first, 6) for first in range(3110, 3180, 10)] == [before] * 7
