import typer

from opcbridge.cli.options import RUNNING, AsJson, SiteFile
from opcbridge.inputs.problems import UserError, printable

_INTERRUPTED = "interrupted. The bridge finishes a reload that has begun, and its log has the result"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=RUNNING)(reload)


def reload(site_file: SiteFile, as_json: AsJson = False) -> None:
    """Make the running bridge read its site file again.

    Only the devices and buses that differ are restarted, once their running methods have finished.

    Exit status:
    0  reloaded
    1  a mistake in the site file, and nothing was changed
    3  no bridge is running
    5  the bridge stopped meanwhile
    """
    from opcbridge.cli import loop
    from opcbridge.cli.output import print_json
    from opcbridge.commissioning.terminal import ProgressBar, interruptible, notify
    from opcbridge.control.access import Exit, Failure
    from opcbridge.control.opening import running_bridge
    from opcbridge.inputs.problems import InputError
    from opcbridge.maps.status import Refused, Status
    from opcbridge.site import bridge_equipment
    from opcbridge.site.loader import load_site

    async def main() -> str:
        try:
            site = load_site(site_file)
            with ProgressBar("Reloading, once running methods have finished"):
                return await (await running_bridge(site, notify)).call(
                    bridge_equipment.NAME, bridge_equipment.RELOAD, []
                )
        except InputError as error:
            raise UserError(f"{error}\nnothing was changed") from None
        except Refused as refusal:
            mistaken = refusal.status is Status.BadConfigurationError
            raise Failure(str(refusal), Exit.MISTAKE if mistaken else Exit.of(refusal.status)) from None

    try:
        summary = loop.run(interruptible(main(), _INTERRUPTED))
    except UserError as error:
        if as_json:
            print_json({"reloaded": False, "message": str(error)})
        raise
    if as_json:
        print_json({"reloaded": True, "message": summary})
    else:
        print(printable(f"reloaded {site_file}: {summary}"))
