"""Reads a small table, such as a list of cells, from a CSV or Excel file, whatever program saved it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from procedures.stored_format import is_format_1
from procedures.text_input import listed, quoted
from station.config.code_pages import refuse_other_code_pages
from station.config.files import MAX_ATTACHMENT_BYTES, decode, refuse_oversize
from station.config.workbooks import is_workbook, sheets
from station.errors import StationError

MAX_ROWS = 200_000
_HEADINGS_WITHIN_LINES = 100
_MOST_COLUMNS = 1000
_NO_DELIMITER = "\x1f"
_END = "\x1e"  # added as a last line: if it turns up inside a value, a quote was never closed
NO_NUMBER = ("", "-", "na", "n/a", "#n/a", "nan")
GROUPED_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([.,])[0-9]{3})(?:\1[0-9]{3})*")

Column = str | tuple[str, ...]  # a column's name, or its name followed by other headings for it
_Lines = Iterator[tuple[int, Sequence[str]]]


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table. A column that the file lacks gives empty text."""

    line: int  # as an editor or a spreadsheet numbers it
    cells: dict[str, str]  # trimmed, by column name; without the optional columns that the file lacks

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


def read_table(name: str, data: bytes, *wanted: Column, optional: Sequence[Column] = ()) -> list[Row]:
    """Return the rows below the line that names every wanted column, without empty rows or a final total."""
    refuse_oversize(name, len(data), MAX_ATTACHMENT_BYTES)
    headings = {_heading(alias): _aliases(c)[0] for c in (*wanted, *optional) for alias in _aliases(c)}
    needed = [_aliases(column)[0] for column in wanted]
    workbook = is_workbook(data)
    if workbook:
        candidates: Iterable[_Lines] = (enumerate(sheet, 1) for sheet in sheets(name, data))
    else:
        text = decode(data, name)
        candidates = (_split(name, text, delimiter) for delimiter in (_NO_DELIMITER, *"\t;,|"))
    found = []
    for lines in candidates:
        with suppress(StationError):  # with the wrong delimiter, a good file can look broken
            for line, cells in islice(lines, _HEADINGS_WITHIN_LINES):
                columns = [headings.get(_heading(cell)) for cell in cells[:_MOST_COLUMNS]]
                if all(column in columns for column in needed):
                    found.append((line, columns, lines))
                    break
        if found and workbook:
            break
    if not found:
        raise StationError(
            f"No line near the top names the column{'s' * (len(needed) > 1)} {listed(needed, 'and')}.",
            "Put a line of headings above the values.",
            file=name,
        )
    line, columns, lines = max(found, key=lambda header: len(header[1]))
    if twice := next((c for c in headings.values() if columns.count(c) > 1), None):
        raise StationError(f"There are two {twice} columns.", "Keep one.", file=name, key=f"line {line}")
    rows = list(_rows(name, lines, columns, headings))
    if rows and re.fullmatch(r"(?:grand )?total:?|sum:?", rows[-1][needed[0]].lower()):
        rows.pop()
    if not workbook and not is_format_1():
        refuse_other_code_pages(name, data, ((row.line, it) for row in rows for it in row.cells.values()))
    return rows


def _aliases(column: Column) -> tuple[str, ...]:
    return (column,) if isinstance(column, str) else column


def _heading(text: str) -> str:
    return re.sub(r"[\W_]+", "", text[:200].casefold())


def _split(name: str, text: str, delimiter: str) -> _Lines:
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and cells[-1].endswith(_END):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause, remedy = "This is not a table, or a quote is not closed.", "Save it as CSV or Excel."
        raise StationError(cause, remedy, file=name, key=f"line {line}") from None


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff").strip()
    # ="007" is how exports stop a spreadsheet from dropping the zeros.
    return cell[2:-1] if len(cell) > 2 and cell.startswith('="') and cell.endswith('"') else cell


def _rows(name: str, lines: _Lines, columns: list[str | None], headings: dict[str, str]) -> Iterator[Row]:
    places = {column: place for place, column in enumerate(columns) if column}
    for count, (line, cells) in enumerate(lines):
        if count >= MAX_ROWS:
            raise StationError(f"There are over {MAX_ROWS} rows.", "Make the table shorter.", file=name)
        if any(cell.strip() for cell in cells[len(columns) :]):
            raise StationError(
                "This row has more values than there are headings.",
                "If its numbers have decimal commas, save the file with semicolons between the columns.",
                file=name,
                key=f"line {line}",
            )
        values = {c: _trimmed(cells[place]) if place < len(cells) else "" for c, place in places.items()}
        is_header = all(headings.get(_heading(value)) == column for column, value in values.items())
        if any(value.strip(",;`") for value in values.values()) and not is_header:
            yield Row(line, values)


def read_numbers(name: str, rows: Sequence[Row], column: str) -> list[float | None]:
    """Return a column's numbers, with None for a blank.

    Whether the comma in 1,250 marks decimals or thousands is decided from the table's other numbers.
    """
    texts = [re.sub(r"[\s'’]", "", row[column]).replace("−", "-") for row in rows]
    mark = decimal_mark(texts) or decimal_mark(text for row in rows for text in row.cells.values())
    numbers: list[float | None] = []
    for row, text in zip(rows, texts, strict=True):
        place = f"line {row.line}, {column}"
        if mark is None and "," in text and GROUPED_NUMBER.fullmatch(text):
            cause = f"{quoted(text)} is ambiguous: its comma could mark decimals or thousands."
            raise StationError(cause, "Save the numbers with decimal points.", file=name, key=place)
        text = "" if text.lower() in NO_NUMBER else text
        decimal = decimal_mark([text]) or mark or "."
        text = text.replace("." if decimal == "," else ",", "").replace(",", ".")
        if text and not re.fullmatch(
            r"[+-]?(?:[0-9]{1,30}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?", text
        ):
            cause = f"{quoted(row[column])} is not a number."
            raise StationError(cause, "Write a plain number, such as 1.25.", file=name, key=place)
        numbers.append(float(text) if text else None)
    return numbers


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal point or comma of the first number that can be read in only one way."""
    for text in texts:
        match = re.fullmatch(
            r"[+-]?(?:[0-9]*|[0-9]{1,3}(?:[.,][0-9]{3})+)([.,])[0-9]+(?:[eE].{1,3})?", text[:60]
        )
        if match and not GROUPED_NUMBER.fullmatch(text):
            return match[1]
    return None
