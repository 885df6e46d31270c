import itertools

import pytest

from opcbridge.commissioning.scan.recognising import Interview, recognise
from opcbridge.families.recognising import LONGEST_READ
from opcbridge.families.registry import family_names, family_part, shipped_map, shipped_maps
from opcbridge.modbus.errors import NoReply, Rejected
from opcbridge.simulator.comfoair.air_handler import ComfoAir
from opcbridge.simulator.models import models, simulated
from opcbridge.simulator.unit import SimulatedUnit
from tests.commissioning.bench import heard_by, writes


def interview_of(unit, lost=None):
    async def ask(request):
        if lost and next(lost):
            raise NoReply("no reply")
        reply = unit.answer(request.pdu)
        if len(reply) == 2:
            raise Rejected(reply[1])
        return reply

    return Interview(ask)


async def claims(unit):
    """What each family, asked alone, takes the unit for."""
    found = []
    for family in family_names():
        interview = interview_of(unit)
        found.append(
            await family_part(family, "recognition", "RECOGNISE")(unit.address, interview.read, interview.look)
        )
    return [one["map"] for one in found if one]


@pytest.mark.parametrize("address", [1, 164])
@pytest.mark.parametrize("model", models())
async def test_each_device_is_claimed_by_its_own_family_alone(model, address):
    assert await claims(simulated(model, address)) == [model]


@pytest.mark.parametrize(
    ("model", "application", "firmware"),
    [
        ("ecl310", "A266.1", "1.43"),
        ("eca71", "C66", "2.08"),
        ("ecl220-p116", "P116", "01.08.00"),
        ("comfoair-xl", None, "3.10"),
    ],
)
async def test_application_and_firmware_are_told(model, application, firmware):
    identity = await recognise(7, interview_of(simulated(model, 7)))
    assert (identity.application, identity.firmware, identity.address) == (application, firmware, 7)


async def test_both_comfoair_offsets_and_the_eims_modicon_order_are_recognised():
    eim = simulated("eim336", 165)
    eim.pin(64200, 1)
    assert (await claims(ComfoAir(3, first_register=0)), await claims(eim)) == (["comfoair-xl"], ["eim336"])


async def test_an_ecl_310_with_no_application_key_is_still_one():
    unit = simulated("ecl310", 1)
    unit.registers |= dict.fromkeys(range(2060, 2064), 0)
    identity = await recognise(1, interview_of(unit))
    assert (identity.map, identity.application) == ("ecl310", None)


@pytest.mark.parametrize("content", [0, 1, 2, 266, 3040, 0x4102, 0xFFFF, "its own number"])
async def test_a_stranger_that_answers_everywhere_is_not_claimed(content):
    unit = SimulatedUnit(1)
    unit.read = lambda first, count: [
        n & 0xFFFF if isinstance(content, str) else content for n in range(first, first + count)
    ]
    assert await claims(unit) == []


async def test_an_eca_71_is_asked_for_a_small_part_of_its_budget_in_reads_that_it_takes():
    unit = simulated("eca71", 7)
    heard = heard_by(unit)
    await recognise(7, interview_of(unit))
    assert (unit.busiest_minute <= 10, writes(heard)) == (True, [])


async def test_a_lost_request_is_not_taken_for_a_missing_register():
    identity = await recognise(5, interview_of(simulated("ecl220-p266", 5), lost=itertools.cycle([True, False])))
    assert identity.map == "ecl220-p266"


def test_no_question_is_longer_than_any_shipped_device_takes():
    assert min(shipped_map(name).spec.limits.max_read for name in shipped_maps()) == LONGEST_READ
