"""Takes an import from its files to a stored run."""

import time
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path, PurePath

from procedures.test import first_of
from procedures.text_input import listed
from station.config.logs import Log
from station.config.source import Source
from station.errors import StationError
from station.importing.logged import ImportedTest, unjudged_test
from station.importing.request import ImportRequest, read_logs
from station.importing.storing import offset_s, store
from station.store.database import Database
from station.store.imports import ImportedFile, runs_with_file
from station.store.records import RunRecord
from station.store.states import RunState
from station.text import plain
from station.version import VERSION

_NO_FILE = Source("", "")


def import_files(db: Path, request: ImportRequest) -> int:
    """Store the logs as a run, judged if there is a plan, and return its number.

    Nothing is stored unless every file can be read. `ChoiceNeeded` says what the user must first choose.
    """
    if request.plan:
        raise StationError("An import cannot be judged by a plan.", "Leave the plan out.")
    with ExitStack() as stack:
        logs = read_logs(request, stack)
        started_unix_s = min((log.started.timestamp() for log in logs if log.started), default=time.time())
        simulated = any(log.simulated for log in logs)
        run, cells = _run_with_no_plan(logs, started_unix_s, simulated), _cell_names(logs)
        tests = [unjudged_test(log, cell) for log, cell in zip(logs, cells, strict=True)]
        run.imported, run.state = True, RunState.FINISHED
        run.verdict = first_of(test.record.verdict for test in tests)
        run.duration_s = max(offset_s(run, it) + step.end_s for it in tests for step in it.steps[-1:])
        options = {name: value for name, value in asdict(request.options).items() if value is not None}
        files = [
            ImportedFile(plain(log.name), log.sha256, cell, log.format, log.rows, bool(log.started), options)
            for log, cell in zip(logs, cells, strict=True)
        ]
        with Database(db, create=True) as database:
            for test in tests:
                test.record.notes += _about_the_file(database, test)
            return store(database, run, (_NO_FILE, request.letterhead or _NO_FILE), files, tests, request.who)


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


def _about_the_file(database: Database, test: ImportedTest) -> list[str]:
    notes, name = [], plain(test.log.name)
    with database.read() as connection:
        if runs := runs_with_file(connection, test.log.sha256):
            numbers = listed([str(number) for number in runs], "and")
            notes.append(f"{name} was already imported, as run{'s' * (len(runs) > 1)} {numbers}.")
    if test.log.started is None:
        notes.append(f"{name} does not show when it began, so the dates given for it are not the test's.")
    return notes
