"""The `station` command. Each command imports what it needs when it runs, so that help is instant."""

import io
import sys
from typing import Annotated

import typer

from station.cli import (
    act,
    check,
    demo,
    explain,
    export,
    init,
    instruments,
    look,
    report,
    run,
    serve,
    sheet,
    simulate,
)
from station.cli.common import REFUSED, emit_json, say
from station.errors import StationError
from station.version import VERSION

app = typer.Typer(
    help="Runs the IEC tests for sealed nickel cells on ordinary bench instruments. Try `station demo`.",
    epilog="Exit status: 0 passed or recorded, 1 failed, 2 refused, 3 invalid, incomplete or interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    *(demo.demo, init.init, explain.explain, check.check, run.run, run.resume, serve.serve, act.submit),
    *(look.status, act.pause, act.go_on, act.stop, act.answer, sheet.sheet, act.move, act.replace, act.off),
    *(look.results, report.report, export.export, look.calendar, look.backup),
    *(instruments.instruments, simulate.simulate),
):
    summary = (command.__doc__ or "").strip().splitlines()[0]  # whole, where the default would cut it short
    app.command("continue" if command is act.go_on else None, short_help=summary)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Takes the options that come before a command."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot spell Ω
    try:
        app(prog_name="station")
    except StationError as error:
        say(str(error), aside=True)
        if "--json" in sys.argv:
            emit_json({"error": error.to_json()})
        sys.exit(REFUSED)
