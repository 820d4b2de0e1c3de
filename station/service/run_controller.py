"""One run, while a station holds it: it gives each test to the engine, and keeps the records."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from sqlalchemy import Connection

from procedures.dates import add_months
from procedures.steps import Value
from procedures.test import Verdict
from station.check.assess import deviations
from station.evaluation.verdict import field_json
from station.execution.context import StationServices, TestContext
from station.execution.test_executor import Interruption, TestExecutor
from station.hardware.errors import Declined, TestInvalid, Trip
from station.hardware.safety_limits import tighter
from station.programs import program_for
from station.programs.program import Assignment, Review
from station.scheduling.dispatcher import RunDispatcher
from station.scheduling.requirements import fetch_s
from station.scheduling.resources import BenchResources, ChannelLease
from station.service.stored_run import RUN_QUESTION, StoredRun, is_judged_by_answers
from station.store.questions import withdraw_open
from station.store.records import Event, Question, TestRecord
from station.store.results import iso_time
from station.store.runs import add_test

EVERY_CELL = ""  # among the paused: the whole run


class RunController:
    """The conductor's `TestRunner`."""

    def __init__(
        self,
        services: StationServices,
        resources: BenchResources,
        stored: StoredRun,
        alert: Callable[[str, str], None],
        *,
        stays: bool,
    ) -> None:
        """A run that `stays` waits for the observations that are owed at its end."""
        self.stored, self.run, self.plan, self.records = stored, stored.run, stored.plan, stored.tests
        self.verdicts: dict[str, Verdict] = stored.verdicts()
        self.answers: dict[str, Mapping[str, Value]] = stored.answers()
        self.assignments: dict[str, Assignment] = {}
        self.paused: set[str] = set()
        self.last_cells: dict[str, str] = {}  # of tests that had begun, by key
        self.instruments: dict[str, Mapping[str, Any]] = {}  # as the journal last named them
        self.contexts: dict[str, TestContext] = {}  # the tests whose turn has come
        self.dispatcher = RunDispatcher(
            resources, self.run.id, self.plan, program_for(self.plan, self.run.seed), self
        )
        self._services, self._resources, self._send, self._stays = services, resources, alert, stays
        self._writer, self._bench = services.writer, resources.bench
        self._limits = tighter(self._bench.limits, self.plan.limits)
        self._keys = {record.id: key for key, record in self.records.items()}
        self._by_cell: dict[str, list[str]] = {}
        self._seen_s = self.run.duration_s
        self._executions: dict[str, asyncio.Task[None]] = {}
        self._gaps: dict[str, Interruption] = {}
        self._moves: dict[str, str | None] = {}
        self._unpaused = asyncio.Event()
        self._posed: dict[str, Question] = {}
        self._ended: list[int] = []  # tests whose open questions are moot
        self._reminded: set[str] = set()

    def now_s(self) -> float:
        return self._services.clock.now() - self.run.started_unix_s

    def event(
        self,
        kind: str,
        text: str,
        record: TestRecord | None = None,
        who: str | None = None,
        data: dict[str, Any] | None = None,
    ) -> None:
        test_id = record.id if record else None
        self._writer.add_event(
            Event(
                run_id=self.run.id,
                test_id=test_id,
                at_s=self.now_s(),
                kind=kind,
                text=text,
                who=who,
                data=data,
            )
        )

    def alert(self, title: str, text: str, record: TestRecord | None = None) -> None:
        self.event("alert", f"{title}: {text}", record)
        self._send(f"Run {self.run.id}: {title}", text)

    @property
    def is_owed(self) -> bool:
        return self._stays and (
            any(record.state == "asking" for record in self.records.values())
            or bool(self._posed.keys() - self.answers)
        )

    def has_work(self, assignment: Assignment) -> bool:
        return self.records[assignment.key].state in ("waiting", "running")

    def begun_with(self, assignment: Assignment) -> str | None:
        record = self.records.get(assignment.key)
        return (
            self.last_cells.get(assignment.key, assignment.cells[0])
            if record and record.state == "running"
            else None
        )

    async def take(self, review: Review) -> None:
        if review.verdict == "fail" and self.run.verdict != "fail" and review.summary:
            self.alert(f"the {review.summary['kind']} has failed", review.reason)
        self.stored.note(review)
        self._writer.save_run(self.run)
        for assignment in review.assignments:
            if assignment.key not in self.assignments:
                self.assignments[assignment.key] = assignment
                for cell in assignment.cells:
                    self._by_cell.setdefault(cell, []).append(assignment.key)
        new = [self._record_for(it) for it in review.assignments if it.key not in self.records]
        moot = [self._posed.pop(key) for key in self._posed.keys() - review.questions.keys()]
        if new or self._ended:
            await self.tidy(new)
        for question in moot:
            await self._services.prompts.withdraw(question)
        for key in review.questions.keys() - self._posed.keys():
            ask = review.questions[key]
            fields = [field_json(field) for field in ask.fields]
            question = Question(
                run_id=self.run.id,
                key=RUN_QUESTION + key,
                topic=ask.topic,
                text=ask.text,
                fields=fields,
                asked_s=self.now_s(),
            )
            self._posed[key] = await self._services.prompts.pose(question)

    async def tidy(self, new: list[TestRecord]) -> None:
        """Enter new tests, and withdraw what was asked about those that have ended early."""
        ended, self._ended = self._ended, []

        def write(connection: Connection) -> None:
            for record in new:
                add_test(connection, record)
            for test_id in ended:
                withdraw_open(connection, self.run.id, test_id=test_id)

        await self._writer.call(write)
        self.records.update({record.key: record for record in new})
        self._keys.update({record.id: record.key for record in new})

    def _record_for(self, assignment: Assignment) -> TestRecord:
        test, made = assignment.test, self.plan.cell.manufactured
        too_old = test.max_age_months and made and self.plan.today > add_months(made, test.max_age_months)
        return TestRecord(
            run_id=self.run.id,
            key=assignment.key,
            cell=assignment.label,
            title=test.title,
            clause=test.clause,
            current_clause=test.current_clause,
            group=assignment.group,
            readings=sorted({*test.readings, *([16] if too_old else [])}),
            incidents=[f"The cell was over {test.max_age_months} months old at the start of testing."]
            if too_old
            else [],
        )

    async def perform(self, assignment: Assignment, seat: ChannelLease) -> None:
        key, record = assignment.key, self.records[assignment.key]
        if not self.has_work(assignment):
            return
        context = TestContext(
            self._services,
            self.run,
            record,
            assignment.test,
            self.plan.cell,
            assignment.cells,
            self._limits,
            seat,
        )
        context.is_new = not any(
            self._used(other) for cell in assignment.cells for other in self._by_cell[cell]
        )
        seat.on_seated = partial(self._seated, context)
        seat.on_shelved = partial(self._shelved, record)
        seat.on_reminder = self._remind
        if record.state == "running":
            self._gaps.setdefault(key, Interruption("the station was not running", self._seen_s))
        self.contexts[key] = context
        try:
            await self._execute(assignment, context, seat)
        except TestInvalid as fault:
            self._spoil(assignment, seat, fault)
        except Declined as refusal:
            self.drop(key, f"{refusal}.")
        else:
            record.end_s = self.now_s()
            record.start_s = record.end_s if record.start_s is None else record.start_s
            await self._judge(key)
        finally:
            del self.contexts[key]

    def _used(self, key: str) -> bool:
        """Whether a test has had its cell on a channel."""
        record = self.records[key]
        return record.start_s is not None and record.start_s != record.end_s

    async def _execute(self, assignment: Assignment, context: TestContext, seat: ChannelLease) -> None:
        """Pausing and moving cancel the engine, and start it again from the journal, as resuming does."""
        key, execution, own = assignment.key, TestExecutor(context), asyncio.current_task()

        async def go_on() -> None:
            if key in self._moves:
                await seat.move_to(self._moves[key])
                del self._moves[key]
            await execution.run(self._gaps.pop(key, None))

        while True:
            while self.is_paused(assignment):
                seat.step_away()
                await self._unpaused.wait()
            self._executions[key] = asyncio.create_task(go_on())
            try:
                return await self._executions[key]
            except asyncio.CancelledError:
                if own is None or own.cancelling() or key not in self._gaps:
                    raise
            finally:
                del self._executions[key]

    def _seated(self, context: TestContext, channel: str) -> None:
        record = context.record
        if record.state == "waiting":
            record.state, record.start_s = "running", self.now_s()
            self._writer.save_test(record)
        for text in deviations(
            self._bench, self._bench.channels[channel], context.cell, context.test, self.plan.today
        ):
            context.deviation(text, 16)

    def _shelved(self, record: TestRecord, due_s: float) -> None:
        data = {"due_unix_s": due_s, "fetch_unix_s": fetch_s(self._bench.hours, due_s)}
        self.event("shelf", f"{record.cell} rests until {iso_time(due_s)}.", record, data=data)

    def _remind(self, due_s: float) -> None:
        day = iso_time(due_s)[:10]
        if day not in self._reminded:
            self._reminded.add(day)
            self.alert("reminder", f"Cells are due back from the shelf on {day}.")

    def _spoil(self, assignment: Assignment, seat: ChannelLease, fault: TestInvalid) -> None:
        record, channel = self.records[assignment.key], seat.request.channel
        self._end(record, "invalid", f"{fault}.")
        self.event("trip" if isinstance(fault, Trip) else "invalid", record.reason, record)
        if not isinstance(fault, Trip):
            self.alert(f"the test of {record.cell} is invalid", record.reason, record)
            return
        self.alert(f"{channel} tripped, and the test of {record.cell} is invalid", record.reason, record)
        if channel:
            self._resources.allocator.suspect[channel] = record.reason
        # Nobody has looked at the cell yet, so nothing else is done to it.
        for key in {key for cell in assignment.cells for key in self._by_cell[cell]}:
            if self.records[key].state == "waiting":
                self.dispatcher.cancel(key, "It was not run, as a trip stopped an earlier test of this cell.")

    def drop(self, key: str, reason: str) -> None:
        if self.records[key].state in ("waiting", "running"):
            self._end(self.records[key], "incomplete", reason)

    def _end(self, record: TestRecord, verdict: Verdict, reason: str) -> None:
        record.state, record.verdict, record.reason = "done", verdict, reason
        record.end_s = None if record.start_s is None else self.now_s()
        # What was measured stays on show, but a test that did not end in its conditions judges nothing.
        record.checks = [check | {"verdict": verdict} for check in record.checks]
        self.verdicts[record.key] = verdict
        self._ended.append(record.id)
        self._writer.save_test(record)
        self.dispatcher.changed()

    async def _judge(self, key: str) -> None:
        record, test, now_s = self.records[key], self.assignments[key].test, self.now_s()
        owed = await self._writer.call(
            lambda connection: self.stored.judge(connection, self._bench, record, test, now_s)
        )
        self._writer.save_test(record)
        if owed:
            self._services.prompts.announce(owed)
        else:
            self.verdicts[key] = record.verdict
            self.alert(f"{record.cell} finished {record.clause or record.title}", record.verdict, record)
        self.dispatcher.changed()

    async def judge_those_asking(self) -> None:
        """After a restart, which may have come between an answer and its verdict."""
        for key in [key for key in self.assignments if self.records[key].state == "asking"]:
            await self._judge(key)

    async def answered(self, question: Question) -> None:
        key = self._keys.get(question.test_id or 0)
        if question.key.startswith(RUN_QUESTION):
            self.stored.questions.append(question)
            self.answers[question.key.removeprefix(RUN_QUESTION)] = question.answers[-1].values
            self.dispatcher.changed()
        elif key in self.assignments and is_judged_by_answers(self.records[key]):
            await self._judge(key)

    def cells_of(self, question: Question) -> tuple[str, ...]:
        assignment = self.assignments.get(self._keys.get(question.test_id or 0, ""))
        return assignment.cells if assignment else ()

    # What the operator can do to it.

    def keys_of(self, cell: str | None) -> list[str]:
        """The unfinished tests of a cell, or of all."""
        keys = self.assignments if cell is None else self._by_cell.get(cell, ())
        return [key for key in keys if self.has_work(self.assignments[key])]

    def is_paused(self, assignment: Assignment) -> bool:
        return not self.paused.isdisjoint((EVERY_CELL, *assignment.cells))

    async def pause(self, cell: str | None, who: str) -> None:
        """Returns once the outputs are off."""
        self.paused.add(cell or EVERY_CELL)
        self._note_pauses("pause", f"{who} paused {cell or 'the run'}.", who)
        await self._interrupt(self.keys_of(cell), Interruption(f"{who} paused it", self.now_s()))

    def go_on(self, cell: str | None, who: str) -> None:
        if cell is not None and EVERY_CELL in self.paused:
            self.paused = set(self._by_cell)
        self.paused -= self.paused if cell is None else {cell}
        self._note_pauses("continue", f"{who} let {cell or 'the run'} continue.", who)
        self._unpaused.set()
        self._unpaused = asyncio.Event()

    def _note_pauses(self, kind: str, text: str, who: str) -> None:
        self.run.state = "paused" if EVERY_CELL in self.paused else "running"
        self.event(kind, text, who=who, data={"paused": sorted(self.paused)})
        self._writer.save_run(self.run)

    async def stop_cell(self, cell: str, reason: str) -> None:
        tasks = [self._executions[key] for key in self.keys_of(cell) if key in self._executions]
        for key in self.keys_of(cell):
            self.dispatcher.cancel(key, reason)
        if tasks:
            await asyncio.wait(tasks)

    async def move(self, key: str, to: str | None, who: str) -> None:
        record, old = self.records[key], self.dispatcher.seats[key].request.channel
        assert old is not None
        text = f"{who} moved {record.cell} off {old}" + (f", to {to}." if to else ".")
        self.event("move", text, record, who)
        record.incidents = [*record.incidents, text]
        self._writer.save_test(record)
        self._resources.allocator.suspect[old] = text
        self._moves[key] = to
        unknown = self._services.hardware.channels[old].may_be_flowing
        await self._interrupt(
            [key], Interruption("the cell was moved to another channel", self.now_s(), unknown)
        )

    async def _interrupt(self, keys: list[str], gap: Interruption) -> None:
        tasks = [self._executions[key] for key in keys if key in self._executions]
        for key in keys:
            if key in self._executions or key in self._gaps:
                self._gaps[key] = gap
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)
