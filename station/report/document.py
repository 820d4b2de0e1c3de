"""A run's results as the JSON document that scripts read."""

from typing import Any

from station.check.earlier_verdicts import tests_with_remarks
from station.store.database import Database
from station.store.imports import get_imported_files
from station.store.questions import open_questions
from station.store.records import IMPORTED
from station.store.results import question_json, run_json, step_json, test_json
from station.store.runs import get_run
from station.store.steps import get_steps


def results_json(database: Database, run_id: int | None = None, *, steps: bool = False) -> dict[str, Any]:
    with database.read() as connection:
        run = get_run(connection, run_id)
        tests = [test_json(test) for test in tests_with_remarks(connection, run)]
        for test in tests if steps else ():
            # An import lists its files' steps, and not those that it only infers, such as an unlogged rest.
            found = [
                it for it in get_steps(connection, test["id"]) if not run.imported or it.channel == IMPORTED
            ]
            test["steps"] = [step_json(step) for step in found]
        owed = [question_json(question) for question in open_questions(connection, run.id)]
        files = [file.to_json() for file in get_imported_files(connection, run.id)]
    parts = {"files": files, "summary": run.summary, "questions": owed, "tests": tests}
    return run_json(database, run) | parts
