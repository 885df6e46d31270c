import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from opcbridge.cli.options import COMMISSIONING, SiteFile

if TYPE_CHECKING:
    from opcbridge.devices.catalog import Catalog

_HEADER = ("node_id", "device", "register", "bit", "data_type", "unit", "low", "high", "access", "description")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COMMISSIONING)(tags)


def tags(site_file: SiteFile) -> None:
    """List every device's variables as CSV, without touching the network."""
    from opcbridge.inputs.csvout import write_csv
    from opcbridge.site.loader import load_site

    devices = load_site(site_file).devices()
    write_csv(sys.stdout, _HEADER, (row for d in devices for row in _rows(d.name, d.catalog, d.settings.read_only)))


def _rows(device: str, catalog: "Catalog", read_only: bool) -> Iterator[tuple[object, ...]]:
    from opcbridge.maps.model import Point

    for variable in catalog.variables.values():
        has_register = isinstance(variable, Point) and not variable.derived
        place = (variable.register, variable.bit) if isinstance(variable, Point) and has_register else (None, None)
        limits = [
            int(end) if end is not None and end == int(end) else end for end in variable.display_range or (None, None)
        ]
        access = "r" * variable.readable + "w" * (variable.writable and not read_only)
        unit = variable.unit.symbol if variable.unit else None
        yield (
            f"ns=2;s={device}.{variable.path}",
            device,
            *place,
            variable.data_type,
            unit,
            *limits,
            access,
            variable.description,
        )
