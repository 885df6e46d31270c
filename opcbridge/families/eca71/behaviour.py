"""The module's standing work: watching the schedule window, and keeping the clock."""

import asyncio

from opcbridge.devices.family import Behaviour
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.families.clock import keep_clock
from opcbridge.families.eca71.window import Window
from opcbridge.maps.model import Point
from opcbridge.maps.variable import Value

# The clock is set to the nearest minute, its seconds may run on, and its copy is half a minute late.
_CLOCK_TOLERANCE = 120


class Module(Behaviour):
    def __init__(self, device: ModbusDevice) -> None:
        super().__init__(device)
        self.window = Window(device)

    def writing(self, point: Point, value: Value) -> None:
        self.window.writing(point.key, value)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as work:
            work.create_task(self.window.run())
            work.create_task(keep_clock(self.device, _CLOCK_TOLERANCE))
