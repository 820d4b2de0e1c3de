"""What a plan asks for, given what has come out so far. Pure, so a run can be reviewed again at any time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from procedures.steps import Ask, Value
from procedures.test import Test, Verdict, first_of
from station.config.plan import Plan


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
    """How a run stands: the tests that it asks for, its verdict, and its questions."""

    # Everything asked for so far. Each cell does its own in this order, and earlier ones get channels first.
    assignments: tuple[Assignment, ...]
    verdict: Verdict
    reason: str = ""
    more: bool = False  # verdicts or answers that are still to come may bring further assignments
    hold: bool = False  # start nothing new until the questions are answered
    stop: bool = False  # end whatever is unfinished
    questions: Mapping[str, Ask] = field(default_factory=dict)  # for the run as a whole, by key
    summary: dict[str, Any] | None = None  # JSON: an approval's or a batch's tables


class TestProgram(Protocol):
    """Decides from the verdicts and answers so far what a run does next."""

    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        """`verdicts` holds the tests that have ended, by key; one that was stopped is `incomplete`."""


class SimpleProgram:
    """Gives every cell each of the plan's tests, once."""

    def __init__(self, plan: Plan) -> None:
        by_test: list[tuple[int, Assignment]] = []
        for number, variants in enumerate(plan.tests):
            size = variants[0].cells
            for share, first in enumerate(range(0, len(plan.ids), size)):
                cells = plan.ids[first : first + size]
                cells += tuple(f"{cells[0]} extra {extra + 1}" for extra in range(size - len(cells)))
                test = variants[share % len(variants)]
                by_test.append((first, Assignment(f"{number}/{cells[0]}", cells, test)))
        # Cell by cell, so that each stays wired for all its tests, unless a test joins cells.
        if all(variants[0].cells == 1 for variants in plan.tests):
            by_test.sort(key=lambda item: item[0])
        self._assignments = tuple(assignment for _, assignment in by_test)

    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        verdict = first_of(verdicts.get(item.key, "incomplete") for item in self._assignments)
        return Review(self._assignments, verdict)
