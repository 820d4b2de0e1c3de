"""Estimates when a station's runs will end, by playing the forecast on from where they stand."""

from procedures.test import Verdict
from station.check.forecast import RunProgress, play_ahead
from station.config import parse_bench
from station.service.stored_run import StoredRun
from station.store.database import Database
from station.store.records import StepRecord
from station.store.runs import find_runs, get_source
from station.store.states import TestState
from station.store.stations import StationRecord
from station.store.steps import last_step, time_in_steps_s


def _unrecorded_s(step: StepRecord, now_s: float) -> float:
    """A step that is running has gone on since its last sample."""
    counts = step.ended_by is None and step.position is not None and step.kind != "operator"
    return max(now_s - step.end_s, 0.0) if counts else 0.0


def expected_ends_of(database: Database, station: StationRecord) -> dict[int, float]:
    progress = []
    owed_s: dict[int, float] = {}  # when somebody can next make the observations that are owed
    with database.read() as connection:
        runs = [run for run in find_runs(connection, unfinished=True) if run.station == station.token]
        if not runs:
            return {}
        bench = parse_bench(get_source(connection, runs[0].id, "bench"))
        for run in reversed(runs):
            stored = StoredRun.load(connection, run.id)
            lasts = {
                key: last_step(connection, it.id)
                for key, it in stored.tests.items()
                if it.state == TestState.RUNNING
            }
            now_s = station.now_unix_s - run.started_unix_s
            begun = {
                key: (it.cell, time_in_steps_s(connection, it.test_id) + _unrecorded_s(it, now_s))
                for key, it in lasts.items()
                if it
            }
            # An observation that is owed is taken to go well.
            verdicts: dict[str, Verdict] = {
                key: "pass" for key, it in stored.tests.items() if it.state == TestState.ASKING
            }
            if verdicts:
                owed_s[run.id] = bench.hours.next_open(station.now_unix_s)
            verdicts |= stored.verdicts()
            moves = [move for _, move in sorted(stored.moves(), key=lambda move: move[0])]
            progress.append(
                RunProgress(run.id, stored.plan, run.seed, verdicts, stored.answers(), begun, moves)
            )
    forecasts = play_ahead(bench, progress, station.now_unix_s)
    return {
        run_id: max(station.now_unix_s + forecast.duration_s, owed_s.get(run_id, 0.0))
        for run_id, forecast in forecasts.items()
    }
