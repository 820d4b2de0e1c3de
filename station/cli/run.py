"""`station run` and `station resume`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import DEFAULT_DB, By, Db, Json, MaybeBenchFile, PlanFile, Steps, Trace, Yes, who

Junit = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the verdicts as JUnit XML.")]


def run(
    plan_file: PlanFile,
    bench: MaybeBenchFile = None,
    sim: Annotated[
        bool, typer.Option("--sim", help="A dry run, on a virtual clock and no hardware.")
    ] = False,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
    steps: Steps = False,
    yes: Yes = False,
    junit: Junit = None,
    trace: Trace = None,
    alerts: Annotated[
        bool, typer.Option("--alerts", help="Send the bench's alerts in a dry run too.")
    ] = False,
    by: By = None,
) -> None:
    """Run a plan, with live progress."""
    from station.cli.launch import Launch

    launch = Launch(db, as_json, steps, junit, trace, who(by))
    raise typer.Exit(launch.dry(plan_file, bench, alerts) if sim else launch.real(plan_file, bench, yes))


def resume(
    run_id: Annotated[
        int | None, typer.Argument(metavar="[RUN]", help="One run, even a stopped one.")
    ] = None,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bench, if its file has changed.")
    ] = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
    steps: Steps = False,
    yes: Yes = False,
    junit: Junit = None,
    trace: Trace = None,
    by: By = None,
) -> None:
    """Carry on with what was interrupted."""
    from station.cli.launch import Launch

    raise typer.Exit(Launch(db, as_json, steps, junit, trace, who(by)).resume(run_id, bench))
