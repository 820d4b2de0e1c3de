"""Checks a test's own steps as they are typed, and outlines their current against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from procedures.cell import Cell
from procedures.describe import describe
from procedures.outline import expected_s
from procedures.sentences import parse_step
from procedures.steps import Charge, Discharge
from procedures.test import ProcedureError

WIDTH, HEIGHT = 600, 100
MOST_STEPS = 100
_LEAST_SHARE = 0.01  # of the width, so that a pulse can be seen


@dataclass(frozen=True)
class Bar:
    """One step in the outline, in the picture's units. A discharge hangs below the middle."""

    kind: str
    text: str
    x: float
    width: float
    y: float
    height: float


def preview(sentences: Sequence[str], cell: Cell, today: date) -> dict[str, Any]:
    """Give the `problems` by step number, and the `bars` and `expected_s` of the steps that are sound."""
    steps, problems = [], {}
    for number, sentence in enumerate(sentences[:MOST_STEPS], 1):
        try:
            steps.append(parse_step(sentence, cell))
        except ProcedureError as error:
            # The table wrote the sentence, so its reader is not shown it.
            problems[number] = (
                error.cause.rpartition('": ')[2] + " " + error.remedy * ("example" not in error.remedy)
            )
    lengths_s = [expected_s(step, cell, today) for step in steps]
    shares = [max(it / sum(lengths_s), _LEAST_SHARE) for it in lengths_s]
    rates_it = [step.rate_it if isinstance(step, Charge | Discharge) else 0.0 for step in steps]
    bars, x = [], 0.0
    for step, share, rate_it in zip(steps, shares, rates_it, strict=True):
        width, height = WIDTH * share / sum(shares), max(HEIGHT / 2 * rate_it / (max(rates_it) or 1.0), 2.0)
        y = HEIGHT / 2 - (height if isinstance(step, Charge) else 0.0 if rate_it else height / 2)
        bars.append(Bar(step.kind, describe(step, cell), *(round(it, 1) for it in (x, width, y, height))))
        x += width
    return {"problems": problems, "bars": bars, "expected_s": sum(lengths_s)}
