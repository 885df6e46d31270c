"""The EKD 316's and EIM 336's quirks and actions."""

from opcbridge.devices.catalog import Action
from opcbridge.devices.family import Behaviour, Family
from opcbridge.families.superheat.actions import CHANGE_ADDRESS, CHANGE_JUMPERED_ADDRESS, CLEAR_ALARMS
from opcbridge.families.superheat.addressing import FollowsAddressing
from opcbridge.maps.model import Map


def _is_eim(device_map: Map) -> bool:
    """Only the EIM has Modicon numbers."""
    return device_map.spec.alternate_first_register is not None


def _actions(device_map: Map) -> list[Action]:
    return [CHANGE_JUMPERED_ADDRESS if _is_eim(device_map) else CHANGE_ADDRESS, CLEAR_ALARMS]


FAMILY = Family(
    kind=lambda device_map: "EIM 336" if _is_eim(device_map) else "EKD 316",
    behaviour=lambda device: (FollowsAddressing if _is_eim(device.map) else Behaviour)(device),
    actions=_actions,
)
