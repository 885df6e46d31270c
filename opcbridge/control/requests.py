"""Carrying out one request that came over the control channel."""

import os
from collections.abc import Callable
from time import time
from typing import Any

from opcbridge.control.access import Target
from opcbridge.control.live import LiveAccess
from opcbridge.control.messages import Message, pack_reading, signatures, unpack_value
from opcbridge.devices.context import AuditRecord
from opcbridge.inputs.problems import UserError
from opcbridge.maps.status import Refused, Status
from opcbridge.site import bridge_equipment

_FASTEST_WATCH = 0.01


async def carry_out(request: Message, access: LiveAccess, send: Callable[[Message], None]) -> Any:
    """The result. A request of the wrong shape raises KeyError, TypeError or ValueError."""
    _check_agreement(request, access)
    targets = [Target(name, access.find(name).catalog.variables[path]) for name, path in request.get("targets", ())]
    match request["do"]:
        case "greet":
            return None
        case "read":
            readings = await access.read(targets, lambda count: send({"progress": count}))
            return [pack_reading(reading) for reading in readings]
        case "write":
            (target,), value = targets, unpack_value(request["value"])
            _check_still_waiting(access, "write", target.equipment, target.variable.path, value)
            return [pack_reading(reading) for reading in await access.write(target, value)]
        case "call":
            name, arguments = request["equipment"], [unpack_value(argument) for argument in request["arguments"]]
            action = access.find(name).catalog.actions[request["action"]]
            _check_still_waiting(access, "call", name, action.name, None)
            return await access.call(name, action, arguments, lambda news: send({"news": news}))
        case "watch" if targets:
            places = {target: place for place, target in enumerate(targets)}
            interval = max(_FASTEST_WATCH, float(request["interval"]))
            return await access.watch(
                targets, interval, lambda target, reading: send({"change": [places[target], pack_reading(reading)]})
            )
    raise ValueError("no such request")


def _check_still_waiting(access: LiveAccess, kind: str, equipment: str, path: str, value: object) -> None:
    caller, status = access.caller, Status.BadNoCommunication
    if caller.gone():
        detail = "nothing was written: the command has ended, or the bridge stood still for too long"
        target = f"{equipment}.{path}"
        record = AuditRecord(time(), kind, caller.name, caller.client, target, None, value, status.name, detail)
        access.find(equipment).context.audit(record)
        raise Refused(status, detail)


def _check_agreement(request: Message, access: LiveAccess) -> None:
    """Refuse a command that has read another site file than the running one, or a newer version of it."""
    site, theirs = access.plant.site, dict(request.get("signatures", {}))
    same_file = request.get("site") == os.path.realpath(site.path)
    runs = f"opcbridge is running {site.path.absolute()} on this state folder"
    if request.get("equipment") == bridge_equipment.NAME and not same_file:
        raise UserError(f"{runs}, not the file given. Give each site a state_dir of its own.")
    ours = signatures(site, set(theirs))
    if differing := sorted(name for name in theirs if ours.get(name) != theirs[name]):
        if not same_file:
            raise UserError(f"{runs}, where {differing[0]} is something else. Give each site a state_dir of its own.")
        raise UserError(
            f"{differing[0]} is not running as the site file now has it. "
            f"Run `opcbridge reload {site.path.absolute()}` first, or after an upgrade restart the bridge."
        )
