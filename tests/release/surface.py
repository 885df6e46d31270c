"""The commands, the keys of site files and maps, the metrics and the web routes, each as lines of text."""

import enum
import typing

import aiohttp
import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from opcbridge.cli.main import build_app
from opcbridge.maps.loader import load_map
from opcbridge.site.loader import load_site

_SITE = "buses: {Line: {tcp: '127.0.0.1:1'}}\n"
_MAP = "points: {Level: {register: 1}}\n"
_QUERY = {"name": "Heating", "point": "Sensors.S3"}
"""What the routes that show one device or one point need."""


def commands(command=None, path="opcbridge"):
    command = command or typer.main.get_command(build_app())
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    options = [one for one in command.params if one.param_type_name == "option"]
    needed = [str(at) for at, one in enumerate(arguments, 1) if one.required]
    needed += [one.opts[0] for one in options if one.required]
    yield f"{path}\tneeds {' '.join(needed) or 'nothing'}"
    for at, argument in enumerate(arguments, 1):
        shown = argument.metavar or argument.name.upper()
        yield f"{path}\targument {at} is {shown}{', repeated' * (argument.nargs == -1)}"
    for option in options:
        kind = "is a flag" if option.is_flag else f"takes a value{', repeated' * option.multiple}"
        for name in (*option.opts, *option.secondary_opts):
            yield f"{path}\t{name} {kind}"
    for name, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from commands(subcommand, f"{path} {name}")


def keys(folder):
    """A star stands for a name that the user chooses."""
    (folder / "site.yaml").write_text(_SITE, "utf-8")
    (folder / "map.yaml").write_text(_MAP, "utf-8")
    site, device_map = load_site(folder / "site.yaml"), load_map(folder / "map.yaml", "map")
    return list(dict.fromkeys([*_keys(type(site.spec), "site", ()), *_keys(type(device_map.spec), "map", ())]))


def _keys(kind, path, inside):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        yield from (f"{path}\tcan be {word}" for word in arguments)
    elif origin is typing.Annotated:
        yield from _keys(arguments[0], path, inside)
    elif origin is dict:
        yield from _keys(arguments[1], f"{path}.*", inside)
    elif origin:
        for argument in arguments:
            yield from _keys(argument, path, inside)
    elif isinstance(kind, type) and issubclass(kind, enum.Enum):
        yield from (f"{path}\tcan be {member.value}" for member in kind)
    elif isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in inside:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        yield f"{path}\tneeds {' '.join(sorted(key for key in fields if fields[key].is_required())) or 'nothing'}"
        for key, field in fields.items():
            yield f"{path}.{key}"
            yield from _keys(field.annotation, f"{path}.{key}", (*inside, kind))


async def metrics(url):
    async with aiohttp.ClientSession() as session, session.get(f"{url}/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return sorted(
        {
            f"{sample.name}{{{','.join(sorted(sample.labels))}}}\t{family.type}"
            for family in families
            for sample in family.samples
        }
    )


async def answers(url, paths):
    """The status and the content type of a GET of each path."""
    found = []
    async with aiohttp.ClientSession() as session:
        for path in paths:
            async with session.get(url + path, params=_QUERY) as response:
                found.append(f"{path}\t{response.status} {response.content_type}")
    return found
