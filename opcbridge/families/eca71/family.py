"""What the ECA 71 adds to its map."""

from opcbridge.devices.family import Family
from opcbridge.families.clock import clock_actions
from opcbridge.families.eca71.behaviour import Module
from opcbridge.families.eca71.clock import set_clock
from opcbridge.families.eca71.heat_curve import SET_HEAT_CURVE
from opcbridge.families.eca71.schedules import set_days
from opcbridge.families.eca71.window import CIRCUITS
from opcbridge.families.periods import HALF_HOUR
from opcbridge.families.schedule import schedule_actions

_ACTIONS = (*clock_actions(set_clock, resolution=60), *schedule_actions(set_days, CIRCUITS, HALF_HOUR), SET_HEAT_CURVE)

FAMILY = Family(kind=lambda _: "ECA 71", behaviour=Module, actions=lambda _: _ACTIONS)
