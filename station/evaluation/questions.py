"""Turns what a procedure asks the operator into stored questions, and their answers back into the record."""

from collections.abc import Iterable
from typing import Any

from procedures.steps import Ask, Field, Value
from station.evaluation.cursor import fingerprint
from station.store.records import Question, StepRecord, TestRecord

READ_METER = Ask(
    "resistance",
    "Measure the cell's resistance at 1 kHz, with separate voltage contacts.",
    (Field("resistance", "AC resistance", 25.0, "mΩ", above=0.0),),
)


def answers_of(questions: Iterable[Question]) -> dict[int, dict[str, Value]]:
    return {question.id: question.answers[-1].values for question in questions if question.answers}


def field_json(field: Field) -> dict[str, Any]:
    """The stored form of one thing that is asked for."""
    kinds = {bool: "yes_no", str: "text"}
    bounds = {"above": field.above, "at_most": field.at_most, "choices": list(field.choices) or None}
    return {
        "name": field.name,
        "label": field.label,
        "unit": field.unit,
        "type": kinds.get(type(field.expected), "number"),
        "expected": field.expected,
    } | {name: bound for name, bound in bounds.items() if bound is not None}


def question_for(run_id: int, record: TestRecord | None, key: str, ask: Ask, asked_s: float) -> Question:
    """The stored form of a question about a test, or with no `record` about the whole run."""
    return Question(
        run_id=run_id,
        key=f"{record.id}/{key}" if record else key,
        test_id=record.id if record else None,
        cell=record.cell if record else None,
        topic=ask.topic,
        text=ask.text,
        fields=[field_json(field) for field in ask.fields],
        asked_s=asked_s,
    )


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
