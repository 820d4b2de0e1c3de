"""Writes one test's record: its steps, samples, answers and deviations."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan

from procedures.quantity import format_duration
from procedures.steps import Cycle
from procedures.text_input import listed
from station.evaluation.attempt import Answers
from station.evaluation.questions import answers_of
from station.execution.event_log import EventLog
from station.hardware.channel_reader import Sample
from station.store.records import INTERRUPTED, Question, StepRecord, TestRecord
from station.store.samples import sample_row
from station.store.states import TestState


@dataclass(slots=True)
class ChannelStatus:
    """What a test is doing on its channel. It is published at a step's first sample, and at its end."""

    record: TestRecord
    step: StepRecord
    expected_end_s: float
    sample: Sample | None = None


class TestRecorder:
    """Numbers and stores a test's steps, and knows which one is running."""

    def __init__(self, log: EventLog, record: TestRecord) -> None:
        self.log, self.record, self.writer = log, record, log.writer
        self.origin_s, self.now_s = log.run.started_unix_s, log.now_s
        self.steps: list[StepRecord] = []
        self.answers: Answers = {}
        self.status: ChannelStatus | None = None
        self.cycle: Cycle | None = None  # the one under way
        self._open: StepRecord | None = None

    def restore(self, steps: Sequence[StepRecord], questions: Sequence[Question]) -> None:
        self.steps, self.answers = list(steps), answers_of(questions)

    def start_test(self) -> None:
        if self.record.state == TestState.WAITING:
            self.record.move_to(TestState.RUNNING)
            self.record.start_s = self.now_s()
            self.writer.save_test(self.record)

    def begin(self, step: StepRecord) -> StepRecord:
        """Store a new step, or open an interrupted one again."""
        if step.ended_by is None:
            step.seq = len(self.steps)
            self.steps.append(step)
        step.ended_by, step.accepted, self._open = None, False, step
        self.writer.save_step(step)
        return step

    def end(self, step: StepRecord, ending: str) -> None:
        step.ended_by, self._open = ending, None
        self.writer.save_step(step)
        if self.status and self.status.step is step:
            self.log.events.publish(self.status)

    def break_off(self) -> StepRecord | None:
        """Mark the running step as interrupted, and return it."""
        step, self._open, self.status = self._open, None, None
        if step:
            self.end(step, INTERRUPTED)
        return step

    def show(self, status: ChannelStatus | None) -> None:
        changed, self.status = status is not self.status, status
        if status and changed:
            self.log.events.publish(status)

    def add_sample(self, step: StepRecord, sample: Sample, ambient_c: float | None) -> None:
        values = number(sample.voltage_v), number(sample.current_a), number(sample.case_c)
        self.writer.add_sample(
            sample_row(step.test_id, step.seq, sample.time_s - self.origin_s, *values, ambient_c)
        )

    def last_readings(self) -> str:
        """A sentence on the last step that was sampled, for whoever must say why the test stopped."""
        step = next((it for it in reversed(self.steps) if it.end_v is not None or it.end_c is not None), None)
        if step is None:
            return ""
        readings = ((step.end_v, "{:.3f} V"), (step.end_a, "{:.4g} A"), (step.end_c, "{:.1f} °C"))
        shown = listed([form.format(value) for value, form in readings if value is not None], "and")
        return f'The last sound readings were {shown}, {format_duration(step.duration_s)} into "{step.text}".'

    def add_answer(self, question: Question) -> None:
        self.answers = {**self.answers, **answers_of([question])}

    def deviation(
        self, text: str, interpretation: int | None = None, kind: str = "deviation", who: str | None = None
    ) -> None:
        record = self.record
        if text not in record.incidents:
            record.incidents = [*record.incidents, text]
            if interpretation and record.clause:
                record.readings = sorted({*record.readings, interpretation})
            self.writer.save_test(record)
            self.log.add(kind, text, record, who)


def number(value: float | None) -> float | None:
    """Return None for a value that could not be measured."""
    return None if value is None or isnan(value) else value
