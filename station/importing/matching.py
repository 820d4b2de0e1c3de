"""Holds what is known while a cycle is matched to a log, and says why a log departs from its procedure."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

from procedures.describe import describe
from procedures.steps import Step
from station.evaluation.conditions import Basis
from station.evaluation.cursor import fingerprint
from station.importing.statements import Statements
from station.importing.timeline import Timeline
from station.store.records import CONTINUED, IMPORTED, StepRecord

NO_STEP = -1  # as `seq`: the record has no step of its own in the log


class Miss(Enum):
    """How a log differs from the step that is asked for."""

    ENDED = auto()  # the log ends first
    OTHER = auto()  # it holds another step altogether
    SPOILED = auto()  # it holds that step, but not in its conditions


class Departure(Exception):
    """The log does not hold the step that is asked for. The text names the log's step and the cause."""

    def __init__(self, index: int, cause: str, miss: Miss = Miss.SPOILED) -> None:
        super().__init__(at_step(index, cause))
        self.index, self.cause, self.miss = index, cause, miss
        self.progress = 0  # how many steps were matched before it


def at_step(index: int, cause: str) -> str:
    return f"step {index + 1}: {cause[0].lower()}{cause[1:]}"


@dataclass
class Matching:
    """How far a cycle has been matched to a log, and the deviations that were found on the way."""

    timeline: Timeline
    basis: Basis
    statements: Statements
    index: int  # of the log's first step that is still unread
    at_s: float  # when the last matched step ended
    before: tuple[Step, StepRecord] | None = None  # the last step that was matched, if it bears on the next
    deviations: dict[str, str] = field(default_factory=dict)  # the first of each kind
    lapses: list[tuple[int, str]] = field(default_factory=list)  # the step and the cause: see `excuse`

    def fork(self) -> "Matching":
        """A copy from which to match the next cycle."""
        return replace(self, deviations={}, lapses=[])

    def deviate(self, kind: str, index: int | None, cause: str) -> None:
        self.deviations.setdefault(kind, cause if index is None else f"In the log, {at_step(index, cause)}.")

    def excuse(self, kind: str, index: int, cause: str) -> None:
        """Let a cycle that only ages the cell count, though the station would have repeated it.

        No cycler repeats a cycle after a power cut. The aligner limits how many are excused.
        """
        self.deviate(kind, index, cause)
        self.lapses.append((index, cause))

    def spoil(self, step: Step, index: int, cause: str) -> None:
        """Raise `Departure`, unless the step can be excused."""
        if not step.ageing:
            raise Departure(index, cause)
        self.excuse("spoiled", index, cause)

    def record(self, step: Step, start_s: float, duration_s: float, ended_by: str) -> StepRecord:
        """The record of a step that was asked for. Its place in the procedure is filled in later."""
        return StepRecord(
            test_id=0,
            seq=NO_STEP,
            turn=0,
            attempt=0,
            position=0,
            asked=fingerprint(step),
            kind=step.kind,
            text=describe(step, self.basis.cell),
            cell=self.timeline.cell,
            ambient_c=step.ambient.target_c,
            tolerance_c=step.ambient.tolerance_c,
            start_s=start_s,
            duration_s=duration_s,
            ended_by=ended_by,
        )

    def in_pieces(self, whole: StepRecord, pieces: range) -> list[StepRecord]:
        """Share a record out among the log's steps that make it up, so that each keeps its own."""
        timeline, records, start_s = self.timeline, [], whole.start_s
        for index in pieces:
            is_last = index == pieces[-1]
            end_s = whole.end_s if is_last else min(max(timeline.end_s(index), start_s), whole.end_s)
            records.append(
                replace(
                    whole,
                    seq=index,
                    channel=IMPORTED,
                    start_s=start_s,
                    duration_s=end_s - start_s,
                    capacity_ah=whole.capacity_ah * (end_s - start_s) / (whole.duration_s or 1.0),
                    ended_by=whole.ended_by if is_last else CONTINUED,
                )
            )
            start_s = end_s
        return records or [whole]
