"""Builds the tables of limits, results and margins for one section of a report."""

from collections.abc import Iterator, Sequence

from procedures.quantity import format_quantity
from station.report import formatting
from station.report.formatting import CheckJson
from station.report.grouping import Section, outcome
from station.report.model import Block, Entry, Paragraph, Table, halved, table

Row = list[str | Entry]
_LONG = 12  # a narrow table with this many rows is set as two halves, side by side


def results(section: Section) -> Iterator[Block]:
    requirements = section.requirements()
    if len(section.tests) == 1:
        yield _one_cell(section)
    else:
        yield _requirements(section, requirements)
        yield from _each_cell(section, requirements)
    marginal = formatting.grouped(
        ((check["name"], formatting.uncertainty_text(check)), section.label(test))
        for test in section.tests
        for check in test.checks
        if check.get("marginal")
    )
    for (name, uncertainty), cells in marginal.items():
        yield Paragraph(
            f"Marginal: for {formatting.named(formatting.ranges(cells))}, the {name} lies within "
            f"its uncertainty ({uncertainty}) of the limit. The verdict goes by the value as measured."
        )
    said = {section.label(test): [test.reason] * bool(test.reason) + test.notes for test in section.tests}
    shared, own = formatting.remarks(said)
    yield table(["Cells", "Notes"], [[formatting.ranges(cells), text] for text, cells in own.items()])
    if shared:
        yield Paragraph(" ".join(shared))


def _capacity(check: CheckJson) -> str:
    return "" if check.get("capacity_ah") is None else format_quantity(check["capacity_ah"], "Ah")


def _value(check: CheckJson) -> Entry:
    tone = "fail" if check["verdict"] == "fail" else "warning" if check.get("marginal") else ""
    return Entry(formatting.value_text(check), tone, "marginal" if check.get("marginal") else "")


def _details(check: CheckJson) -> Row:
    cycle = str(check.get("cycle") or "") if check["unit"] != "cycles" else ""
    return [_value(check), formatting.margin_text(check), _capacity(check), cycle]


def _judged(result: CheckJson) -> Entry:
    return Entry(result["verdict"], result["verdict"])


def _one_cell(section: Section) -> Table:
    (test,) = section.tests
    rows: list[Row] = [
        [
            formatting.capital(it["name"]),
            formatting.limit_text(it),
            *_details(it),
            formatting.uncertainty_text(it),
            _judged(it),
        ]
        for it in test.checks
    ]
    for seen in test.observations:
        result = formatting.met_text(seen)
        rows.append([formatting.capital(seen["name"]), "", result, "", "", "", "", _judged(seen)])
    head = ["Requirement", "Limit", "Result", "Margin", "Capacity", "Cycle", "Uncertainty", "Verdict"]
    return table(head, rows, f"Results of {formatting.named(test.cell)}")


def _met(verdicts: Sequence[str]) -> Entry:
    verdicts = [verdict for verdict in verdicts if verdict != "invalid"]
    if set(verdicts) <= {"recorded"}:
        return Entry("recorded", "recorded") if verdicts else Entry("not judged", "invalid")
    missed = verdicts.count("fail")
    return Entry(f"{len(verdicts) - missed} of {len(verdicts)}", "fail" if missed else "pass")


def _requirements(section: Section, requirements: list[dict[int, CheckJson]]) -> Table:
    rows: list[Row] = []
    for by_test in requirements:
        checks = sorted(by_test.values(), key=lambda check: check["value"])
        checks = [check for check in checks if check["verdict"] != "invalid"] or checks
        nearest = min(checks, key=lambda check: formatting.margin(check) or (0, 0))
        rows.append(
            [
                formatting.capital(nearest["name"]),
                formatting.limit_text(nearest),
                formatting.value_text(checks[0]),
                formatting.value_text(checks[-1]),
                formatting.margin_text(nearest),
                formatting.uncertainty_text(nearest),
                _met([check["verdict"] for check in checks]),
            ]
        )
    seen: dict[str, list[str]] = {}
    for observation in (it for test in section.tests for it in test.observations):
        seen.setdefault(observation["name"], []).append(observation["verdict"])
    rows += [
        [formatting.capital(name), "", "", "", "", "", _met(verdicts)] for name, verdicts in seen.items()
    ]
    head = ["Requirement", "Limit", "Lowest", "Highest", "Least margin", "Uncertainty", "Met by"]
    return table(head, rows, "Limits")


def _each_cell(section: Section, requirements: list[dict[int, CheckJson]]) -> Iterator[Table]:
    verdicts = {test.id: outcome(test) for test in section.tests}
    if not requirements:
        same = formatting.grouped((verdicts[test.id], section.label(test)) for test in section.tests)
        if len(same) > 1 or section.verdict != "pass":
            yield table(
                ["Cells", "Verdict"], [[formatting.ranges(c), entry] for entry, c in same.items()], "Results"
            )
        return
    # With two measurements across, each has room for its margin and capacity.
    detailed = any(check["unit"] != "mm" for by_test in requirements for check in by_test.values())
    across, columns = (2, 4 if len(requirements) == 1 else 3) if detailed else (7, 1)
    for first in range(0, len(requirements), across):
        some, last = requirements[first : first + across], first + across >= len(requirements)
        head: list[str] = []
        cells: dict[int, Row] = {test.id: [] for test in section.tests}
        for by_test in some:
            name = formatting.capital(next(iter(by_test.values()))["name"])
            head += [name if len(requirements) > 1 else "Result", "Margin", "Capacity", "Cycle"][:columns]
            for test_id, row in cells.items():
                row += _details(by_test[test_id])[:columns] if test_id in by_test else [""] * columns
        rows: list[Row] = [
            [section.label(it), *cells[it.id], verdicts[it.id] if last else ""] for it in section.tests
        ]
        whole = table(["Cell", *head, "Verdict"], rows, "" if first else "Results")
        letters = sum(max(map(len, map(str, it))) + 2 for it in zip(whole.head, *whole.rows, strict=True))
        yield halved(whole) if len(rows) >= _LONG and letters <= 58 else whole
