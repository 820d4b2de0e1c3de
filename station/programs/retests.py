"""Follows one cell through its tests in order, and repeats those that were invalid where that is allowed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from procedures.test import Test, Verdict
from procedures.text_input import listed
from station.programs.program import Assignment

MOST_REPEATS = 2
# Any other test wears or harms the cell, so a second one would not be the standard's.
_HARMLESS = frozenset(
    {"marking", "dimensions", "charge", "room", "cold", "rapid", "retention", "resistance"}
    | {"efficiency", "acceptance"}
)


@dataclass
class RetestHistory:
    """The tests that one cell has been given so far, and how they stand."""

    cell: str
    assignments: list[Assignment] = field(default_factory=list)
    results: dict[int, Verdict] = field(default_factory=dict)  # pass, fail or recorded, by position
    waiting: bool = False  # a test has yet to end
    stopped: bool = False
    lost: Test | None = None  # it was invalid, and this cell cannot repeat it

    @property
    def failed(self) -> bool:
        return "fail" in self.results.values()


def follow(
    cell: str,
    steps: Sequence[tuple[str, Test]],
    verdicts: Mapping[str, Verdict],
    *,
    group: str | None = None,
    sample: str | None = None,
) -> RetestHistory:
    """`steps` gives each test a name for its keys. `sample` is the cell whose place this one takes.

    An invalid test starts a new round, with new keys for it and for those after it. So the tests that a
    safety trip ended are asked for again, and one that the operator stopped is not.
    """
    history = RetestHistory(cell)
    first = 0
    for attempt in range(1, MOST_REPEATS + 2):
        invalid: int | None = None
        worn = False
        for position, (name, test) in enumerate(steps[first:], first):
            if position in history.results:
                continue
            key = f"{name}.{attempt}/{cell}" if sample is None else f"{name}.{attempt}.spare/{sample}"
            verdict = verdicts.get(key)
            # A destructive test waits for the verdicts before it, which may yet call for a repeat.
            too_soon = test.hazardous and (history.waiting or history.stopped)
            if verdict is None and too_soon:
                break
            if verdict is None and invalid is not None:
                continue
            history.assignments.append(Assignment(key, (cell,), test, group))
            if verdict is None:
                history.waiting = True
            elif verdict == "incomplete":
                history.stopped |= invalid is None
            elif verdict != "invalid":
                history.results[position] = verdict
            elif invalid is None:
                invalid = position
            if invalid is not None and verdict != "incomplete":
                worn |= test.topic not in _HARMLESS
        if invalid is None or history.stopped:
            return history
        first = invalid
        if worn:
            break
    history.lost = steps[first][1]
    return history


def cells_named(cells: Sequence[str]) -> str:
    """A few cells by name, for a reason."""
    names = [*cells[:5], f"{len(cells) - 5} more"] if len(cells) > 6 else list(cells)
    return f"cell{'s' * (len(cells) > 1)} {listed(names, 'and')}"
