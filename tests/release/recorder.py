"""Writes the folder of one release. `record.py` starts it, with the checkout's opcbridge imported."""

import ast
import asyncio
import getpass
import inspect
import re
import shutil
import socket
import tempfile
import time
from pathlib import Path
from unittest import mock

from aiohttp import web
from asyncua import ua

import opcbridge
from opcbridge.web.server import WebServer
from tests.release import nodes, plant, python_api, surface
from tests.release.plant import node
from tests.support.waiting import eventually

SOURCE = Path(opcbridge.__file__).parent
PUBLIC_MODULES = (
    *("site.loader", "site.bridge", "ua.server", "maps.loader", "modbus.bus"),
    *("devices.device", "devices.job", "devices.family", "simulator.models"),
    # docs/architecture.md names these two.
    *("commissioning.scan.recognising", "ua.subscriptions.packing"),
)
FAMILY_CLASSES = ("maps.formats:Format", "commissioning.backup.rules:Rules", "families.curves:Curve")
"""What a family's FORMATS, RESTORING and CURVES are made of."""
FAMILY_FUNCTIONS = ("RECOGNISE", "CURVES")
_CONTEXT_METHODS = ("__aenter__", "__aexit__")

_SERVERS = """\
server: {endpoint: "opc.tcp://127.0.0.1:0", security: [none], anonymous: %s}
web: {listen: "127.0.0.1:0"}
"""
ALL_MAPS_SITE = f"""{_SERVERS % "engineer"}\
history: {{enabled: false}}
buses:
  Line:
    serial: line
    devices:
"""
LIMITS = {"ecl310": ", limits: {Sensors.S3: {high: 90, low: 10}}"}
PLANT_SITE = f"""{_SERVERS % "none"}\
history:
  name: recorded  # The default would be made from the host's name.
  retention: 36500d
  exclude: "*"
  include:
    - Heating.Circuit1.ComfortRoomSetpoint
    - Heating.Circuit1.Mode
    - Heating.Diagnostics.Online
    - Heating.Diagnostics.Overrides
buses:
  Line:
    serial: line
    baud: 115200
    parity: none
    timeout: 2s
    devices:
      Heating: {{map: ecl310, unit: 1, timezone: UTC}}
      Cooling: {{map: eim336, unit: 2, timezone: UTC}}
"""


def record(release):
    if release.exists():
        raise SystemExit(f"{release} exists already. A recorded release is never changed.")
    with tempfile.TemporaryDirectory() as scratch:
        made, first, second, third = (Path(scratch, name) for name in "abcd")
        for folder in (made, first, second, third):
            folder.mkdir()
        names = defined_names()
        _write(made / "names.txt", (" ".join([module, *own]) for module, own in names.items()))
        _write(made / "commands.txt", surface.commands())
        _write(made / "keys.txt", surface.keys(first))
        routes = asyncio.run(_record_server(made, second, names))
        asyncio.run(_record_plant(made, third, routes))
        _check_for_private_details(made, scratch)
        shutil.copytree(made, release)
    print(f"Recorded {SOURCE} in {release}")


def _write(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def defined_names():
    """The names without a leading underscore that each module defines. `__main__` cannot be imported: it runs."""
    found = {}
    for path in sorted(SOURCE.rglob("*.py")):
        module = ".".join(part for part in path.relative_to(SOURCE).with_suffix("").parts if part != "__init__") or "."
        if module != "__main__":
            names = _bound_names(ast.parse(path.read_text("utf-8")))
            # This leaves out what is bound only for a type checker, or only when the module is run.
            present = vars(python_api.module_named(module))
            found[module] = sorted({name for name in names if not name.startswith("_") and name in present})
    return found


def _bound_names(tree):
    for child in ast.iter_child_nodes(tree):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield child.name
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id
        else:
            yield from _bound_names(child)


def _public_names(names, objects):
    tops = [f"{module}:{name}" for module in PUBLIC_MODULES for name in names[module]] + list(FAMILY_CLASSES)
    for top in tops:
        module, _, name = top.partition(":")
        value = getattr(python_api.module_named(module), name)
        if inspect.isclass(value):
            ours = [vars(parent) for parent in value.__mro__ if parent.__module__.startswith("opcbridge.")]
            members = {*getattr(value, "__dataclass_fields__", ()), *(vars(objects[top]) if top in objects else ())}
            members = members.union(*ours)
            yield top
            yield from (f"{top}.{own}" for own in sorted(members) if own[0] != "_" or own in _CONTEXT_METHODS)
        elif inspect.isfunction(inspect.unwrap(value)):
            yield top
    yield from (f"{module}:{name}" for module, own in names.items() for name in own if name in FAMILY_FUNCTIONS)


async def _record_server(release, folder, names):
    """Returns the paths of the web server's routes."""
    maps = sorted(path.stem for path in SOURCE.glob("families/*/maps/*.yaml"))
    listed = (
        f"      {name}: {{map: {name}, unit: {unit}, timezone: UTC{LIMITS.get(name, '')}}}"
        for unit, name in enumerate(maps, 1)
    )
    _write(release / "all-maps.yaml", [*ALL_MAPS_SITE.splitlines(), *listed])
    async with nodes.unpolled_server(release / "all-maps.yaml", folder) as server, nodes.connected(server) as client:
        ids = await nodes.browse_all(client)
        facts = await nodes.describe(client, ids)
        folded = nodes.fold(facts)
        assert list(facts) == ids and nodes.unfold(folded) == facts
        _write(release / "nodes.txt", folded)
        namespaces = enumerate(await client.get_namespace_array())
        # Namespace 1 is the server's own URI, which names the host.
        _write(release / "namespaces.txt", (f"{index} {uri}" for index, uri in namespaces if index != 1))
        objects = python_api.instances(server)
        described = (f"{name}\t{python_api.describe(name, objects)}" for name in _public_names(names, objects))
        _write(release / "signatures.txt", described)
        with mock.patch.object(web, "AppRunner", wraps=web.AppRunner) as runner:
            async with WebServer(server.bridge, server):
                return sorted(resource.canonical for resource in runner.call_args.args[0].router.resources())


async def _record_plant(release, folder, routes):
    for place in (release, folder):
        (place / "site.yaml").write_text(PLANT_SITE, "utf-8")
    adding = ("users", "add", "site.yaml", plant.USER, "--role", "engineer", "--password-stdin")
    await plant.command(folder, *adding, stdin=plant.PASSWORD)
    async with plant.serial_line(folder, plant.devices(cooling_address=2)), plant.running(folder) as addresses:
        async with plant.logged_in(addresses.opc_ua) as client:
            await _operate(client)
        await plant.command(folder, "backup", "site.yaml", "Heating", "-o", release / "backup.yaml")
        _write(release / "metrics.txt", await surface.metrics(addresses.web))
        _write(release / "routes.txt", await surface.answers(addresses.web, routes))
    _write(release / "stopped-at.txt", [round(time.time())])
    shutil.copytree(folder / "state", release / "state-folder", ignore=shutil.ignore_patterns("*lock"))
    for name, arguments in plant.EXPORTS.items():
        _write(release / name, (await plant.command(folder, *arguments)).splitlines())


async def _operate(client):
    """Leave something of each kind in the state folder. It goes over OPC UA, since a command logs the OS user."""

    async def wait_for(path, status="Good"):
        async def reached():
            return await plant.status_of(client, path) == status

        await eventually(reached, timeout=120)

    async def write(path, value):
        await wait_for(path)
        kind = await node(client, path).read_data_type_as_variant_type()
        await node(client, path).write_value(ua.DataValue(ua.Variant(value, kind)))

    async def call(path, method, *arguments):
        await node(client, path).call_method(method, *arguments)

    await wait_for("Heating.Circuit1.HeatCurve.Displacement", "BadNotSupported")
    for value in (21.5, 23.0):
        await write("Heating.Circuit1.ComfortRoomSetpoint", value)
    await write("Heating.Circuit1.Mode", 2)
    await write("Heating.Schedule1.Monday.Start1", 530)
    for value in (31, 32, 33):
        await write("Cooling.Control.StartTime", value)
    for output, seconds in (("Relay1", 3600), ("Relay2", 86400)):
        await call("Heating", "2:OverrideOutput", output, 2.0, ua.Variant(seconds, ua.VariantType.UInt32))
    await call("Cooling", "2:ChangeAddress", ua.Variant(plant.MOVED_TO, ua.VariantType.UInt16))
    for number in (2, 3, 4):
        await wait_for(f"Heating.Alarms.Alarm{number}.Active")
    event = await node(client, "Heating.Alarms.Alarm2.EventId").read_value()
    acknowledge = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
    await call("Heating.Alarms.Alarm2", acknowledge, event, ua.LocalizedText("The pump is ordered."))
    shelve = ua.NodeId(ua.ObjectIds.ShelvedStateMachineType_TimedShelve)
    await call("Heating.Alarms.Alarm3.ShelvingState", shelve, 86400e3)


def _check_for_private_details(release, scratch):
    private = (scratch, str(SOURCE.parent), socket.gethostname(), getpass.getuser(), "PRIVATE KEY", plant.PASSWORD)
    for path in filter(Path.is_file, release.rglob("*")):
        for text in private:
            # A short name would be found by chance inside a longer word or a hash.
            pattern = re.escape(text) if len(text) > 5 else rf"(?<![\w+/]){re.escape(text)}(?![\w+/])"
            assert not re.search(pattern.encode(), path.read_bytes()), f"{path.name} holds {text}"
