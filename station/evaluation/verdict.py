"""Decides a test's verdict from its record alone, so an answer can be amended with no station running."""

from collections.abc import Callable, Iterable
from typing import Any

from procedures.steps import Ask, Check, Conclusion, Field, Finding, Note, Value
from procedures.test import Test, verdict_of
from station.evaluation.errors import TestInvalid
from station.evaluation.replay import ProcedureCursor, fingerprint, replay
from station.store.records import Question, StepRecord, TestRecord

Answers = dict[int, dict[str, Value]]  # by question
Uncertainty = Callable[[Check, str], float | None]  # of a check that was measured on a channel


def answers_of(questions: Iterable[Question]) -> Answers:
    return {question.id: question.answers[-1].values for question in questions if question.answers}


def _field_json(field: Field) -> dict[str, Any]:
    kinds = {bool: "yes_no", str: "text"}
    return {
        "name": field.name,
        "label": field.label,
        "unit": field.unit,
        "type": kinds.get(type(field.expected), "number"),
        "expected": field.expected,
    }


def question_for(run_id: int, record: TestRecord | None, key: str, ask: Ask, asked_s: float) -> Question:
    """The stored form of a question about a test, or with no `record` about the whole run."""
    return Question(
        run_id=run_id,
        key=f"{record.id}/{key}" if record else key,
        test_id=record.id if record else None,
        cell=record.cell if record else None,
        topic=ask.topic,
        text=ask.text,
        fields=[_field_json(field) for field in ask.fields],
        asked_s=asked_s,
    )


def _check_json(check: Check, uncertainty: float | None) -> dict[str, Any]:
    limits = [limit for limit in (check.minimum, check.maximum, check.under) if limit is not None]
    return {
        "name": check.name,
        "value": round(check.value, 9),
        "unit": check.unit,
        "minimum": check.minimum,
        "maximum": check.maximum,
        "under": check.under,
        "verdict": check.verdict,
        "at_least": check.at_least,
        "cycle": check.cycle,
        "capacity_ah": None if check.capacity_ah is None else round(check.capacity_ah, 9),
        "uncertainty": uncertainty,
        "marginal": uncertainty is not None and any(abs(check.value - it) <= uncertainty for it in limits),
    }


def note_conclusions(
    record: TestRecord, conclusions: list[Conclusion], uncertainty: Callable[[Check], float | None]
) -> None:
    notes = [item for item in conclusions if isinstance(item, Note)]
    record.checks = [_check_json(item, uncertainty(item)) for item in conclusions if isinstance(item, Check)]
    record.observations = [
        {"name": item.name, "verdict": "pass" if item.met else "fail"}
        for item in conclusions
        if isinstance(item, Finding)
    ]
    record.notes = [note.text for note in notes if not note.deviation]
    record.departures = [note.text for note in notes if note.deviation]


def judge(
    record: TestRecord,
    test: Test,
    steps: list[StepRecord],
    series: int,
    answers: Answers,
    uncertainty: Uncertainty,
) -> ProcedureCursor | None:
    """Set the verdict of a test whose bench work is done. Returns its cursor, if a question is owed."""
    channel = next((step.channel for step in reversed(steps) if step.channel), None)
    try:
        cursor, _ = replay(test, steps, series, answers)
        if cursor.cycle and not cursor.closing:
            raise TestInvalid(
                "With the answers as they now stand, the procedure asks for more work on the bench"
            )
    except TestInvalid as error:
        record.verdict, record.reason = "invalid", f"{error}."
        return None
    note_conclusions(record, cursor.conclusions, lambda it: uncertainty(it, channel) if channel else None)
    record.verdict, record.reason = "incomplete" if cursor.cycle else verdict_of(cursor.conclusions), ""
    return cursor if cursor.cycle else None


def answered_step(record: TestRecord, seq: int, turn: int, ask: Ask, question: Question) -> StepRecord:
    """The step that stands in the record for a closing question, once that has its answer."""
    return StepRecord(
        test_id=record.id,
        seq=seq,
        turn=turn,
        attempt=0,
        position=0,
        asked=fingerprint(ask),
        kind=ask.kind,
        text=ask.text,
        cell=record.cell,
        start_s=question.asked_s,
        duration_s=max(question.answers[0].at_s - question.asked_s, 0.0),
        ended_by="answer",
        question_id=question.id,
    )
