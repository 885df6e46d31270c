"""What clients see of an update, and what is remembered of it across a restart."""

import asyncio
from enum import IntEnum

from opcbridge.devices.catalog import Signal
from opcbridge.devices.modbus_device import ModbusDevice
from opcbridge.maps.model import Alarm, Trigger
from opcbridge.maps.units import find_unit
from opcbridge.maps.variable import DataType


class State(IntEnum):
    Idle = 0
    Transferring = 1
    Waiting = 2
    Installing = 3
    Done = 4
    Failed = 5
    Aborted = 6


STATE = Signal(
    path="Firmware.State",
    data_type=DataType.UInt16,
    choices={state.value: state.name for state in State},
    initial=State.Idle.value,
    description="Where the last firmware update stands. Waiting is the pause before another try.",
)
PROGRESS = Signal(
    path="Firmware.Progress",
    data_type=DataType.Double,
    unit=find_unit("%"),
    display_range=(0, 100),
    initial=0.0,
    description="How much of the image the controller has confirmed in this try.",
)
ATTEMPT = Signal(
    path="Firmware.Attempt", data_type=DataType.UInt16, initial=0, description="Which try at the transfer this is."
)
LAST_ERROR = Signal(
    path="Firmware.LastError",
    data_type=DataType.String,
    initial="",
    description="What last went wrong in this update, also if a later try succeeded.",
)
NEW_VERSION = Signal(
    path="Firmware.NewVersion",
    data_type=DataType.String,
    initial="",
    description="The version that the controller reported once this update was done.",
)
VARIABLES = (STATE, PROGRESS, ATTEMPT, LAST_ERROR, NEW_VERSION)
FAILED_ALARM = Alarm(
    "FirmwareUpdateFailed",
    "The firmware update failed",
    600,
    (Trigger(STATE.path, values=frozenset([State.Failed.value])),),
    system=True,
)
_NOTE = "firmware"


def save(device: ModbusDevice, state: State, error: str = "", version: str = "") -> asyncio.Future[bool]:
    """What a restart of the bridge is to show."""
    return device.notes.put(_NOTE, {"state": state.value, "error": error, "version": version})


def recall(device: ModbusDevice) -> None:
    if note := device.notes.get(_NOTE):
        show(device, State(note["state"]), note["error"], note["version"])


def show(device: ModbusDevice, state: State, error: str = "", version: str = "") -> None:
    device.signal(LAST_ERROR, error)
    device.signal(NEW_VERSION, version)
    if state in (State.Idle, State.Transferring, State.Done):
        device.signal(PROGRESS, 100.0 if state is State.Done else 0.0)
    # The state last: whoever wakes on it finds the rest in place.
    device.signal(STATE, state.value)
    if state is State.Failed:
        device.report(f"the firmware update failed: {error}")
