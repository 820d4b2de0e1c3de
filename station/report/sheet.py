"""A batch's inspection sheet: written for a technician to fill in, and read back."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal

from procedures.batch import Column
from procedures.entry import read_entry
from procedures.steps import Value
from procedures.test import ProcedureError
from procedures.text_input import listed, quoted, tidy
from station.config.plan import Plan
from station.config.tables import Row, read_table
from station.errors import StationError
from station.programs.batch import sheet_cells, sheet_key
from station.programs.retests import cells_named
from station.text import plain

_CELL = ("Cell", "id", "cell id")
_NOT_ASKED = "n/a"
_YES = ("yes", "y", "true", "1", "ja", "oui", "si", "sí", "wahr", "vrai")
_NO = ("no", "n", "false", "0", "nein", "non", "falsch", "faux")
_GOOD, _BAD = ("ok", "good", "pass"), ("nok", "not ok", "bad", "fail")

# Ids that a spreadsheet leaves alone in CSV. It takes others for numbers, dates or formulas.
_LEFT_ALONE = re.compile(
    r"[1-9][0-9]{0,10}|(?!(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|true|false))[^\W\d_].*",
    re.IGNORECASE,
)
# Ids that would be read back as a total, a wrapped id or a guarded one.
_MISTAKEN = re.compile(r'(?:grand )?total:?|sum:?|=".*"|\'.*', re.IGNORECASE)

_Cells = Mapping[str, tuple[Column, ...]]


def write_sheet(plan: Plan, form: Literal["csv", "xlsx"]) -> bytes:
    """The empty sheet of a batch acceptance, as the bytes of a CSV or Excel file."""
    cells = _cells(plan)
    columns = _columns(cells)
    rows = [
        [_written(cell, form), *("" if column in asked else _NOT_ASKED for column in columns)]
        for cell, asked in cells.items()
    ]
    headings = [_CELL[0], *map(_heading, columns)]
    if form == "xlsx":
        return _workbook(_instructions(plan, columns), headings, columns, rows)
    text = io.StringIO()
    lines = [*([line] for line in _instructions(plan, columns)), [], headings, *rows]
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(lines)
    return text.getvalue().encode("utf-8-sig")


def read_sheet(plan: Plan, name: str, data: bytes) -> dict[str, Value]:
    """Read a filled-in sheet into the values that answer the batch's question.

    Entries beyond an inspection's sample are ignored.
    """
    cells = _cells(plan)
    wanted = [(_heading(c), c.label, c.name, f"{c.name} {c.unit}") for c in _columns(cells)]
    table = read_table(name, data, _CELL, wanted[0], optional=wanted[1:])
    if lacking := [quoted(heading) for heading, *_ in wanted if table and heading not in table[0].cells]:
        cause = f"There is no column headed {listed(lacking)}."
        raise StationError(cause, "Keep the headings that the station wrote.", file=name)
    rows = _by_cell(name, table, cells)
    values: dict[str, Value] = {}
    mistakes: list[tuple[str, ProcedureError]] = []
    for cell, row in rows.items():
        for column in cells[cell]:
            try:
                values[sheet_key(cell, column.name)] = _value(column, row[_heading(column)], cell)
            except ProcedureError as error:
                mistakes.append((f"line {row.line}, column {quoted(column.label)}", error))
    if mistakes:
        (place, first), *others = mistakes
        also = f" {len(others)} more to correct; the next is at {others[0][0]}." if others else ""
        raise StationError(first.cause, first.remedy + also, file=name, key=place)
    return values


def _cells(plan: Plan) -> _Cells:
    if cells := sheet_cells(plan):
        return cells
    cause = "This plan has no inspection sheet."
    raise StationError(cause, "Name the run of a batch acceptance with inspections by hand.")


def _columns(cells: _Cells) -> list[Column]:
    return list(next(iter(cells.values())))  # the first cell is in every sample


def _heading(column: Column) -> str:
    return f"{column.label} ({column.unit or 'yes/no'})"


def _written(cell: str, form: str) -> str:
    at_risk = _MISTAKEN.fullmatch(cell) or (form == "csv" and not _LEFT_ALONE.fullmatch(cell))
    return f"'{cell}" if at_risk else cell


def _limits(column: Column) -> str:
    if isinstance(column.expected, bool):
        return f"A good cell gives {'yes' if column.expected else 'no'}"
    bounds = (("at least", column.minimum), ("at most", column.maximum))
    return " and ".join(f"{words} {bound:g} {column.unit}" for words, bound in bounds if bound is not None)


def _instructions(plan: Plan, columns: Sequence[Column]) -> list[str]:
    about = (plan.title, str(plan.cell.designation), plan.lot and f"lot {plan.lot}")
    lines = [
        plain(f"Inspection sheet: {' / '.join(filter(None, about))}"),
        "Draw the cells from the lot at random and label each with its id. Inspect them as delivered.",
        f"Fill in every empty box with yes or no or the number measured. Skip boxes marked {_NOT_ASKED}.",
    ]
    if any(column.unit == "mm" for column in columns):
        lines.append("Measure to 0.1 mm or better and leave out any tabs.")
    if any(column.unit == "V" for column in columns):
        lines.append("Put the red lead on the terminal marked +. Keep the sign of a negative voltage.")
    return [*lines, "Save the file and read it back with: station sheet --read FILE"]


def _workbook(
    instructions: list[str], headings: list[str], columns: Sequence[Column], rows: list[list[str]]
) -> bytes:
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Inspection")
        head = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "border": 1})
        text = book.add_format({"num_format": "@", "border": 1})
        box = book.add_format({"border": 1, "align": "center"})
        grey = book.add_format({"border": 1, "align": "center", "bg_color": "#D9D9D9"})
        for line, words in enumerate(instructions):
            sheet.write_string(line, 0, words, None if line else book.add_format({"bold": True}))
        top = len(instructions) + 1
        for place, heading in enumerate(headings):
            sheet.write_string(top, place, heading, head)
        for line, (cell, *boxes) in enumerate(rows, top + 1):
            sheet.write_string(line, 0, cell, text)
            for place, content in enumerate(boxes, 1):
                sheet.write(line, place, content, grey if content else box)
        for place, column in enumerate(columns, 1):
            rule = {"validate": "any"} if column.unit else {"validate": "list", "source": ["yes", "no"]}
            hint = {"input_message": _limits(column), "show_error": False}
            sheet.data_validation(top + 1, place, top + len(rows), place, rule | hint)
        sheet.set_row(top, 78)
        sheet.set_column(0, 0, min(max(10, *(len(row[0]) + 2 for row in rows)), 40))
        sheet.set_column(1, len(columns), 15)
        sheet.freeze_panes(top + 1, 1)
        sheet.repeat_rows(top)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
    return file.getvalue()


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text.casefold())


def _by_cell(name: str, rows: Sequence[Row], cells: _Cells) -> dict[str, Row]:
    known = {cell: cell for cell in cells} | {f"'{cell}": cell for cell in cells}
    case_matters = len({_folded(cell) for cell in cells}) < len(cells)
    folded = {} if case_matters else {_folded(text): cell for text, cell in known.items()}
    found: dict[str, Row] = {}
    for row in rows:
        text = " ".join(row[_CELL[0]].split())
        place = f"line {row.line}, column {quoted(_CELL[0])}"
        if (cell := known.get(text, folded.get(_folded(text)))) is None:
            cause = f"{quoted(text)} is not a cell of this sheet." if text else "This row names no cell."
            remedy = "Write the id as in the plan, with any leading zeros, or delete the row."
            raise StationError(cause, remedy, file=name, key=place)
        if cell in found:
            cause = f"Cell {quoted(cell)} is also at line {found[cell].line}."
            raise StationError(cause, "Keep one row for each cell.", file=name, key=place)
        found[cell] = row
    if missing := [cell for cell in cells if cell not in found]:
        cause, place = f"There is no row for {cells_named(missing)}.", f"column {quoted(_CELL[0])}"
        raise StationError(cause, "Give every cell of the sample a row.", file=name, key=place)
    return found


def _value(column: Column, written: str, cell: str) -> Value:
    text = tidy(written, "entry")
    remedy = f"Write the number in {column.unit}." if column.unit else "Write yes or no."
    if text.lower() in ("", "-", _NOT_ASKED):
        raise ProcedureError(f"Cell {quoted(cell)} has no entry here.", remedy)
    if not isinstance(column.expected, bool):
        return read_entry(column, text)
    word = text.casefold()
    if word in _YES + _NO:
        return word in _YES
    if word in _GOOD + _BAD:
        return column.expected == (word in _GOOD)
    raise ProcedureError(f"{quoted(text)} is neither yes nor no.", remedy)
