"""Runs a batch acceptance. An inspection of n cells takes the first n of the sample."""

import math
from collections.abc import Mapping
from typing import Any

from procedures.batch import Batch, Column, Inspection
from procedures.steps import ANY_ROOM, Ask, Value
from procedures.test import Verdict
from station.config.plan import Plan
from station.programs.program import Review
from station.programs.retests import RetestHistory, cells_named, follow

SHEET = "sheet"
_ASK = Ask(
    SHEET,
    "Inspect the sample before any cell is charged. `station sheet -o sheet.xlsx` writes the sheet to fill "
    "in, and `station sheet --read sheet.xlsx` reads it back.",
    ambient=ANY_ROOM,
)

_Faults = dict[str, dict[str, tuple[str, ...]]]  # by inspection, then by each cell that has a result


def sheet_key(cell: str, column: str) -> str:
    return f"{cell}\t{column}"


def sheet_cells(plan: Plan) -> Mapping[str, tuple[Column, ...]]:
    """What is to be entered for each cell. Empty where the plan has no sheet."""
    cells: dict[str, tuple[Column, ...]] = {}
    for inspection in plan.batch.inspections if plan.batch else ():
        for cell in plan.ids[: inspection.n] if inspection.columns else ():
            cells[cell] = cells.get(cell, ()) + inspection.columns
    return cells


class BatchAcceptance:
    """Says which tests a batch asks for next, and whether its lot is accepted."""

    def __init__(self, plan: Plan, batch: Batch) -> None:
        self._batch, self._ids = batch, plan.ids
        self._has_sheet = bool(sheet_cells(plan))
        self._tests = {
            cell: tests
            for place, cell in enumerate(plan.ids)
            if (
                tests := [(each.key, each.test) for each in batch.inspections if each.test and place < each.n]
            )
        }

    def review(self, verdicts: Mapping[str, Verdict], answers: Mapping[str, Mapping[str, Value]]) -> Review:
        batch = self._batch
        histories = {cell: follow(cell, tests, verdicts) for cell, tests in self._tests.items()}
        faults = self._faults(histories, answers.get(SHEET, {}))
        counted = self._counted(faults)
        rejected = [each for each in batch.inspections if self._rejects(each, counted[each.key], faults)]
        rows = [self._row(each, faults, counted[each.key], rejected, histories) for each in batch.inspections]
        awaiting_sheet = self._has_sheet and SHEET not in answers
        verdict, reason = _verdict(rows, histories, awaiting_sheet)
        going = not rejected
        return Review(
            tuple(item for history in histories.values() for item in history.assignments),
            verdict,
            reason,
            more=going and (awaiting_sheet or any(history.waiting for history in histories.values())),
            hold=going and awaiting_sheet,  # a charge would spoil the voltage as delivered
            stop=not going,
            questions={SHEET: _ASK} if self._has_sheet else {},
            summary={
                "kind": "batch",
                "clause": batch.clause,
                "lot_size": batch.lot_size,
                "changes": list(batch.changes),
                "notes": list(batch.notes),
                "inspections": rows,
            },
        )

    def _faults(self, histories: Mapping[str, RetestHistory], values: Mapping[str, Value]) -> _Faults:
        faults: _Faults = {inspection.key: {} for inspection in self._batch.inspections}
        for cell, history in histories.items():
            for position, result in history.results.items():
                key, test = self._tests[cell][position]
                faults[key][cell] = (f"{test.title}: failed",) if result == "fail" else ()
        for inspection in self._batch.inspections:
            for cell in self._ids[: inspection.n] if values and inspection.columns else ():
                row = {c.name: values.get(sheet_key(cell, c.name), "") for c in inspection.columns}
                if all(_fits(column, row[column.name]) for column in inspection.columns):
                    faults[inspection.key][cell] = inspection.judge(row)
        return faults

    def _counted(self, faults: _Faults) -> dict[str, list[str]]:
        """Each defective cell, under the one inspection in which it counts."""
        counted: dict[str, list[str]] = {key: [] for key in faults}
        faulty = {cell for found in faults.values() for cell, words in found.items() if words}
        for cell in filter(faulty.__contains__, self._ids):
            if under := self._batch.counts_under(key for key in faults if faults[key].get(cell)):
                counted[under.key].append(cell)
        return counted

    def _rejects(self, inspection: Inspection, cells: list[str], faults: _Faults) -> bool:
        """Only cells that are sure to count: a result still to come may move one to where it is tolerated."""
        unsure: set[str] = set()
        for other in self._batch.inspections if len(cells) >= inspection.re else ():
            if other.ac and self._batch.counts_under((inspection.key, other.key)) is not inspection:
                unsure.update(cell for cell in self._ids[: other.n] if cell not in faults[other.key])
        return len(set(cells) - unsure) >= inspection.re

    def _row(
        self,
        inspection: Inspection,
        faults: _Faults,
        defectives: list[str],
        rejected: list[Inspection],
        histories: Mapping[str, RetestHistory],
    ) -> dict[str, Any]:
        found = faults[inspection.key]
        owed = [cell for cell in self._ids[: inspection.n] if cell not in found]
        verdict: Verdict = "incomplete" if owed or len(defectives) > inspection.ac else "pass"
        if inspection in rejected:
            verdict = "fail"
        elif inspection.test and any(histories[cell].lost for cell in owed):
            verdict = "invalid"
        return {
            "key": inspection.key,
            "group": inspection.group,
            "title": inspection.title,
            "level": inspection.level,
            "aql": inspection.aql,
            "n": inspection.n,
            "ac": inspection.ac,
            "re": inspection.re,
            "inspected": len(found),
            "defectives": defectives,
            "faults": {cell: list(words) for cell, words in found.items() if words},
            "verdict": verdict,
        }


def _fits(column: Column, value: Value) -> bool:
    """An entry of the wrong kind is no result: read as one, the text "no" would be a yes."""
    if isinstance(column.expected, bool):
        return isinstance(value, bool)
    return not isinstance(value, bool | str) and math.isfinite(value)


def _verdict(
    rows: list[dict[str, Any]], histories: Mapping[str, RetestHistory], awaiting_sheet: bool
) -> tuple[Verdict, str]:
    if reasons := [
        f"{row['title']}: {len(row['defectives'])} defective of {row['n']} "
        f"({cells_named(row['defectives'])}), and the rejection number is {row['re']}."
        for row in rows
        if row["verdict"] == "fail"
    ]:
        return "fail", " ".join(["The lot is rejected.", *reasons])
    if lost := [cell for cell, history in histories.items() if history.lost]:
        return "invalid", f"A test of {cells_named(lost)} was invalid at every try. The lot needs a new run."
    if stopped := [cell for cell, history in histories.items() if history.stopped]:
        return "incomplete", f"Testing was stopped for {cells_named(stopped)}."
    if awaiting_sheet:
        return "incomplete", "The inspection sheet has not been read back yet."
    if owed := [row["title"] for row in rows if row["inspected"] < row["n"]]:
        return "incomplete", f"Results are outstanding: {'; '.join(owed)}."
    return "pass", "The lot is accepted: no inspection has more defectives than its acceptance number."


def expected_sheet(plan: Plan, unless: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    """`unless` holds other entries, by cell and column."""
    return {
        sheet_key(cell, column.name): unless.get(cell, {}).get(column.name, column.expected)
        for cell, columns in sheet_cells(plan).items()
        for column in columns
    }
