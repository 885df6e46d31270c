"""Makes the old names in `aliases.py` work.

Nothing is imported ahead of its use. A module gets its old names when it is imported, and a class gets one descriptor
for each old attribute, so reading a present attribute runs none of this code.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any


class AliasImporter:
    """A finder for `sys.meta_path` that serves one package's table of old names."""

    def __init__(self, package: str, table: Mapping[str, str]) -> None:
        self._package = package
        rows = {f"{package}.{old}": new for old, new in table.items()}
        self._moved = {old: f"{package}.{new}" for old, new in rows.items() if ":" not in old}
        self._names: dict[str, dict[str, str]] = {}
        """By the present module: its old names, each with a `module` or a `module:name` to take it from."""
        self._attributes: dict[str, list[tuple[str, str, str]]] = {}
        """By the present module: a class in it, an old attribute, and the path to the new one."""
        for old, new in rows.items():
            module, _, name = old.partition(":")
            owner, _, attribute = name.partition(".")
            if attribute:
                renamed = rows.get(f"{module}:{owner}")
                home = f"{package}.{renamed}" if renamed else f"{self.present_module(module)}:{owner}"
                module, _, owner = home.partition(":")
                self._attributes.setdefault(module, []).append((owner, attribute, new))
                continue
            if not name:
                # A module is also an attribute of its package.
                module, _, name = module.rpartition(".")
            self._names.setdefault(self.present_module(module), {})[name] = f"{package}.{new}"

    def install(self) -> None:
        """Call it from the package's `__init__.py`, before any module with old names is imported."""
        # It goes first, or Python would load the modules of a moved package a second time under their old names.
        sys.meta_path.insert(0, self)
        self._add_old_names(sys.modules[self._package])

    def present_module(self, name: str) -> str:
        """The full name that a module has now."""
        if name in self._moved:
            return self._moved[name]
        parent, _, last = name.rpartition(".")
        return f"{self.present_module(parent)}.{last}" if parent else name

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        loader: Any
        if (present := self.present_module(name)) != name:
            if (spec := find_spec(present)) is None:
                return None
            loader = _MovedModuleLoader(spec)
            return ModuleSpec(name, loader, origin=spec.origin, is_package=spec.submodule_search_locations is not None)
        if name in self._names or name in self._attributes:
            for finder in sys.meta_path:
                if finder is not self and (spec := finder.find_spec(name, path, target)):
                    loader = _NotifyingLoader(spec, self._add_old_names)
                    spec.loader = loader
                    return spec
        return None

    def _add_old_names(self, module: ModuleType) -> None:
        for owner, attribute, path in self._attributes.get(module.__name__, ()):
            setattr(getattr(module, owner), attribute, _OldAttribute(path))
        if names := self._names.get(module.__name__):
            earlier_getattr = vars(module).get("__getattr__")

            def look_up(name: str) -> Any:
                if name in names:
                    home, _, new = names[name].partition(":")
                    return getattr(import_module(home), new) if new else import_module(home)
                if earlier_getattr:
                    return earlier_getattr(name)
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

            vars(module)["__getattr__"] = look_up


class _MovedModuleLoader:
    """Loads a module's old name, by putting the present module in `sys.modules` under it."""

    def __init__(self, present: ModuleSpec) -> None:
        self._present = present

    def create_module(self, spec: ModuleSpec) -> None:
        """Python then makes a placeholder. Given the present module, it would overwrite that one's `__spec__`."""

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = import_module(self._present.name)

    def get_code(self, name: str) -> Any:
        """For `python -m` with the old name."""
        loader: Any = self._present.loader
        return loader.get_code(self._present.name)


class _NotifyingLoader:
    """Stands in for a module's own loader until the module is loaded, and then calls `loaded`."""

    def __init__(self, spec: ModuleSpec, loaded: Callable[[ModuleType], None]) -> None:
        self._spec = spec
        self._loader: Any = spec.loader
        self._loaded = loaded

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        self._loaded(module)


class _OldAttribute:
    """A descriptor that passes an old attribute of a class on to the present one."""

    def __init__(self, path: str) -> None:
        *self._steps, self._name = path.split(".")

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self if self._steps else getattr(owner, self._name, self)
        return getattr(self._holder(instance), self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(self._holder(instance), self._name, value)

    def __delete__(self, instance: object) -> None:
        delattr(self._holder(instance), self._name)

    def _holder(self, instance: object) -> object:
        return reduce(getattr, self._steps, instance)
