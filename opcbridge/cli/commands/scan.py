import contextlib
from enum import StrEnum
from typing import Annotated

import typer

from opcbridge.cli.options import COMMISSIONING, AsJson, Traced, duration_option


class Parity(StrEnum):
    none = "none"
    even = "even"
    odd = "odd"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=COMMISSIONING)(scan)


def scan(
    target: Annotated[
        str,
        typer.Argument(
            metavar="TARGET",
            help="A serial port like /dev/ttyUSB0 or COM3, or one host like 192.0.2.10 or 192.0.2.10:4001.",
            show_default=False,
        ),
    ],
    units: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these addresses, like 1-10,240.", show_default="all")
    ] = None,
    baud: Annotated[
        list[int] | None,
        typer.Option(min=50, max=4_000_000, metavar="RATE", help="Only this baud rate. It can be given several times."),
    ] = None,
    parity: Annotated[Parity | None, typer.Option(case_sensitive=False, help="Only this parity.")] = None,
    stop_bits: Annotated[int | None, typer.Option(min=1, max=2, metavar="1|2", help="Only this many.")] = None,
    timeout: Annotated[
        str, typer.Option(metavar="TIME", help="The wait at each address. It grows if a reply comes late.")
    ] = "50ms",
    all_settings: Annotated[
        bool, typer.Option("--all-settings", help="Try every address with every serial setting. It takes minutes.")
    ] = False,
    trace: Traced = False,
    as_json: AsJson = False,
) -> None:
    """Find the devices on one serial port or host, and print a site file for them.

    It only reads, and tries the factory settings first. Stop any other master before. Ctrl-C prints what is found.

    Example: opcbridge scan /dev/ttyUSB0 > site.yaml

    Exit status:
    0    devices were found
    1    a mistake in the options
    3    nothing answered
    4    units answered, but none has a shipped map
    130  interrupted
    """
    from opcbridge.cli import loop
    from opcbridge.cli.output import print_json
    from opcbridge.commissioning.scan import report
    from opcbridge.commissioning.scan.candidates import SerialOptions, candidates, parse_units
    from opcbridge.commissioning.scan.search import Listener, Options, Search
    from opcbridge.commissioning.terminal import Interrupted, ProgressBar, interruptible, notify, tracer
    from opcbridge.control.access import Exit

    options = Options(
        None if units is None else parse_units(units), duration_option("--timeout", timeout), all_settings
    )
    bar = ProgressBar("Scanning")
    listener = Listener(
        lambda title, total: bar.show(0, total, title),
        bar.advance,
        lambda found: notify(f"unit {found.unit}: {report.describe(found)}"),
        tracer(trace, as_json),
    )
    search = Search(
        candidates(target, SerialOptions(baud or (), parity and parity.value, stop_bits)), options, listener
    )

    async def main() -> None:
        with bar:
            await search.run()

    with contextlib.suppress(Interrupted):
        loop.run(interruptible(main()))
    findings = search.findings
    for line in report.summary(findings):
        notify(line)
    if as_json:
        print_json(report.record(findings))
    elif findings.found:
        print(report.site_file(findings), end="")
    if not findings.complete:
        notify("interrupted" + ("" if findings.found else ", with nothing found so far"))
        raise typer.Exit(Exit.INTERRUPTED)
    if not findings.found:
        notify(f"nothing answered on {target}:")
        for line in report.advice(findings):
            notify(f"  - {line}")
        raise typer.Exit(Exit.NO_ANSWER)
    raise typer.Exit(
        Exit.OK if any(found.identity and found.identity.map for found in findings.found) else Exit.REFUSED
    )
