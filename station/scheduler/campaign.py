"""What a plan asks for, given what has come out so far. Pure, so a run can be reviewed again at any time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from procedures.steps import Ask, Value
from procedures.test import Test, Verdict


@dataclass(frozen=True)
class Assignment:
    """One test of one cell, or of one string of cells."""

    key: str  # unique in the run, and the same in every release, as resuming goes by it
    cells: tuple[str, ...]
    test: Test
    group: str | None = None

    @property
    def label(self) -> str:
        return " + ".join(self.cells)


@dataclass(frozen=True)
class Review:
    # Everything asked for so far. Each cell does its own in this order, and earlier ones get channels first.
    assignments: tuple[Assignment, ...]
    verdict: Verdict
    reason: str = ""
    more: bool = False  # verdicts or answers that are still to come may bring further assignments
    hold: bool = False  # start nothing new until the questions are answered
    stop: bool = False  # end whatever is unfinished
    questions: Mapping[str, Ask] = field(default_factory=dict)  # for the run as a whole, by key
    summary: dict[str, Any] | None = None  # JSON: an approval's or a batch's tables


class Campaign(Protocol):
    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        """`verdicts` holds the tests that have ended, by key; one that was stopped is `incomplete`."""
