from pathlib import Path

import pytest

import opcbridge
from tests.release import nodes, python_api
from tests.release.recorded import lines


def test_every_module_and_its_names_can_still_be_imported(release):
    gone = []
    for name, *defined in map(str.split, lines(release / "names.txt")):
        try:
            module = python_api.module_named(name)
        except ImportError as error:
            gone.append(f"{name}: {error}")
            continue
        # A leftover folder imports as an empty package, and an editable install can supply another checkout's module.
        if not Path(module.__file__ or "").is_relative_to(Path(opcbridge.__file__).parent):
            gone.append(name)
        gone += [f"{name}:{own}" for own in defined if not hasattr(module, own)]
    assert not gone, "\n".join(gone)


async def test_the_public_signatures_and_attributes_are_kept(release, tmp_path):
    changed = []
    async with nodes.unpolled_server(release / "all-maps.yaml", tmp_path) as server:
        objects = python_api.instances(server)
        for name, recorded in (line.split("\t") for line in lines(release / "signatures.txt")):
            try:
                present = python_api.describe(name, objects)
            except (AttributeError, ImportError):
                present = "gone"
            if not python_api.compatible(recorded, present):
                changed.append(f"{name} was {recorded}, and is {present}")
    assert not changed, "\n".join(changed)


@pytest.mark.parametrize(
    ("present", "allowed"),
    [
        ("def (a, b=1, *, c=None)", True),
        ("def (a, b=1, d=None, *, e=0, c=None, **more)", True),
        ("def (a, d=None, b=1, *, c=None)", False),
        ("def (a, b=1, *, c=None, d)", False),
        ("def (a, b=2, *, c=None)", False),
        ("def (x, b=1, *, c=None)", False),
        ("def (a, /, b=1, *, c=None)", False),
        ("def (a, *, b=1, c=None)", False),
        ("def (a, b=1)", False),
        ("async def (a, b=1, *, c=None)", False),
        ("attribute", False),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(present, allowed):
    assert python_api.compatible("def (a, b=1, *, c=None)", present) is allowed
