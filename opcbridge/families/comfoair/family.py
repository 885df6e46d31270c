"""The ComfoAir's quirks and actions."""

from opcbridge.devices.family import Family
from opcbridge.families.address import change_address
from opcbridge.families.comfoair.behaviour import ComfoAirBehaviour
from opcbridge.families.comfoair.clock import CLOCK_ACTIONS
from opcbridge.families.comfoair.overrides import OVERRIDE_ACTIONS
from opcbridge.families.comfoair.resets import FACTORY_RESET, RESET_FAILURES
from opcbridge.families.comfoair.time_clock import SET_TIME_CLOCK
from opcbridge.families.override import OVERRIDES

_ACTIONS = (
    *CLOCK_ACTIONS,
    SET_TIME_CLOCK,
    *OVERRIDE_ACTIONS,
    RESET_FAILURES,
    change_address("Modbus.Address"),
    FACTORY_RESET,
)
FAMILY = Family(
    kind=lambda _: "ComfoAir", behaviour=ComfoAirBehaviour, actions=lambda _: _ACTIONS, variables=lambda _: [OVERRIDES]
)
