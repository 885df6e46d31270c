from pathlib import Path
from typing import Annotated

import typer

from opcbridge.cli.options import COMMISSIONING, AsJson, DeviceName, Schedules, SiteFile, Traced


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COMMISSIONING)(backup)


def backup(
    site_file: SiteFile,
    device_name: DeviceName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default DEVICE-DATE-TIME.yaml, here.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
    partial: Annotated[
        bool, typer.Option("--partial", help="Save even if some settings cannot be read. The file names them.")
    ] = False,
    schedules: Schedules = False,
    trace: Traced = False,
    as_json: AsJson = False,
) -> None:
    """Save a device's settings to a YAML file.

    Every setting is read fresh, through the running bridge if there is one. Addresses, baud rates, clocks, overrides
    and commands are not saved.

    Exit status: 0 saved; 1 a mistake in the site file or a name, or FILE exists; 3 no answer; 4 a setting cannot be
    read. With 3 and 4 nothing is saved.
    """
    import re
    from datetime import datetime

    from opcbridge.cli import loop
    from opcbridge.cli.output import print_json
    from opcbridge.commissioning.backup import document
    from opcbridge.commissioning.backup.comparing import by_reason
    from opcbridge.commissioning.backup.device_access import INTENDED_OMISSIONS, device_named, open_device_access
    from opcbridge.commissioning.backup.report import counted
    from opcbridge.commissioning.backup.rules import Scope
    from opcbridge.commissioning.names import Mistake
    from opcbridge.commissioning.terminal import interruptible, notify, tracer
    from opcbridge.control.access import Exit, Failure
    from opcbridge.inputs.problems import printable
    from opcbridge.site.loader import load_site

    site = load_site(site_file)
    device = device_named(site, device_name)
    scope = Scope(device.map)
    if not scope.settings:
        raise Mistake(f"{device.name} has no settings to save: its map has no point with access: rw")
    path = output or Path(re.sub(r"\W+", "-", f"{device.name}-{datetime.now():%Y%m%d-%H%M%S}").strip("-") + ".yaml")
    document.check_writable(path, overwrite)

    async def main() -> None:
        async with open_device_access(site, device, scope, schedules, tracer(trace, as_json)) as device_access:
            found = await device_access.read_settings()
            for line in by_reason(found.unknown):
                notify(f"Not saved: {line}")
            if not found.values:
                raise Failure(f"{device.name}: no setting could be read, so nothing was saved", Exit.REFUSED)
            if not partial and any(why not in INTENDED_OMISSIONS for why in found.unknown.values()):
                raise Failure(f"{device.name}: nothing was saved. --partial saves the rest.", Exit.REFUSED)
            document.save(path, document.render(found, scope), overwrite)
            count = len(scope.rules.essential(found.values))
            if as_json:
                print_json({"file": str(path), **found.head, "settings": count, "not_saved": found.unknown})
            else:
                lacking = f", without {len(found.unknown)} more" if found.unknown else ""
                print(printable(f"{device.name}: saved {counted(count)} to {path}{lacking}"))

    loop.run(interruptible(main()))
