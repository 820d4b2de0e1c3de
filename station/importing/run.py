"""Takes an import from its files to a stored run."""

import time
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path, PurePath

from procedures.text_input import listed
from station.config.logs import Log
from station.errors import StationError
from station.importing.logged import unjudged_test
from station.importing.planned import logs_by_cell, plan_for, planned_tests
from station.importing.request import ImportRequest, read_logs
from station.importing.storing import store
from station.importing.timeline import Timeline
from station.service.stored_run import StoredRun, new_run
from station.store.database import Database
from station.store.imports import ImportedFile, runs_with_file
from station.store.records import RunRecord
from station.store.states import RunState
from station.text import plain
from station.version import VERSION


def import_files(db: Path, request: ImportRequest) -> int:
    """Store the logs as a run, judged if there is a plan, and return its number.

    Nothing is stored unless every file can be read. `ChoiceNeeded` says what the user must first choose.
    """
    with ExitStack() as stack:
        logs = read_logs(request, stack)
        started_unix_s = min((log.started.timestamp() for log in logs if log.started), default=time.time())
        simulated = any(log.simulated for log in logs)
        run, stored = _run_with_no_plan(logs, started_unix_s, simulated), None
        if request.plan:
            plan = plan_for(request.plan, logs, run.today, simulated=simulated)
            run = new_run(plan, started_unix_s, dry=simulated, simulated=simulated)
            stored = StoredRun(run, plan, {}, [])
        elif request.stated or (request.first_step, request.first_cycle) != (None, None):
            raise StationError("With no plan, nothing is judged.", "Give the plan, or state nothing.")
        by_cell = logs_by_cell(stored, logs) if stored else dict(zip(_cell_names(logs), logs, strict=True))
        timelines = {cell: Timeline(log, cell, _offset_s(run, log)) for cell, log in by_cell.items()}
        tests = (
            planned_tests(stored, timelines, request)
            if stored
            else list(map(unjudged_test, timelines.values()))
        )
        run.imported, run.state, run.verdict = True, RunState.FINISHED, "recorded"
        run.duration_s = max(it.end_s(len(it.steps) - 1) for it in timelines.values())
        options = {name: value for name, value in asdict(request.options).items() if value is not None}
        files = [
            ImportedFile(plain(log.name), log.sha256, cell, log.format, log.rows, bool(log.started), options)
            for cell, log in by_cell.items()
        ]
        with Database(db, create=True) as database:
            for test in tests:
                for timeline in test.timelines:
                    test.record.notes += _about_the_file(database, timeline.log)
            return store(database, run, stored, request.letterhead, files, tests, request.who)


def _offset_s(run: RunRecord, log: Log) -> float:
    """How far into the run a log begins."""
    return round(log.started.timestamp() - run.started_unix_s, 3) if log.started else 0.0


def _run_with_no_plan(logs: list[Log], started_unix_s: float, simulated: bool) -> RunRecord:
    more = f" and {len(logs) - 1} more" if len(logs) > 1 else ""
    return RunRecord(
        started_unix_s=started_unix_s,
        today=datetime.fromtimestamp(started_unix_s, UTC).astimezone().date(),
        dry=simulated,
        simulated=simulated,
        version=VERSION,
        standard="",
        designation="",
        rated_ah=0.0,
        series=1,
        title=plain(logs[0].name) + more,
    )


def _cell_names(logs: list[Log]) -> list[str]:
    """With no plan, a cell goes by the name that its file gives it, or else by the file's."""
    names = [plain(log.cell or PurePath(log.name).stem)[:60] for log in logs]
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def _about_the_file(database: Database, log: Log) -> list[str]:
    notes, name = [], plain(log.name)
    with database.read() as connection:
        if runs := runs_with_file(connection, log.sha256):
            numbers = listed([str(number) for number in runs], "and")
            notes.append(f"{name} was already imported, as run{'s' * (len(runs) > 1)} {numbers}.")
    if log.started is None:
        notes.append(f"{name} does not show when it began, so the dates given for it are not the test's.")
    return notes
