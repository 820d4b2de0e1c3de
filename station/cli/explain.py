"""`station explain`: what a cell is, which tests it gets, and their steps and limits."""

import textwrap
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli.common import Json, emit_json, say
from station.errors import StationError

if TYPE_CHECKING:
    from procedures.cell import Cell
    from procedures.test import Test

Document = dict[str, Any]

_WIDTH = 110
_EXAMPLE_LOT = 5000


def explain(
    designation: Annotated[str, typer.Argument(help='The marking or name, such as HR6 or "NiMH AA".')],
    clause: Annotated[str | None, typer.Argument(help="A clause or `capacity`, for its steps.")] = None,
    standard: Annotated[str | None, typer.Option(help="Otherwise it follows from the marking.")] = None,
    capacity: Annotated[str | None, typer.Option(help='The rated capacity, such as "2000 mAh".')] = None,
    json: Json = False,
) -> None:
    """Show what a cell is and which tests apply, or one clause's steps and limits."""
    from procedures.test import ProcedureError

    try:
        document = _document(designation, clause, standard, capacity)
    except ProcedureError as error:
        raise StationError(error.cause, error.remedy) from None
    if json:
        emit_json(document)
    else:
        say("\n".join(_lines(document)))


def _document(marking: str, clause: str | None, name: str | None, capacity: str | None) -> Document:
    from procedures import catalogue
    from procedures.cell import Cell
    from procedures.designation import parse_designation
    from procedures.quantity import parse_quantity
    from procedures.sizes import most_capacity_ah
    from procedures.test import ProcedureError

    today, notes = datetime.now().astimezone().date(), []
    try:
        designation = parse_designation(marking)
    except ProcedureError as error:
        if error.key != "nominal_voltage":
            raise
        designation = parse_designation(marking, 8.4)
        notes.append("Shown for 8.4 V. A plan gives the nominal_voltage: 7.2 V or 8.4 V.")
    rated_ah = 2.0 if capacity is None else parse_quantity(capacity, "capacity")
    if rated_ah <= 0:
        raise ProcedureError("The rated capacity must be above zero.", 'Give one such as "2000 mAh".')
    if capacity is None and clause is not None:
        notes.append("Shown for 2000 mAh. Give --capacity for your cell's currents.")
    if capacity is not None and rated_ah > most_capacity_ah(designation):
        notes.append(f"No {designation} can hold that much. Check the capacity: the currents follow from it.")
    cell, standard = Cell(designation, rated_ah, today), catalogue.standard_for(designation, name)
    document: Document = {
        "designation": str(designation),
        "description": designation.description,
        "standard": standard,
        "edition": catalogue.edition_of(standard),
        "rated_ah": rated_ah,
        "notes": notes,
    }
    if clause is None:
        return document | {"tests": _overview(standard, cell, today)}
    if scheme := catalogue.scheme_of(standard, clause):
        return document | {scheme: (_approval if scheme == "approval" else _batch)(standard, cell, today)}
    entries = _select(standard, cell, clause, today, notes)
    return document | {"tests": [_detail(test, cell, today) for variants in entries for test in variants]}


def _select(
    standard: str, cell: "Cell", clause: str, today: date, notes: list[str]
) -> "list[tuple[Test, ...]]":
    from procedures.catalogue import Options, select
    from procedures.test import ProcedureError

    try:
        return select(standard, cell, clause, Options(), today)
    except ProcedureError as error:
        if error.key != "minus_dv_v":
            raise
    notes.append("A plan must give the maker's termination. A −ΔV of 5 mV is shown as an example.")
    return select(standard, cell, clause, Options(minus_dv_v=0.005), today)


def _overview(standard: str, cell: "Cell", today: date) -> list[Document]:
    from procedures.catalogue import survey
    from procedures.outline import outline
    from procedures.plain_names import plain_name

    rows = []
    for clause, why in survey(standard, cell, today):
        row: Document = {
            "clause": clause.number,
            "title": clause.title,
            "tells": plain_name(clause)[1],
            "expected_s": [],
            "needs": [],
            "refused": None,
        }
        if isinstance(why, Exception):
            rows.append(row | {"refused": str(why)})
            continue
        (variants,) = _select(standard, cell, clause.number, today, [])
        outlines = [outline(test, cell, today) for test in variants]
        chamber = sorted({f"{c:g} °C" for c in outlines[0].ambients_c if c != 20})
        needs = [*chamber, *["enclosure"] * variants[0].hazardous, *["only if named"] * bool(why)]
        needs += ["runs to the end of life"] * variants[0].open_ended
        rows.append(row | {"expected_s": sorted({item.expected_s for item in outlines}), "needs": needs})
    return rows


def _detail(test: "Test", cell: "Cell", today: date) -> Document:
    from procedures.describe import fold, step_line
    from procedures.outline import outline

    parts = []
    for part in fold(test, cell):
        steps = [dict(zip(("action", "conditions"), step_line(s, cell), strict=True)) for s in part.steps]
        parts.append({"heading": part.heading, "steps": steps, "limits": part.limits})
    return {
        "clause": test.clause,
        "current_clause": test.current_clause,
        "title": test.title,
        "expected_s": outline(test, cell, today).expected_s,
        "hazardous": test.hazardous,
        "parts": parts,
        "rules": list(test.rules),
        "readings": list(test.readings),
    }


def _approval(standard: str, cell: "Cell", today: date) -> Document:
    from procedures.approval import approval_for
    from procedures.options import Options

    approval = approval_for(standard, cell, Options(), today)
    groups = [
        {
            "letter": group.letter,
            "samples": group.samples,
            "tolerated": group.tolerated,
            "tests": [{"clause": t.clause, "tolerated": group.tolerated_in(t)} for t, *_ in group.tests],
        }
        for group in approval.groups
    ]
    return {
        "table": approval.table,
        "samples": approval.samples,
        "tolerated": approval.tolerated,
        "groups": groups,
    }


def _batch(standard: str, cell: "Cell", today: date) -> Document:
    from procedures.batch import batch_for
    from procedures.options import Options

    batch = batch_for(standard, cell, _EXAMPLE_LOT, Options(), today)
    names = ("key", "group", "title", "level", "aql", "n", "ac")
    rows = [{name: getattr(inspection, name) for name in names} for inspection in batch.inspections]
    return {"lot_size": batch.lot_size, "inspections": rows}


def _lines(document: Document) -> list[str]:
    lines = [*_wrapped(f"{document['designation']}: {document['description']}"), document["edition"]]
    lines += document["notes"]
    if approval := document.get("approval"):
        rows = [("Group", "Samples", "Defectives tolerated", "Clauses, in order")]
        for group in approval["groups"]:
            tests = (
                t["clause"] + " (none tolerated)" * (t["tolerated"] < group["tolerated"])
                for t in group["tests"]
            )
            rows.append((group["letter"], group["samples"], group["tolerated"], ", ".join(tests) or "none"))
        title = "Type approval, {table}: {samples} samples with the spare, {tolerated} tolerated in all"
        return [*lines, "", title.format(**approval), "", *_table(rows)]
    if batch := document.get("batch"):
        head = ("Key", "Group", "Inspection", "Level", "AQL %", "Samples", "Tolerated")
        table = _table([head, *(tuple(row.values()) for row in batch["inspections"])])
        return [*lines, "", f"Batch acceptance, shown for a lot of {batch['lot_size']}", "", *table]
    if "parts" in document["tests"][0]:
        return lines + [line for test in document["tests"] for line in _test_lines(test)]
    rows = [("Clause", "Test", "Takes about", "Notes")]
    rows += [(t["clause"], t["title"], _takes(t), ", ".join(t["needs"])) for t in document["tests"]]
    hint = f'For steps and limits, add a clause: station explain "{document["designation"]}" CLAUSE'
    return [*lines, "", *_table(rows), "", hint, 'For the rated capacity alone, the clause is "capacity".']


def _takes(row: Document) -> str:
    from procedures.quantity import format_duration

    if row["refused"]:
        return "(needs the rate letter)"
    spans = (format_duration(round(s / unit) * unit) for s in row["expected_s"] for unit in [_unit_s(s)] if s)
    distinct = list(dict.fromkeys(spans))
    return f"{distinct[0]} to {distinct[-1]}" if len(distinct) > 1 else "".join(distinct) or "minutes"


def _unit_s(seconds: float) -> int:
    return 86400 if seconds > 96 * 3600 else 3600


def _test_lines(test: Document) -> list[str]:
    now = f" (now {test['current_clause']})" if test["current_clause"] else ""
    takes = _takes({"refused": None, "expected_s": [test["expected_s"]]})
    lines = ["", f"{test['clause']}{now}  {test['title']} ({'about ' * bool(test['expected_s'])}{takes})"]
    if test["hazardous"]:
        lines.append("  HAZARDOUS: only in a protective enclosure.")
    steps = [step for part in test["parts"] for step in part["steps"] if step["conditions"]]
    width = max((len(step["action"]) for step in steps), default=0)
    for part in test["parts"]:
        lines += ["", f"  {part['heading']}"] if part["heading"] else [""]
        for step in part["steps"]:
            if step["conditions"]:
                lines.append(f"    {step['action']:{width}}   {step['conditions']}")
            else:
                lines += _wrapped(f"Operator: {step['action']}", "    ")
        lines += [f"    → {limit}" for limit in part["limits"]]
    relied = [f"Relies on interpretations {', '.join(map(str, test['readings']))}."] * bool(test["readings"])
    closing = [line for rule in (*test["rules"], *relied) for line in _wrapped(rule, "  ")]
    return [*lines, "", *closing] if closing else lines


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ")


def _table(rows: list[Any]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["  ".join(f"{cell!s:{w}}" for cell, w in zip(row, widths, strict=True)).rstrip() for row in rows]
