"""Whether the map fits the controller's application.

The application's name may be just the model's (section 3.1.1), so it is told by registers that only it has.
"""

from collections.abc import Awaitable, Callable

from opcbridge.devices.catalog import Signal
from opcbridge.maps.model import Alarm, Map, Point, Trigger
from opcbridge.maps.variable import DataType

Has = Callable[[int, int], Awaitable[bool]]
"""Whether the controller has the value at this address, of this many registers."""

_MARKERS = {"A130": (31800, 2), "A131": (21613, 1), "P266": (22000, 1), "P116": (21611, 1)}
_CIRCUIT_2 = ((22000, 1), (22100, 2), (22216, 2))
_APPLICATION_ADDRESSES = range(20000, 40000)
MAP_NAMES = {"A130": "ecl120-a130", "A131": "ecl120-a131", "P266": "ecl220-p266", "P116": "ecl220-p116"}

WRONG_APPLICATION = Signal(
    path="Diagnostics.WrongApplication",
    data_type=DataType.Boolean,
    description="The controller's registers are those of another application than the map's.",
)
WRONG_APPLICATION_ALARM = Alarm(
    "WrongApplication",
    "The map does not fit the controller's application",
    700,
    (Trigger(WRONG_APPLICATION.path),),
    system=True,
)


def application_of(device_map: Map) -> str | None:
    """By the map's model, which holds for a copy whatever points it has dropped."""
    return next((word for word in device_map.spec.model.split() if word in _MARKERS), None)


def application_points(device_map: Map) -> list[Point]:
    return [point for point in device_map.served.values() if point.register in _APPLICATION_ADDRESSES]


async def other_application(expected: str, has: Has) -> str | None:
    """The application that the controller shows in place of `expected`. None if it fits, or if that is unclear."""
    return None if (found := await running_application(expected, has)) == expected else found


async def running_application(likely: str, has: Has) -> str | None:
    """The application that the controller shows. None if that is unclear."""

    async def runs(name: str) -> bool:
        if not await has(*_MARKERS[name]):
            return False
        # P266 is P116 with a second circuit.
        return name != "P116" or not any([await has(*value) for value in _CIRCUIT_2])

    if await runs(likely):
        return likely
    found = [name for name in _MARKERS if name != likely and await runs(name)]
    return found[0] if len(found) == 1 else None


def must_withhold(expected: str, found: str) -> bool:
    """Against a P266 map, P116 shows only in what it lacks, and each register that it has means the same."""
    return (expected, found) != ("P266", "P116")
