"""A run as the database holds it, and bringing its verdicts up to date."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from procedures.dates import add_months
from procedures.steps import Check, Value
from procedures.test import Test, Verdict
from station.check.assess import uncertainty
from station.config import parse_plan
from station.config.bench import Bench
from station.config.plan import Plan
from station.evaluation.verdict import answered_step, answers_of, judge, question_for
from station.programs import program_for
from station.programs.program import Assignment, Review, TestProgram
from station.scheduling.cell_placement import Move
from station.store.database import Transaction
from station.store.questions import get_questions, pose
from station.store.records import Question, RunRecord, TestRecord
from station.store.runs import get_run, get_source, get_tests, save_run, save_test
from station.store.states import RunState, TestState
from station.store.steps import get_steps, save_steps, step_row
from station.version import VERSION

RUN_QUESTION = "run/"  # begins the key of a question that an approval or a batch asks


def new_run(plan: Plan, now_unix_s: float, *, dry: bool, simulated: bool) -> RunRecord:
    return RunRecord(
        started_unix_s=now_unix_s,
        today=plan.today,
        dry=dry,
        simulated=simulated,
        version=VERSION,
        standard=plan.standard,
        designation=str(plan.cell.designation),
        rated_ah=plan.cell.rated_ah,
        series=plan.cell.series,
        manufactured=plan.cell.manufactured,
        title=plan.title,
        customer=plan.customer,
        report_number=plan.report_number,
        operator=plan.operator,
        lot=plan.lot,
        seed=plan.simulate.seed if dry else secrets.randbelow(10**6),
    )


def plan_of(connection: Transaction, run: RunRecord) -> Plan:
    return parse_plan(get_source(connection, run.id, "plan"), today=run.today, dry=run.dry)


def moves_in(run: RunRecord, questions: list[Question]) -> list[tuple[float, Move]]:
    """Every move of a cell that the operator confirmed, with its Unix time."""
    return [
        (run.started_unix_s + question.answers[0].at_s, Move(*move))
        for question in questions
        if question.answers and question.data
        for move in question.data.get("moves", ())
    ]


@dataclass
class StoredRun:
    """A run with its plan, tests and questions, from which its verdicts follow."""

    run: RunRecord
    plan: Plan
    tests: dict[str, TestRecord]
    questions: list[Question]

    @classmethod
    def load(cls, connection: Transaction, run_id: int | None) -> Self:
        run = get_run(connection, run_id)
        tests = {test.key: test for test in get_tests(connection, run.id)}
        return cls(run, plan_of(connection, run), tests, get_questions(connection, run.id))

    def verdicts(self) -> dict[str, Verdict]:
        return {key: test.verdict for key, test in self.tests.items() if test.state == TestState.DONE}

    def answers(self) -> dict[str, Mapping[str, Value]]:
        return {
            question.key.removeprefix(RUN_QUESTION): question.answers[-1].values
            for question in self.questions
            if question.answers and question.key.startswith(RUN_QUESTION)
        }

    def moves(self) -> list[tuple[float, Move]]:
        return moves_in(self.run, self.questions)

    @cached_property
    def _program(self) -> TestProgram:
        return program_for(self.plan, self.run.seed)

    def review(self) -> Review:
        return self._program.review(self.verdicts(), self.answers())

    def record_for(self, assignment: Assignment) -> TestRecord:
        test, made = assignment.test, self.plan.cell.manufactured
        record = TestRecord(
            run_id=self.run.id,
            key=assignment.key,
            cell=assignment.label,
            title=test.title,
            clause=test.clause,
            current_clause=test.current_clause,
            group=assignment.group,
            readings=sorted(test.readings),
        )
        if test.max_age_months and made and self.plan.today > add_months(made, test.max_age_months):
            record.readings = sorted({*test.readings, 16})
            record.incidents = [
                f"The cell was over {test.max_age_months} months old at the start of testing."
            ]
        return record

    def judge(
        self, connection: Transaction, bench: Bench, record: TestRecord, test: Test, now_s: float
    ) -> Question | None:
        """Store the verdict of a test whose bench work is done. Returns the question that it waits for."""
        plan, steps, owed = self.plan, get_steps(connection, record.id), None
        answers = answers_of(get_questions(connection, self.run.id, record.id))

        def uncertainty_on(check: Check, channel: str) -> float | None:
            wiring = bench.channels.get(channel)
            return uncertainty(bench, wiring, plan.cell, test, check, plan.today) if wiring else None

        while not owed and (cursor := judge(record, test, steps, self.run.series, answers, uncertainty_on)):
            assert cursor.closing is not None
            question = pose(
                connection, question_for(self.run.id, record, f"{cursor.turn}/0/0", cursor.closing, now_s)
            )
            if question.answers:
                steps.append(answered_step(record, len(steps), cursor.turn, cursor.closing, question))
                save_steps(connection, [step_row(steps[-1])])
            else:
                owed, record.reason = question, f"Question {question.id} is still to be answered."
        record.move_to(TestState.ASKING if owed else TestState.DONE)
        save_test(connection, record)
        return owed

    def note(self, review: Review) -> None:
        self.run.verdict, self.run.reason, self.run.summary = review.verdict, review.reason, review.summary

    def conclude(self) -> None:
        """Say how the run stands, now that no station works on it."""
        run, tests, review = self.run, self.tests, self.review()
        self.note(review)
        undone = any(it.key not in tests or tests[it.key].has_work for it in review.assignments)
        asking = any(test.state == TestState.ASKING for test in tests.values())
        if run.state != RunState.STOPPED and undone and not review.stop:
            run.move_to(RunState.PAUSED if run.state == RunState.PAUSED else RunState.INTERRUPTED)
        elif run.state != RunState.STOPPED:
            run.move_to(
                RunState.ASKING if asking or review.questions.keys() - self.answers() else RunState.FINISHED
            )
        run.reason, run.station = run.reason or _REASONS.get(run.state, ""), None


_REASONS = {
    RunState.INTERRUPTED: "It was interrupted: `station resume` carries on.",
    RunState.PAUSED: "It is paused: `station resume` carries on.",
    RunState.ASKING: "An observation is still owed: see `station answer`.",
    RunState.STOPPED: "It was stopped.",
}


def is_judged_by_answers(record: TestRecord) -> bool:
    """Whether its work on the bench ran to the end, so that an answer can change its verdict."""
    return record.state == TestState.ASKING or record.verdict in ("pass", "fail", "recorded")


def rejudge(connection: Transaction, bench: Bench, question: Question, now_s: float) -> None:
    """Follow an answer through to the verdicts of a run that no station holds."""
    stored = StoredRun.load(connection, question.run_id)
    tests = {assignment.key: assignment.test for assignment in stored.review().assignments}
    for key, record in stored.tests.items():
        if record.id == question.test_id and key in tests and is_judged_by_answers(record):
            stored.judge(connection, bench, record, tests[key], now_s)
    stored.conclude()
    save_run(connection, stored.run)
