"""A run as the database holds it, and bringing its verdicts up to date."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection

from procedures.steps import Value
from procedures.test import Test, Verdict
from station.check.assess import uncertainty
from station.config import parse_plan
from station.config.bench import Bench
from station.config.plan import Plan
from station.evaluation.verdict import settle
from station.programs import program_for
from station.programs.program import Review
from station.scheduling.cell_placement import Move
from station.store.questions import get_questions
from station.store.records import Question, RunRecord, TestRecord
from station.store.runs import get_run, get_source, get_tests, save_run

RUN_QUESTION = "run/"  # begins the key of a question that a campaign asks


def plan_of(connection: Connection, run: RunRecord) -> Plan:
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
    run: RunRecord
    plan: Plan
    tests: dict[str, TestRecord]
    questions: list[Question]

    @classmethod
    def load(cls, connection: Connection, run_id: int | None) -> Self:
        run = get_run(connection, run_id)
        tests = {test.key: test for test in get_tests(connection, run.id)}
        return cls(run, plan_of(connection, run), tests, get_questions(connection, run.id))

    def verdicts(self) -> dict[str, Verdict]:
        return {key: test.verdict for key, test in self.tests.items() if test.state == "done"}

    def answers(self) -> dict[str, Mapping[str, Value]]:
        return {
            question.key.removeprefix(RUN_QUESTION): question.answers[-1].values
            for question in self.questions
            if question.answers and question.key.startswith(RUN_QUESTION)
        }

    def moves(self) -> list[tuple[float, Move]]:
        return moves_in(self.run, self.questions)

    def review(self) -> Review:
        return program_for(self.plan, self.run.seed).review(self.verdicts(), self.answers())

    def judge(
        self, connection: Connection, bench: Bench, record: TestRecord, test: Test, now_s: float
    ) -> Question | None:
        """Give a test the verdict that its journal earns. Returns the question that it still waits for."""
        plan = self.plan
        return settle(
            connection,
            self.run,
            record,
            test,
            lambda check, channel: (
                uncertainty(bench, bench.channels[channel], plan.cell, test, check, plan.today)
                if channel in bench.channels
                else None
            ),
            now_s,
        )

    def note(self, review: Review) -> None:
        self.run.verdict, self.run.reason, self.run.summary = review.verdict, review.reason, review.summary

    def conclude(self, review: Review) -> None:
        """Say how the run stands, now that no station works on it."""
        self.note(review)
        run, tests = self.run, self.tests
        if run.state != "stopped":
            undone = (
                it.key not in tests or tests[it.key].state in ("waiting", "running")
                for it in review.assignments
            )
            if not review.stop and any(undone):
                run.state = "paused" if run.state == "paused" else "interrupted"
            else:
                owed = (
                    any(test.state == "asking" for test in tests.values())
                    or review.questions.keys() - self.answers()
                )
                run.state = "asking" if owed else "finished"
        run.reason = run.reason or _REASONS.get(run.state, "")
        run.station = None


_REASONS = {
    "interrupted": "It was interrupted: `station resume` carries on.",
    "paused": "It is paused: `station resume` carries on.",
    "asking": "An observation is still owed: see `station answer`.",
    "stopped": "It was stopped.",
}


def is_judged_by_answers(record: TestRecord) -> bool:
    """Whether its work on the bench ran to the end, so that an answer can change its verdict."""
    return record.state == "asking" or (
        record.state == "done" and record.verdict in ("pass", "fail", "recorded")
    )


def rejudge(connection: Connection, bench: Bench, question: Question, now_s: float) -> None:
    """Follow an answer through to the verdicts of a run that no station holds."""
    stored = StoredRun.load(connection, question.run_id)
    tests = {assignment.key: assignment.test for assignment in stored.review().assignments}
    for key, record in stored.tests.items():
        if record.id == question.test_id and key in tests and is_judged_by_answers(record):
            stored.judge(connection, bench, record, tests[key], now_s)
    stored.conclude(stored.review())
    save_run(connection, stored.run)
