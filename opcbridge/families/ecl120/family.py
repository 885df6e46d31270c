"""What the ECL 120/220 family adds to its maps."""

import re
from collections.abc import Iterator
from dataclasses import replace

from opcbridge.devices.catalog import Action, Argument
from opcbridge.devices.family import Family
from opcbridge.devices.job import Job
from opcbridge.families.address import change_address
from opcbridge.families.clock import clock_actions
from opcbridge.families.ecl120.application import WRONG_APPLICATION, WRONG_APPLICATION_ALARM
from opcbridge.families.ecl120.behaviour import Ecl120Behaviour
from opcbridge.families.ecl120.clock import set_clock
from opcbridge.families.ecl120.firmware import progress
from opcbridge.families.ecl120.meters import SCAN_METERS
from opcbridge.families.ecl120.outputs import OUTPUTS, VALUES
from opcbridge.families.ecl120.schedule import set_days
from opcbridge.families.ecl120.weather import SET_OUTDOOR_TEMPERATURE, set_heat_curve
from opcbridge.families.override import OVERRIDES, override_actions
from opcbridge.families.schedule import schedule_actions
from opcbridge.maps.model import Map
from opcbridge.maps.status import Refused, Status
from opcbridge.maps.variable import DataType, Role, Value


def _behaviour(job: Job) -> Ecl120Behaviour:
    assert isinstance(job.device.behaviour, Ecl120Behaviour)
    return job.device.behaviour


def _if_the_map_fits(action: Action) -> Action:
    async def run(job: Job, *values: Value) -> str:
        if fault := _behaviour(job).withheld:
            raise Refused(Status.BadConfigurationError, f"nothing was written: {fault}")
        return await action.run(job, *values)

    return replace(action, run=run)


_FIRMWARE_ACTIONS = (
    Action(
        "StartFirmwareUpdate",
        "Send a firmware image and have it installed. It returns once the transfer has begun; Firmware shows the rest.",
        lambda job, name, sha256: _behaviour(job).updater.start(job, name, sha256),
        (
            Argument("FileName", DataType.String, "The image's name inside the site's firmware_dir."),
            Argument("Sha256", DataType.String, "The image's SHA-256, in 64 hexadecimal digits."),
        ),
        Role.engineer,
    ),
    Action(
        "AbortFirmwareUpdate",
        "End a firmware transfer without installing it. After a failed update, it clears the failure.",
        lambda job: _behaviour(job).updater.abort(job),
        role=Role.engineer,
        exclusive=False,
    ),
)


def _numbers(device_map: Map, pattern: str) -> list[int]:
    return [int(match[1]) for match in map(re.compile(pattern).match, device_map.native) if match]


def _actions(device_map: Map) -> Iterator[Action]:
    yield from clock_actions(set_clock, resolution=1)
    if schedules := _numbers(device_map, r"Schedule(\d)\."):
        yield from map(_if_the_map_fits, schedule_actions(set_days, max(schedules), step=1))
    if heating := _numbers(device_map, r"Circuit(\d)\.WeatherCurveY"):
        yield _if_the_map_fits(set_heat_curve(heating[0]))
    if "MBus" in device_map.groups:
        yield SCAN_METERS
    yield SET_OUTDOOR_TEMPERATURE
    yield from override_actions(OUTPUTS, VALUES)
    yield change_address("Communication.ModbusAddress")
    yield from _FIRMWARE_ACTIONS


FAMILY = Family(
    kind=lambda _: "ECL 120/220",
    behaviour=Ecl120Behaviour,
    actions=lambda device_map: list(_actions(device_map)),
    variables=lambda _: (WRONG_APPLICATION, OVERRIDES, *progress.VARIABLES),
    alarms=lambda _: (WRONG_APPLICATION_ALARM, progress.FAILED_ALARM),
)
