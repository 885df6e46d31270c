import typer

from opcbridge.cli.options import COMMISSIONING, AsJson, Points, SiteFile, Traced


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COMMISSIONING)(read)


def read(site_file: SiteFile, points: Points, trace: Traced = False, as_json: AsJson = False) -> None:
    """Read points fresh from their devices.

    It goes through the running bridge if there is one, and otherwise straight to the devices.

    Exit status:
    0  read
    1  a mistake in the site file or a name
    3  no answer
    4  a point is not Good
    """
    from opcbridge.cli import loop
    from opcbridge.cli.output import print_json, print_table
    from opcbridge.commissioning import values
    from opcbridge.commissioning.names import select_all
    from opcbridge.commissioning.reading import ReadResult, read_selections, targets_of
    from opcbridge.commissioning.terminal import ProgressBar, interruptible, notify, tracer
    from opcbridge.control.opening import open_access
    from opcbridge.site.loader import load_site

    site = load_site(site_file)
    selections = select_all(site, points)

    def show(found: ReadResult) -> None:
        if as_json:
            print_json([values.as_record(*item) for item in found.readings.items()])
        elif found.readings:
            zones = {name: values.zone_of(site, name) for name in {target.equipment for target in found.readings}}
            rows = (
                (
                    target,
                    values.number_of(target.variable),
                    values.shown(target.variable, reading.value, zones[target.equipment]),
                    target.variable.unit and target.variable.unit.symbol,
                    reading.status.name,
                )
                for target, reading in found.readings.items()
            )
            print_table(("Point", "Register", "Value", "Unit", "Status"), rows)
        for remark in found.remarks:
            notify(remark)

    async def main() -> int:
        async with open_access(site, tracer(trace, as_json), notify) as access:
            with ProgressBar("Reading", len(targets_of(selections))) as bar:
                found = await read_selections(access, selections, bar.advance)
            show(found)
        return found.exit_status

    raise typer.Exit(loop.run(interruptible(main())))
