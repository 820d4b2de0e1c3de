"""Words the warnings about cells that will, or may, miss the day on which their storage ends."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Literal

from procedures.quantity import format_duration
from procedures.text_input import listed

_WARNINGS = {
    "too_old": "Storage of {cells} would be invalid: it must end on {due}, and could not begin before then. "
    "List storage first, add channels, or use younger cells.",
    "late": "Too few channels are free when storage ends on {due}: {cells} would be tested up to {late} "
    "late, which is a deviation. Add channels, or store fewer cells.",
    "at_risk": "Storage of {cells} must end on {due}. Good cells keep that date, but it can be missed if "
    "tests need extra tries or last longer than usual.",
}


@dataclass(frozen=True)
class MissedDate:
    """A cell that misses the end of its storage: with good cells, or, if `at_risk`, only with slow ones."""

    cell: str
    due: date
    outcome: Literal["too_old", "late", "at_risk"]
    late_s: float = 0.0


def storage_warnings(missed: Iterable[MissedDate], *, name_cells: bool = True) -> list[str]:
    """One warning for each date and outcome, the earliest date first."""
    alike: dict[tuple[date, str], list[MissedDate]] = defaultdict(list)
    for it in missed:
        alike[it.due, it.outcome].append(it)
    warnings = []
    for (due, outcome), group in sorted(alike.items()):
        ids = sorted((it.cell for it in group), key=lambda cell: (len(cell), cell))
        noun = "cells" if len(ids) > 1 else "cell"
        cells = f"{noun} {listed(ids, 'and')}" if name_cells else f"{len(ids)} {noun}"
        late = format_duration(max(it.late_s for it in group))
        warnings.append(_WARNINGS[outcome].format(cells=cells, due=due, late=late))
    return warnings
