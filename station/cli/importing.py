"""station import"""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from station.cli.common import DEFAULT_DB, By, Db, Json, Steps, who
from station.errors import StationError


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _column(what: str) -> Any:
    return _option("COLUMN", f"The heading or number of the column with {what}.")


def import_logs(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A log for each cell.")],
    plan: Annotated[
        Path | None, _option("FILE", "Judge the logs by this plan, as its cells in order.")
    ] = None,
    state: Annotated[
        list[str] | None,
        _option(
            "NAME=VALUE", "What a log cannot show, such as leak=no, ambient=yes, accuracy=yes or A2:leak=yes."
        ),
    ] = None,
    first_step: Annotated[int | None, _option("N", "Count tries from this step of each log.")] = None,
    first_cycle: Annotated[int | None, _option("N", "The same, by the log's own cycle number.")] = None,
    bench: Annotated[Path | None, _option("FILE", "A bench file, for the report's letterhead.")] = None,
    started: Annotated[
        datetime | None,
        typer.Option(
            metavar="DATE",
            formats=["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"],
            help="When a log with no dates began, as 2026-11-20 or 2026-11-20T08:30.",
        ),
    ] = None,
    time_column: Annotated[str | None, _column("the time")] = None,
    voltage_column: Annotated[str | None, _column("the voltage")] = None,
    current_column: Annotated[str | None, _column("the current")] = None,
    step_column: Annotated[str | None, _column("the step's number")] = None,
    mode_column: Annotated[str | None, _column("the words charge, discharge and rest")] = None,
    temperature_column: Annotated[str | None, _column("the case's temperature")] = None,
    ambient_column: Annotated[str | None, _column("the air's temperature")] = None,
    time_unit: Annotated[str | None, _option("UNIT", "s, min, h, ms or d.")] = None,
    voltage_unit: Annotated[str | None, _option("UNIT", "V or mV.")] = None,
    current_unit: Annotated[str | None, _option("UNIT", "A, mA or uA.")] = None,
    sign: Annotated[
        str | None,
        _option("WAY", "charge-positive or discharge-positive; with no sign, charge or discharge."),
    ] = None,
    decimal: Annotated[str | None, _option("MARK", "point or comma.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "day-first or month-first.")] = None,
    cell: Annotated[str | None, _option("NAME", "Only this cell or channel of a file with several.")] = None,
    origin: Annotated[str | None, _option("KIND", "measured or simulated, for a renamed export.")] = None,
    by: By = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
    steps: Steps = False,
) -> None:
    """Store other cyclers' logs as a run, and judge them by a plan."""
    from station.cli.exit_status import show_results
    from station.config.logs import ChoiceNeeded, LogOptions
    from station.importing import ImportRequest, import_files
    from station.importing.request import read_letterhead
    from station.store.database import Database

    options = LogOptions(
        time_column=time_column,
        voltage_column=voltage_column,
        current_column=current_column,
        step_column=step_column,
        mode_column=mode_column,
        temperature_column=temperature_column,
        ambient_column=ambient_column,
        time_unit=time_unit,
        voltage_unit=voltage_unit,
        current_unit=current_unit,
        sign=sign,
        decimal=decimal,
        date_order=date_order,
        cell=cell,
        origin=origin,
    )
    request = ImportRequest(
        files=files,
        plan=plan,
        stated=state or (),
        first_step=first_step,
        first_cycle=first_cycle,
        letterhead=read_letterhead(bench) if bench else None,
        options=options,
        started=started,
        who=who(by),
    )
    try:
        run_id = import_files(db, request)
    except ChoiceNeeded as needed:
        lines = []
        for choice in needed.choices:
            flag = "--" + choice.option.replace("_", "-")
            lines += [choice.question, *(f"  {flag} {it}  ({text})" for it, text in choice.offers.items())]
        raise StationError(needed.cause, "\n".join(lines), file=needed.file, key=needed.key) from None
    with Database(db) as database:
        raise typer.Exit(show_results(database, run_id, as_json=as_json, steps=steps))
