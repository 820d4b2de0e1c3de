"""station report"""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.common import DEFAULT_DB, Db, Json, MaybeRun, emit_json, say


def report(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .html or .pdf.")],
    run: MaybeRun = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Write a run's report, as HTML or PDF."""
    from station.report import write_report
    from station.store.database import Database
    from station.store.runs import get_run

    with Database(db) as database:
        with database.read() as connection:
            record = get_run(connection, run)
        write_report(database, record.id, output)
    if as_json:
        emit_json({"run": record.id, "simulated": record.simulated, "files": [str(output)]})
    else:
        say(f"Wrote the report of run {record.id}{' (SIMULATED)' if record.simulated else ''} to {output}")
