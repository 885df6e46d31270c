"""What a family adds to the devices that its maps describe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from opcbridge.devices.catalog import Action
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.devices.planning.spans import Addressing
from opcbridge.devices.polling.identifier import Recognise
from opcbridge.maps.model import Alarm, Map, Point
from opcbridge.maps.variable import Value, Variable


class Behaviour:
    """One device's quirks. As it stands, a device that has none."""

    def __init__(self, device: ModbusDevice) -> None:
        self.device = device

    async def identify(self) -> Addressing:
        """Called before polling begins on each connection, and again about once a minute.

        It reads with `device.ask`, and lets a ModbusError pass. Refused stops polling, and every point shows its
        status until a later call succeeds. A changed result starts the cache afresh.
        """
        return self.device.settings.addressing(self.device.map)

    def writing(self, point: Point, value: Value) -> None:
        """Called just before a write to the point is sent, by a client, an action or a broadcast."""

    async def run(self) -> None:
        """Standing work, from the device's start to its stop, online or not. It is restarted if it raises."""


def _nothing(_: Map) -> tuple[()]:
    return ()


@dataclass(frozen=True, kw_only=True)
class Family:
    """Each part is made from the map or the device that it is for."""

    behaviour: Callable[[ModbusDevice], Behaviour] = Behaviour
    actions: Callable[[Map], Sequence[Action]] = _nothing
    variables: Callable[[Map], Sequence[Variable]] = _nothing
    """Signals and gauges of its own."""
    alarms: Callable[[Map], Sequence[Alarm]] = _nothing
    """Alarms on those variables."""
    kind: Callable[[Map], str] = lambda _: ""
    """What people call a map's device. A unit that is recognised as another kind is not served."""
    recognise: Recognise | None = None
    """The site sets this, since it takes all the families to say what a unit is."""
