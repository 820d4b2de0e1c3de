"""Writes an imported run to the database, in transactions so short that a running station is not held up."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from station.config.source import Source
from station.importing.logged import ImportedTest
from station.store.database import Database, StoreError
from station.store.imports import ImportedFile, add_imported_files, remove_import, sample_rows
from station.store.records import Event, RunRecord
from station.store.runs import add_run, add_test, save_run, save_test
from station.store.samples import add_samples
from station.store.states import TestState
from station.store.steps import add_events, save_steps, step_row

_CUT_SHORT = "Its import was cut short. Import the files again."


def store(
    database: Database,
    run: RunRecord,
    sources: tuple[Source, Source],
    files: Sequence[ImportedFile],
    tests: Sequence[ImportedTest],
    who: str,
) -> int:
    """Return the run's number. Until its last sample is in, the run is stored as incomplete."""
    begun = replace(run, verdict="incomplete", reason=_CUT_SHORT)
    with database.write() as connection:
        add_run(connection, begun, *sources)
        run.id = begun.id
        add_imported_files(connection, run.id, files)
        for test in tests:
            record = test.record
            record.run_id, record.state = run.id, TestState.DONE
            unjudged = replace(record, verdict="incomplete", reason=_CUT_SHORT, checks=[], observations=[])
            add_test(connection, unjudged)
            record.id = unjudged.id
    try:
        for test in tests:
            _store_log(database, test, offset_s(run, test))
        with database.write() as connection:
            for test in tests:
                save_test(connection, test.record)
            text = f"Imported from {', '.join(dict.fromkeys(file.name for file in files))}."
            add_events(
                connection, [Event(run_id=run.id, at_s=run.duration_s, kind="import", text=text, who=who)]
            )
            save_run(connection, run)
    except BaseException:
        with suppress(StoreError), database.write() as connection:
            remove_import(connection, run.id)
        raise
    return run.id


def offset_s(run: RunRecord, test: ImportedTest) -> float:
    """How far into the run a test's log begins."""
    return round(test.log.started.timestamp() - run.started_unix_s, 3) if test.log.started else 0.0


def _store_log(database: Database, test: ImportedTest, offset_s: float) -> None:
    record, steps = test.record, test.steps
    if not steps:
        return
    seqs = np.full(len(test.log.steps), -1)  # for each step of the log, if it is this test's
    for seq, step in enumerate(steps):
        seqs[step.seq] = seq
        step.test_id, step.seq, step.start_s = record.id, seq, step.start_s + offset_s
    record.start_s, record.end_s = steps[0].start_s, steps[-1].end_s
    with database.write() as connection:
        save_steps(connection, [step_row(step) for step in steps])
    last_ms = -1
    for chunk in test.log.samples():
        chunk["step"] = seqs[chunk["step"]]
        chunk = chunk[chunk["step"] >= 0]
        if len(chunk):
            chunk["time_s"] += offset_s
            rows = sample_rows(record.id, chunk, last_ms)
            last_ms = rows[-1][1]
            with database.write() as connection:
                add_samples(connection, rows)
