"""Python names and signatures, as lines of text. Module names are relative to `opcbridge.`."""

import ast
import enum
import functools
import importlib
import inspect

from opcbridge.devices.context import BRIDGE
from opcbridge.devices.family import Behaviour
from opcbridge.devices.job import Job


def module_named(name):
    return importlib.import_module("opcbridge" if name == "." else f"opcbridge.{name}")


def instances(server):
    """One object of each class whose attributes are pinned, by the name of its class."""
    device = next(iter(server.bridge.devices.values()))
    return {
        "site.bridge:Bridge": server.bridge,
        "ua.server:Server": server,
        "modbus.bus:Bus": device.bus,
        "devices.device:Device": device,
        "devices.family:Behaviour": Behaviour(device),
        "devices.job:Job": Job(device, BRIDGE),
    }


def describe(name, objects):
    """What `module:name` or `module:Class.member` is now. Raises AttributeError if it is gone."""
    top, _, member = name.rpartition(".") if "." in name.partition(":")[2] else (name, "", "")
    module, _, own = top.partition(":")
    found = getattr(module_named(module), own)
    if not member:
        return _signature(found)
    if top in objects:
        value = getattr(objects[top], member)
        return _signature(value) if inspect.ismethod(value) else "attribute"
    if member in getattr(found, "__dataclass_fields__", ()):
        return "attribute"
    value = getattr(found, member)
    if inspect.ismethod(value) or isinstance(inspect.getattr_static(found, member), staticmethod):
        return _signature(value)
    return _signature(functools.partial(value, None)) if inspect.isfunction(value) else "attribute"


class _Text(str):
    """Stands for itself in a printed signature."""

    __repr__ = str.__str__


def _default(value):
    """Anything but a plain value is written `...`, since its text would hold an address or a class's name."""
    if isinstance(value, enum.Enum):
        return _Text(repr(value.name))
    if value is inspect.Parameter.empty or value is None or value == () or isinstance(value, int | float | str | bytes):
        return value
    return _Text("...")


def _signature(function):
    if isinstance(function, type) and issubclass(function, BaseException) and "__init__" not in vars(function):
        return "exception"
    parameters = inspect.signature(function).parameters.values()
    plain = inspect.Signature([one.replace(annotation=one.empty, default=_default(one.default)) for one in parameters])
    return f"{'async ' * inspect.iscoroutinefunction(function)}def {plain}"


def _parameters(signature):
    """Each one's name, kind and default: those that can be given by position, and the others."""
    given = ast.parse(signature.replace("def ", "def f", 1) + ": pass").body[0].args
    kinds = [(one.arg, "position") for one in given.posonlyargs] + [(one.arg, "either") for one in given.args]
    defaults = [None] * (len(kinds) - len(given.defaults)) + list(map(ast.unparse, given.defaults))
    others = {
        (one.arg, "keyword", default and ast.unparse(default))
        for one, default in zip(given.kwonlyargs, given.kw_defaults, strict=True)
    }
    others |= {(one.arg, kind, "empty") for one, kind in ((given.vararg, "*"), (given.kwarg, "**")) if one}
    return [(*kind, default) for kind, default in zip(kinds, defaults, strict=True)], others


def compatible(recorded, present):
    """Whether `present` differs from `recorded` by new optional parameters at most."""
    if recorded in ("attribute", "exception") or recorded.partition("(")[0] != present.partition("(")[0]:
        return recorded == present
    (old_ordered, old_others), (ordered, others) = _parameters(recorded), _parameters(present)
    added = [*ordered[len(old_ordered) :], *others - old_others]
    kept = ordered[: len(old_ordered)] == old_ordered and old_others <= others
    return kept and all(default is not None for _, _, default in added)
