"""What the ECL Comfort 210, 296 and 310 add to their map."""

import asyncio

from opcbridge.devices.family import Behaviour, Family
from opcbridge.families.address import change_address
from opcbridge.families.clock import clock_actions, keep_clock
from opcbridge.families.ecl310 import circuits, commands, holidays, outputs, schedules
from opcbridge.families.ecl310.clock import set_clock
from opcbridge.families.override import OVERRIDES, release_overrides
from opcbridge.families.periods import HALF_HOUR
from opcbridge.families.schedule import schedule_actions

_CLOCK_STEP = 60
_ACTIONS = (
    *clock_actions(set_clock, _CLOCK_STEP),
    *holidays.ACTIONS,
    *schedule_actions(schedules.set_days, schedules.SCHEDULES, HALF_HOUR),
    *circuits.ACTIONS,
    *commands.ACTIONS,
    *outputs.ACTIONS,
    change_address("Communication.ModbusAddress"),
)


class _Controller(Behaviour):
    async def run(self) -> None:
        async with asyncio.TaskGroup() as work:
            work.create_task(keep_clock(self.device, tolerance=_CLOCK_STEP))
            work.create_task(release_overrides(self.device))


FAMILY = Family(
    kind=lambda _: "ECL 310", behaviour=_Controller, actions=lambda _: _ACTIONS, variables=lambda _: (OVERRIDES,)
)
