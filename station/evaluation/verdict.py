"""A test's verdict, from its journal alone. So an answer can come, or be amended, with no station running."""

from collections.abc import Callable, Iterable
from typing import Any

from sqlalchemy import Connection

from procedures.steps import Ask, Check, Conclusion, Field, Finding, Note, Value
from procedures.test import Test, verdict_of
from station.evaluation.replay import ProcedureCursor, fingerprint, replay, result_of
from station.hardware.errors import TestInvalid
from station.store.questions import get_questions, pose
from station.store.records import Question, RunRecord, StepRecord, TestRecord
from station.store.runs import save_test
from station.store.steps import get_steps, save_steps, step_row

Uncertainty = Callable[[Check, str], float | None]  # of a check that was measured on a channel


def answers_of(questions: Iterable[Question]) -> dict[int, dict[str, Value]]:
    return {question.id: question.answers[-1].values for question in questions if question.answers}


def field_json(field: Field) -> dict[str, Any]:
    kinds = {bool: "yes_no", str: "text"}
    return {
        "name": field.name,
        "label": field.label,
        "unit": field.unit,
        "type": kinds.get(type(field.expected), "number"),
        "expected": field.expected,
    }


def question_for(record: TestRecord, key: str, ask: Ask, asked_s: float) -> Question:
    return Question(
        run_id=record.run_id,
        key=f"{record.id}/{key}",
        test_id=record.id,
        cell=record.cell,
        topic=ask.topic,
        text=ask.text,
        fields=[field_json(field) for field in ask.fields],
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


def settle(
    connection: Connection,
    run: RunRecord,
    record: TestRecord,
    test: Test,
    uncertainty: Uncertainty,
    now_s: float,
) -> Question | None:
    """Judge a test whose work on the bench is done. Returns the question that it still waits for."""
    steps = get_steps(connection, record.id)
    channel = next((step.channel for step in reversed(steps) if step.channel), None)
    answers = answers_of(get_questions(connection, run.id, record.id))
    owed = None
    try:
        cursor, _ = replay(test, steps, run.series, answers)
        owed = _close(connection, record, cursor, len(steps), now_s)
        if cursor.cycle and not owed:
            raise TestInvalid(
                "With the answers as they now stand, the procedure asks for more work on the bench"
            )
    except TestInvalid as error:
        record.state, record.verdict, record.reason = "done", "invalid", f"{error}."
    else:
        note_conclusions(record, cursor.conclusions, lambda it: uncertainty(it, channel) if channel else None)
        if owed:
            record.state, record.verdict = "asking", "incomplete"
            record.reason = f"Question {owed.id} is still to be answered."
        else:
            record.state, record.verdict, record.reason = "done", verdict_of(cursor.conclusions), ""
    save_test(connection, record)
    return owed


def _close(
    connection: Connection, record: TestRecord, cursor: ProcedureCursor, seq: int, now_s: float
) -> Question | None:
    while ask := cursor.closing:
        question = pose(connection, question_for(record, f"{cursor.turn}/0/0", ask, now_s))
        if not question.answers:
            return question
        step = StepRecord(
            test_id=record.id,
            seq=seq,
            turn=cursor.turn,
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
        save_steps(connection, [step_row(step)])
        cursor.feed([result_of([step], 1, answers_of([question]))])
        seq += 1
    return None
