"""The limits, results and margins of like tests."""

from collections.abc import Iterator, Sequence

from procedures.quantity import format_quantity
from station.report import formatting
from station.report.formatting import CheckJson
from station.report.grouping import Alike, outcome
from station.report.model import Block, Entry, Paragraph, Table, halved, table

Row = list[str | Entry]
_LONG = 12  # rows, from which a narrow table is set in two halves


def results(alike: Alike) -> Iterator[Block]:
    requirements = alike.requirements()
    if len(alike.tests) == 1:
        yield _one_cell(alike)
    else:
        yield _requirements(alike, requirements)
        yield from _each_cell(alike, requirements)
    marginal = formatting.gathered(
        (
            (check["name"], formatting.doubt_text(check)),
            alike.label(test),
        )
        for test in alike.tests
        for check in test.checks
        if check.get("marginal")
    )
    for (name, doubt), cells in marginal.items():
        yield Paragraph(
            f"Marginal: for {formatting.named(formatting.ranges(cells))}, the {name} "
            "lies within its uncertainty "
            f"({doubt}) of the limit. The verdict goes by the value as measured."
        )
    said = {alike.label(test): [test.reason] * bool(test.reason) + test.notes for test in alike.tests}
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


def _one_cell(alike: Alike) -> Table:
    (test,) = alike.tests
    rows: list[Row] = [
        [
            formatting.capital(it["name"]),
            formatting.limit_text(it),
            *_details(it),
            formatting.doubt_text(it),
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


def _requirements(alike: Alike, requirements: list[dict[int, CheckJson]]) -> Table:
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
                formatting.doubt_text(nearest),
                _met([check["verdict"] for check in checks]),
            ]
        )
    seen: dict[str, list[str]] = {}
    for observation in (it for test in alike.tests for it in test.observations):
        seen.setdefault(observation["name"], []).append(observation["verdict"])
    rows += [
        [formatting.capital(name), "", "", "", "", "", _met(verdicts)] for name, verdicts in seen.items()
    ]
    head = ["Requirement", "Limit", "Lowest", "Highest", "Least margin", "Uncertainty", "Met by"]
    return table(head, rows, "Limits")


def _each_cell(alike: Alike, requirements: list[dict[int, CheckJson]]) -> Iterator[Table]:
    verdicts = {test.id: outcome(test) for test in alike.tests}
    if not requirements:
        same = formatting.gathered((verdicts[test.id], alike.label(test)) for test in alike.tests)
        if len(same) > 1 or alike.verdict != "pass":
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
        cells: dict[int, Row] = {test.id: [] for test in alike.tests}
        for by_test in some:
            name = formatting.capital(next(iter(by_test.values()))["name"])
            head += [name if len(requirements) > 1 else "Result", "Margin", "Capacity", "Cycle"][:columns]
            for test_id, row in cells.items():
                row += _details(by_test[test_id])[:columns] if test_id in by_test else [""] * columns
        rows: list[Row] = [
            [alike.label(test), *cells[test.id], verdicts[test.id] if last else ""] for test in alike.tests
        ]
        whole = table(["Cell", *head, "Verdict"], rows, "" if first else "Results")
        letters = sum(max(map(len, map(str, it))) + 2 for it in zip(whole.head, *whole.rows, strict=True))
        yield halved(whole) if len(rows) >= _LONG and letters <= 58 else whole
