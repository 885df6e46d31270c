"""Other projects' data, which is kept outside the repository in the folder that OPCBRIDGE_FIELD_DATA names."""

import csv
import os
from pathlib import Path

import pytest


def field_file(name):
    """Skips the test if the file is not there, also in CI."""
    folder = os.environ.get("OPCBRIDGE_FIELD_DATA")
    if not folder or not Path(folder, name).exists():
        pytest.skip(f"needs {name} in the folder that OPCBRIDGE_FIELD_DATA names")
    return Path(folder, name)


def field_rows(name):
    with field_file(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
