"""How a value, a device or a bus is doing, in plain words."""

from enum import IntEnum
from typing import NamedTuple

from opcbridge.alarms.variables import ACTIVE_COUNT, FAILURE, HEALTH
from opcbridge.devices.bus_equipment import BUS_ONLINE, OVERLOADED, BusEquipment
from opcbridge.devices.device import Device
from opcbridge.devices.equipment import Equipment
from opcbridge.maps.status import Status


class Tone(IntEnum):
    """Worst first. The names are the style sheet's."""

    bad = 0
    warn = 1
    idle = 2
    good = 3


class Verdict(NamedTuple):
    tone: Tone
    text: str

    def shown(self) -> dict[str, str]:
        return {"tone": self.tone.name, "text": self.text}


_QUALITY = {
    Status.Good: Verdict(Tone.good, "Good"),
    Status.UncertainNoCommunicationLastUsableValue: Verdict(Tone.warn, "Last known: a poll was missed"),
    Status.BadWaitingForInitialData: Verdict(Tone.idle, "Not read yet"),
    Status.BadNotSupported: Verdict(Tone.idle, "Not on this device"),
    Status.BadNotReadable: Verdict(Tone.idle, "Write only"),
    Status.BadOutOfService: Verdict(Tone.idle, "Not in use now"),
    Status.BadSensorFailure: Verdict(Tone.warn, "Sensor open or faulty"),
    Status.BadNoCommunication: Verdict(Tone.bad, "No contact"),
    Status.BadConfigurationError: Verdict(Tone.bad, "Check the site file"),
    Status.BadDeviceFailure: Verdict(Tone.bad, "No valid value from the device"),
}
_PRESENCE = {
    Status.BadWaitingForInitialData: Verdict(Tone.idle, "Connecting"),
    Status.BadNoCommunication: Verdict(Tone.bad, "Offline"),
    Status.BadConfigurationError: Verdict(Tone.bad, "Misconfigured"),
}
_OK = Verdict(Tone.good, "OK")


def quality(status: Status) -> Verdict:
    return _QUALITY.get(status) or Verdict(Tone.bad, f"No value ({status.name})")


def health(equipment: Equipment) -> Verdict:
    if isinstance(equipment, Device) and not equipment.presence.online:
        return _PRESENCE.get(equipment.presence.status, Verdict(Tone.bad, "Failing"))
    if isinstance(equipment, BusEquipment):
        online = equipment.read(BUS_ONLINE).value
        if not online:
            return Verdict(Tone.idle, "Connecting") if online is None else Verdict(Tone.bad, "Down")
        return Verdict(Tone.warn, "Overloaded") if equipment.read(OVERLOADED).value else _OK
    if count := equipment.read(ACTIVE_COUNT).value:
        tone = Tone.bad if equipment.read(HEALTH).value == FAILURE else Tone.warn
        return Verdict(tone, counted(count, "alarm"))
    return _OK


def counted(count: object, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
