"""Finds the recorded releases and reads their files."""

from pathlib import Path

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/nodes.txt"))
assert RELEASES, "no release is recorded"


def lines(path):
    found = path.read_text("utf-8").splitlines()
    assert found, f"{path} is empty"
    return found


def missing(path, present):
    """The recorded lines that are not among the present ones."""
    present = set(present)
    return [line for line in lines(path) if line not in present]
