"""What was done to the cells, from the journal's steps, with like cycles folded."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from procedures.quantity import format_duration
from station.report import formatting
from station.report.grouping import counts
from station.report.model import Entry, Table, table
from station.store.records import StepRecord

_MOST_RECIPES = 10


@dataclass
class _Recipe:
    """Cycles with the same steps."""

    numbers: set[int] = field(default_factory=set)
    cycles: list[list[list[StepRecord]]] = field(default_factory=list)  # each cycle's steps' stretches


def conditions(journals: Sequence[list[StepRecord]]) -> Table:
    recipes = _recipes(journals)
    if len(recipes) > _MOST_RECIPES:  # a rest that makes up each cycle's time has a new length in each
        recipes = _recipes(
            [
                [replace(s, text="Rest") if s.kind == "rest" and not s.position else s for s in j]
                for j in journals
            ]
        )
    rows: list[list[str | Entry]] = []
    continued = set()
    for texts, recipe in recipes.items():
        for index, text in enumerate(texts):
            steps = [cycle[index] for cycle in recipe.cycles]
            if index:
                continued.add(len(rows))
            label = "" if index else _numbers(recipe.numbers)
            air = _air([it for parts in steps for it in parts])
            rows.append([label, text, _lasted(steps), _band(steps[0][0]), air])
    return table(
        ["Cycle", "Step", "Lasted", "Air asked", "Mean air"], rows, "Conditions", frozenset(continued)
    )


def _recipes(journals: Sequence[list[StepRecord]]) -> dict[tuple[str, ...], _Recipe]:
    found: dict[tuple[str, ...], _Recipe] = {}
    for cycle in (cycle for journal in journals for cycle in _cycles(journal)):
        recipe = found.setdefault(tuple(parts[0].text for parts in cycle), _Recipe())
        recipe.cycles.append(cycle)
        if (number := cycle[0][0].cycle) is not None:
            recipe.numbers.add(number)
    # A cycle that is not finished is told with the whole one that it begins.
    for texts in list(found):
        if any(len(other) > len(texts) and other[: len(texts)] == texts for other in found):
            found[texts].cycles = [cycle for cycle in found[texts].cycles if counts(cycle[-1][-1])]
            if not found[texts].cycles:
                del found[texts]
    return found


def _cycles(journal: list[StepRecord]) -> Iterator[list[list[StepRecord]]]:
    steps = [step for step in journal if step.position is not None and not step.void]
    while steps and steps[-1].kind == "operator":  # told with the answers
        steps.pop()
    for _, cycle in groupby(steps, lambda step: (step.cycle, step.turn if step.cycle is None else None)):
        yield [list(parts) for _, parts in groupby(cycle, lambda step: (step.turn, step.position))]


def _numbers(numbers: Iterable[int]) -> str:
    runs = formatting.ranges(map(str, numbers)).split(", ")
    return ", ".join(runs) if len(runs) <= 4 else f"{runs[0]}, {runs[1]} … {runs[-1]}"


def _span(texts: Iterable[str]) -> str:
    return " to ".join(dict.fromkeys(texts))


def _lasted(steps: list[list[StepRecord]]) -> str:
    if steps[0][0].kind in ("operator", "resistance"):
        return ""
    whole_s = [sum(part.duration_s for part in parts) for parts in steps if counts(parts[-1])]
    if not whole_s:
        return "not finished"
    ends_s = (min(whole_s), max(whole_s))
    return _span(format_duration(round(it / 60) * 60 if it > 3000 else it) for it in ends_s)


def _band(step: StepRecord) -> str:
    if step.ambient_c is None or step.tolerance_c is None:
        return ""
    return f"{step.ambient_c:g} ± {step.tolerance_c:g} °C".replace("-", "−")


def _air(steps: list[StepRecord]) -> str:
    means_c = [step.mean_ambient_c for step in steps if step.mean_ambient_c is not None]
    if not means_c:
        return ""
    return _span(f"{round(it, 1) + 0.0:.1f}".replace("-", "−") for it in (min(means_c), max(means_c))) + " °C"
