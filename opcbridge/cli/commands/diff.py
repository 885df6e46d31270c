from pathlib import Path
from typing import Annotated

import typer

from opcbridge.cli.options import COMMISSIONING, AsJson, Schedules, Traced


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COMMISSIONING)(diff)


def diff(
    sides: Annotated[
        list[str],
        typer.Argument(
            metavar="SITE DEVICE FILE | FILE FILE",
            help="A site file, a device in it and a backup; or two backups.",
            show_default=False,
        ),
    ],
    schedules: Schedules = False,
    trace: Traced = False,
    as_json: AsJson = False,
) -> None:
    """Compare a backup with a device, or with another backup.

    Exit status: 0 the same; 6 different; 1 a mistake in a file or a name; 3 no answer; 4 no difference was found, but
    some settings could not be compared.
    """
    from datetime import datetime

    from opcbridge.cli import loop
    from opcbridge.cli.output import print_json, print_table
    from opcbridge.commissioning.backup import document, report
    from opcbridge.commissioning.backup.comparing import as_of, compare
    from opcbridge.commissioning.backup.device_access import device_named, open_device_access
    from opcbridge.commissioning.names import Mistake
    from opcbridge.commissioning.terminal import interruptible, notify, tracer
    from opcbridge.inputs.problems import printable
    from opcbridge.site.loader import load_site

    if len(sides) == 2:
        (saved, scope), (held, other) = (document.load(Path(side)) for side in sides)
        if not document.same_map(saved.head, held.head):
            maps = (f"{side.name} is of {document.map_of(side.head)}" for side in (saved, held))
            raise Mistake(f"these are backups of different maps: {', and '.join(maps)}")
        if known := scope or other:
            (saved, scope), (held, _) = (document.load(Path(side), known.map) for side in sides)
        comparison = compare(saved, held, scope, files=True)
    elif len(sides) == 3:
        site = load_site(Path(sides[0]))
        device = device_named(site, sides[1])
        saved, scope = document.load(Path(sides[2]), device.map)
        assert scope

        async def read_settings() -> document.Settings:
            async with open_device_access(site, device, scope, schedules, tracer(trace, as_json)) as device_access:
                return await device_access.read_settings(saved.values)

        held = loop.run(interruptible(read_settings()))
        saved, lapsed = as_of(saved, held, scope, datetime.now(device.settings.zone).date())
        comparison = compare(saved, held, scope)
        comparison.notes.extend(lapsed)
    else:
        raise typer.BadParameter("give SITE DEVICE FILE, or two backup files")

    if as_json:
        print_json(report.comparison_record(comparison, scope))
    else:
        if comparison.differences:
            header = [printable(name) for name in ("Setting", "Register", saved.name, held.name)]
            print_table(
                [name.replace("[", r"\[") for name in header], report.difference_rows(comparison.differences, scope)
            )
        print(report.summary_line(comparison), flush=True)
        for remark in report.remarks(comparison):
            notify(remark)
    raise typer.Exit(comparison.exit_status)
