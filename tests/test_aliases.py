import ast
import importlib
import importlib.machinery
import importlib.resources
import inspect
import pickle
import runpy
import sys
from pathlib import Path
from unittest import mock

import pytest

import opcbridge
from opcbridge.alias_importer import AliasImporter
from opcbridge.aliases import ALIASES
from tests.release import nodes, python_api
from tests.release.recorded import RELEASES

TABLE = {
    "parts.cache": "parts.known.cache",
    "parts.store": "parts.known.cache",
    "parts.cache:Slot": "parts.known.block:Block",
    "parts.cache:Slot.size": "length",
    "parts.cache:Cache.wipe": "clear",
    "engine:LIMIT": "parts.known.block:LONGEST",
    "engine:Engine.itself": "own",
    "engine:Engine.misses": "health.misses",
    "engine:Engine.report": "health.report",
    "tools": "kit",
    "tools.saw": "parts.known.block",
}
FILES = {
    "parts/__init__.py": "",
    "parts/known/__init__.py": "",
    "parts/known/cache.py": "SIZE = 1\nclass Cache:\n    def clear(self): return 'cleared'\n",
    "parts/known/block.py": "import typing\nLONGEST = 125\nclass Block(typing.NamedTuple):\n    length: int\n",
    "engine.py": """\
class Health:
    misses = 0
    def report(self, fault): return fault.upper()
class Engine:
    def __init__(self): self.own, self.health = 'own', Health()
def __getattr__(name):
    if name == 'LAZY': return 7
    raise AttributeError(name)
""",
    "kit/__init__.py": "",
    "kit/hammer.py": "",
    "kit/notes.txt": "kept",
}


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """The folder of a throw-away package named `sample`, which installs TABLE as opcbridge installs its own."""
    install = f"from opcbridge.alias_importer import AliasImporter\nAliasImporter(__name__, {TABLE}).install()\n"
    for name, text in (FILES | {"__init__.py": install}).items():
        (path := tmp_path / "sample" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    yield tmp_path / "sample"
    for name in loaded():
        del sys.modules[name]


def loaded():
    return {name for name in sys.modules if name.split(".")[0] == "sample"}


def run(code):
    """The value of `found` after the code has run."""
    exec(code, names := {})
    return names["found"]


@pytest.mark.parametrize("first", ["pass", "import sample.parts.known.cache"])
@pytest.mark.parametrize(
    "code",
    [
        "import sample.parts.cache as found",
        "from sample.parts import cache as found",
        "import sample.parts.cache; found = sample.parts.cache",
        "import sample.parts; found = sample.parts.cache",
        "import sample.parts.store as found",
    ],
)
def test_an_old_module_is_the_present_module_undamaged(sample, first, code):
    found = run(f"{first}\n{code}")
    assert found is sys.modules["sample.parts.known.cache"]
    assert found.__name__ == found.__spec__.name == found.Cache.__module__ == "sample.parts.known.cache"
    assert found.__package__ == "sample.parts.known"
    assert type(found.__loader__) is type(found.__spec__.loader) is importlib.machinery.SourceFileLoader


def test_patching_through_the_old_module_changes_the_present_one(sample, monkeypatch):
    monkeypatch.setattr("sample.parts.cache.SIZE", 2)
    assert run("from sample.parts.known.cache import SIZE as found") == 2


def test_the_modules_of_a_moved_package_follow_it_unless_they_have_a_row(sample):
    assert run("from sample.tools import saw as found") is sys.modules["sample.parts.known.block"]
    assert importlib.import_module("sample.tools.saw") is sys.modules["sample.parts.known.block"]
    assert importlib.import_module("sample.tools.hammer") is sys.modules["sample.kit.hammer"]
    assert (importlib.resources.files("sample.tools") / "notes.txt").read_text() == "kept"


def test_a_module_runs_as_a_program_under_either_name(sample):
    for name in ("sample.parts.cache", "sample.parts.known.cache"):
        assert runpy.run_module(name, run_name="__main__")["SIZE"] == 1


def test_an_old_name_is_found_whether_its_module_has_moved_or_not(sample):
    assert run("from sample.parts.cache import Slot as found") is sys.modules["sample.parts.known.block"].Block
    assert run("from sample.engine import LIMIT as found") == 125
    assert run("from sample.engine import LAZY as found") == 7
    assert pickle.loads(b"csample.parts.cache\nSlot\n.").__name__ == "Block"


def test_nothing_is_imported_before_it_is_used(sample):
    importlib.import_module("sample.engine")
    assert loaded() == {"sample", "sample.engine"}


@pytest.mark.parametrize(
    "code", ["import sample.parts.lost", "import sample.tools.lost", "from sample.parts.cache import Lost"]
)
def test_a_name_that_never_existed_is_still_an_error(sample, code):
    with pytest.raises(ImportError, match=r"[Ll]ost"):
        run(code)


def test_an_old_attribute_is_read_and_assigned(sample):
    engine = importlib.import_module("sample.engine").Engine()
    assert (engine.itself, engine.misses, engine.report("late")) == ("own", 0, "LATE")
    engine.itself, engine.misses = "other", 3
    assert (engine.own, engine.health.misses, set(vars(engine))) == ("other", 3, {"own", "health"})
    with mock.patch.object(engine, "report", return_value="patched"):
        assert engine.health.report("late") == "patched"
    assert engine.report("late") == "LATE"


def test_a_moved_class_has_its_old_attributes_though_no_old_name_was_imported(sample):
    assert importlib.import_module("sample.parts.known.block").Block(4).size == 4
    cache = importlib.import_module("sample.parts.known.cache").Cache
    assert cache().wipe() == cache.wipe(cache()) == "cleared"


def source_of(folder, module):
    stem = folder.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.exists()), None)


def has_member(kind, name):
    """Whether the class has it, declares it, or assigns it to `self`."""
    ours = [parent for parent in kind.__mro__ if parent.__module__.split(".")[0] == kind.__module__.split(".")[0]]
    assigned = {
        node.attr
        for parent in ours
        for node in ast.walk(ast.parse(inspect.getsource(parent)))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    return hasattr(kind, name) or name in assigned or any(name in inspect.get_annotations(parent) for parent in ours)


def check_row(folder, old, new, objects):
    """A path with dots is followed to its end only if `objects` has an instance of the class."""

    def find(name):
        module, _, own = name.partition(":")
        found = importlib.import_module(f"{folder.name}.{module}")
        return getattr(found, own) if own else found

    module, _, name = old.partition(":")
    owner, _, attribute = name.partition(".")
    if attribute:
        kind = find(f"{module}:{owner}")
        assert type(vars(kind).get(attribute)).__name__ == "_OldAttribute", f"{old} is not installed"
        assert has_member(kind, new.split(".")[0]), f"{old}: the class has no {new}"
        if instance := objects.get(f"{module}:{owner}"):
            assert hasattr(instance, attribute), f"{old}: the instance has no {new}"
    else:
        assert source_of(folder, new.partition(":")[0]), f"{old}: {new} is not in a present module"
        assert name or not source_of(folder, module), f"{old} still exists, and the row hides it"
        assert find(old) is find(new), f"{old} gives something other than {new}"


def old_names_imported(folder, table):
    """A moved module serves its old names under its new name too, so those count as well."""
    package = folder.name
    present_module = AliasImporter(package, table).present_module
    rows = [f"{package}.{old}".partition(":") for old in table]
    old_names = {(present_module(module), name) for module, _, name in rows}
    for path in sorted(folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                module = getattr(node, "module", None)
                full = f"{module}.{alias.name}" if module else alias.name
                if present_module(full) != full or (module, alias.name) in old_names:
                    yield f"{path.relative_to(folder)} imports {full}"


async def test_every_row_of_the_real_table_resolves(tmp_path):
    assert sum(isinstance(finder, AliasImporter) for finder in sys.meta_path) == 1
    async with nodes.unpolled_server(RELEASES[-1] / "all-maps.yaml", tmp_path) as server:
        objects = python_api.instances(server)
        for old, new in ALIASES.items():
            check_row(Path(opcbridge.__file__).parent, old, new, objects)


def test_the_package_imports_no_old_name():
    assert list(old_names_imported(Path(opcbridge.__file__).parent, ALIASES)) == []


def test_the_check_of_rows_tells_good_rows_from_bad_ones(sample):
    for old, new in TABLE.items():
        check_row(sample, old, new, {})
    for old, new in {"engine": "kit", "parts.cache": "tools", "engine:LIMIT": "engine:Health"}.items():
        with pytest.raises(AssertionError, match=old):
            check_row(sample, old, new, {})
    with pytest.raises(AssertionError, match="has no owm"):
        check_row(sample, "engine:Engine.itself", "owm", {})


@pytest.mark.parametrize(
    "line",
    [
        "import sample.parts.cache",
        "from sample.parts import cache",
        "from sample.parts.cache import Cache",
        "from sample.parts.known.cache import Slot",
        "from sample.engine import LIMIT",
        "from sample.tools.hammer import anything",
    ],
)
def test_the_check_of_imports_finds_an_old_name(sample, line):
    (sample / "user.py").write_text(f"from sample.parts.known.cache import Cache\n{line}\n", "utf-8")
    assert len(list(old_names_imported(sample, TABLE))) == 1
