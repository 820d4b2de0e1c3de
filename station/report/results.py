"""The limits, results and margins of like tests."""

from collections.abc import Iterator, Sequence

from procedures.quantity import format_quantity
from station.report import words
from station.report.alike import Alike, verdict_entry
from station.report.model import Block, Entry, Paragraph, Table, halved, table
from station.report.words import CheckJson

Row = list[str | Entry]
_LONG = 12  # rows, from which a narrow table is set in two halves


def results(alike: Alike) -> Iterator[Block]:
    requirements = alike.requirements()
    if len(alike.tests) == 1:
        yield _one_cell(alike)
    else:
        yield _requirements(alike, requirements)
        yield from _each_cell(alike, requirements)
    checks = [(alike.label(test), check) for test in alike.tests for check in test.checks]
    for cell, check in checks:
        if check.get("marginal"):
            doubt = words.amount(check["uncertainty"], check["unit"])
            yield Paragraph(
                f"Marginal: for {cell}, the {check['name']} lies within its uncertainty (± {doubt}) of the "
                "limit. The verdict goes by the value as measured."
            )
    reasons = [(test.reason, alike.label(test)) for test in alike.tests if test.reason]
    notes = [(note, alike.label(test)) for test in alike.tests for note in test.notes]
    for text, cells in words.gathered(reasons + notes).items():
        yield Paragraph(text if len(cells) == len(alike.tests) else f"{words.ranges(cells)}: {text}")


def _capacity(check: CheckJson) -> str:
    return "" if check.get("capacity_ah") is None else format_quantity(check["capacity_ah"], "Ah")


def _value(check: CheckJson, note: str = "") -> Entry:
    tone = "fail" if check["verdict"] == "fail" else "warning" if check.get("marginal") else ""
    return Entry(
        words.value_text(check), tone, " · ".join(filter(None, [note, check.get("marginal") and "marginal"]))
    )


def _details(check: CheckJson) -> Row:
    cycle = str(check.get("cycle") or "") if check["unit"] != "cycles" else ""
    return [_value(check), words.margin_text(check), _capacity(check), cycle]


def _one_cell(alike: Alike) -> Table:
    (test,) = alike.tests
    rows: list[Row] = [
        [words.capital(it["name"]), words.limit_text(it), *_details(it), Entry(it["verdict"], it["verdict"])]
        for it in test.checks
    ]
    for seen in test.observations:
        result = "not met" if seen["verdict"] == "fail" else "met"
        rows.append(
            [words.capital(seen["name"]), "", result, "", "", "", Entry(seen["verdict"], seen["verdict"])]
        )
    head = ["Requirement", "Limit", "Result", "Margin", "Capacity", "Cycle", "Verdict"]
    return table(head, rows, f"Results of {test.cell}")


def _met(verdicts: Sequence[str]) -> Entry:
    if set(verdicts) == {"recorded"}:
        return Entry("recorded", "recorded")
    missed = verdicts.count("fail")
    return Entry(f"{len(verdicts) - missed} of {len(verdicts)}", "fail" if missed else "pass")


def _requirements(alike: Alike, requirements: list[dict[int, CheckJson]]) -> Table:
    rows: list[Row] = []
    for by_test in requirements:
        checks = sorted(by_test.values(), key=lambda check: check["value"])
        nearest = min(checks, key=lambda check: words.margin(check) or (0, 0))
        rows.append(
            [
                words.capital(nearest["name"]),
                words.limit_text(nearest),
                words.value_text(checks[0]),
                words.value_text(checks[-1]),
                words.margin_text(nearest),
                _met([check["verdict"] for check in checks]),
            ]
        )
    seen: dict[str, list[str]] = {}
    for observation in (it for test in alike.tests for it in test.observations):
        seen.setdefault(observation["name"], []).append(observation["verdict"])
    rows += [[words.capital(name), "", "", "", "", _met(verdicts)] for name, verdicts in seen.items()]
    return table(["Requirement", "Limit", "Lowest", "Highest", "Least margin", "Met by"], rows, "Limits")


def _each_cell(alike: Alike, requirements: list[dict[int, CheckJson]]) -> Iterator[Table]:
    verdicts = {}
    for test in alike.tests:
        missed = "; ".join(seen["name"] for seen in test.observations if seen["verdict"] == "fail")
        entry = verdict_entry("not started" if test.state == "waiting" else test.verdict, test.deviations)
        verdicts[test.id] = Entry(entry.text, test.verdict, f"(not met: {missed})" if missed else "")
    if not requirements:
        same = words.gathered((verdicts[test.id], alike.label(test)) for test in alike.tests)
        yield table(["Cells", "Verdict"], [[words.ranges(c), entry] for entry, c in same.items()], "Results")
        return
    timed = any(_capacity(check) for by_test in requirements for check in by_test.values())
    across = 3 if timed else 7
    for first in range(0, len(requirements), across):
        some, last = requirements[first : first + across], first + across >= len(requirements)
        if len(requirements) == 1:
            head = ["Result", "Margin", "Capacity", "Cycle"]
            cells = {test_id: _details(check) for test_id, check in some[0].items()}
        else:
            head = [words.capital(next(iter(by_test.values()))["name"]) for by_test in some]
            cells = {test.id: [_brief(by_test.get(test.id)) for by_test in some] for test in alike.tests}
        rows: list[Row] = [
            [alike.label(test), *cells.get(test.id, [""] * len(head)), verdicts[test.id] if last else ""]
            for test in alike.tests
        ]
        whole = table(["Cell", *head, "Verdict"], rows, "" if first else "Results")
        letters = sum(max(len(str(it)) for it in column) + 3 for column in zip(*whole.rows, strict=True))
        yield halved(whole) if len(rows) >= _LONG and letters <= 62 else whole


def _brief(check: CheckJson | None) -> str | Entry:
    if check is None:
        return ""
    margin = words.margin_text(check) if check["unit"] != "mm" or check["verdict"] == "fail" else ""
    return _value(check, " · ".join(filter(None, [margin, _capacity(check)])))
