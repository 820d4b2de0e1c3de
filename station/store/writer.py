"""Buffers a station's writes, and commits them in batches on a thread of their own."""

import asyncio
import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy import Connection

from station.clock import Clock
from station.store.database import Database, DatabaseBusy, StoreError
from station.store.records import Event, RunRecord, StepRecord, TestRecord
from station.store.runs import save_duration, save_run, save_test
from station.store.samples import SampleRow, add_samples
from station.store.steps import add_events, save_steps, step_row

T = TypeVar("T")
_DRY_RUN_ROWS = 5000
_LOCK_PATIENCE_S = 6 * 3600.0  # for another program to let go of the database


@dataclass
class _Batch:
    samples: list[SampleRow] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    steps: dict[tuple[int, int], StepRecord] = field(default_factory=dict)
    tests: dict[int, TestRecord] = field(default_factory=dict)
    runs: dict[int, RunRecord] = field(default_factory=dict)
    durations_s: dict[int, float] = field(default_factory=dict)

    def freeze(self) -> Callable[[Connection], None]:
        """Take the records as they are now, since the tests go on changing them during the write."""
        steps: list[tuple[Any, ...]] = [step_row(step) for step in self.steps.values()]
        tests = [copy(test) for test in self.tests.values()]
        runs = [copy(run) for run in self.runs.values()]

        def write(connection: Connection) -> None:
            save_steps(connection, steps)
            add_samples(connection, self.samples)
            add_events(connection, self.events)
            for test in tests:
                save_test(connection, test)
            for run_id, duration_s in self.durations_s.items():
                save_duration(connection, run_id, duration_s)
            for run in runs:
                save_run(connection, run)

        return write


class BatchWriter:
    """The only way in which a running station writes to its database."""

    def __init__(
        self,
        database: Database,
        clock: Clock,
        *,
        commits_every_step: bool = True,
        on_busy: Callable[[], None] = lambda: None,
    ) -> None:
        """A dry run can be run again, so it does without a commit at each step."""
        self.database = database
        self.commits_every_step = commits_every_step
        self.patience_s = _LOCK_PATIENCE_S
        self._on_busy = on_busy
        self._clock, self._worker = clock, clock.worker("writer")
        self._batch = _Batch()
        self._unwritten: list[Callable[[Connection], None]] = []
        self._lock = asyncio.Lock()
        self._flushes = 0
        self._closed = False

    def add_sample(self, row: SampleRow) -> None:
        self._batch.samples.append(row)

    def add_event(self, event: Event) -> None:
        self._batch.events.append(event)

    def save_step(self, step: StepRecord) -> None:
        self._batch.steps[step.test_id, step.seq] = step

    def save_test(self, test: TestRecord) -> None:
        self._batch.tests[test.id] = test

    def save_run(self, run: RunRecord) -> None:
        self._batch.runs[run.id] = run

    def save_progress(self, run: RunRecord) -> None:
        """Only how long the run has lasted, as the rest of its row can be large."""
        self._batch.durations_s[run.id] = run.duration_s

    async def commit(self) -> None:
        """Return once all that was given so far is on disk. Callers at the same moment share one write."""
        if self.commits_every_step or len(self._batch.samples) > _DRY_RUN_ROWS:
            flushes = self._flushes
            async with self._lock:
                if self._flushes == flushes or self._unwritten:
                    await self._flush(lambda connection: None)

    async def commit_periodically(self, period_s: float) -> None:
        """Bound what a crash can lose."""
        while True:
            await self._clock.sleep_until(self._clock.now() + period_s)
            await self.flush()

    async def flush(self) -> None:
        """Commit now, in a dry run too."""
        await self.call(lambda connection: None)

    async def call(self, function: Callable[[Connection], T]) -> T:
        """Run a function in the same transaction as all that was given so far, and after it."""
        async with self._lock:
            return await self._flush(function)

    async def _flush(self, function: Callable[[Connection], T]) -> T:
        if self._closed:
            raise StoreError("The station has closed its database.")
        batch, self._batch = self._batch, _Batch()
        # Kept until it is written, so that neither a cancelled caller nor a failed write loses it.
        self._unwritten.append(batch.freeze())
        self._flushes += 1

        def write() -> T:
            batches = self._unwritten[:]
            with self.database.write() as connection:
                for each in batches:
                    each(connection)
                result = function(connection)
            del self._unwritten[: len(batches)]
            return result

        began_s, is_told = time.monotonic(), False
        while True:
            try:
                return await self._worker.call(write)
            except DatabaseBusy:
                if time.monotonic() - began_s > self.patience_s:
                    raise
                if not is_told:
                    is_told = True
                    self._on_busy()

    def close(self) -> None:
        self._closed = True
        self._worker.close()
