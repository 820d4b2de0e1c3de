"""Writes an Excel workbook with a sheet for each table. Rows past a sheet's limit go in further workbooks."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from station.report.export.dataset import SCHEMAS, Dataset
from station.report.files import whole_file
from station.text import plain

SHEET_ROWS = 1_048_576
_WIDE = {"title", "customer", "name", "check", "text", "reason", "deviations", "started"}
Rows = Iterator[tuple[Any, ...]]


def write(data: Dataset, folder: Path) -> Iterator[Path]:
    tables = {name: _rows(batches) for name, batches in (*data.summaries(), ("samples", data.all_samples()))}
    for part in count(1):
        path = folder / f"{data.stem}{f'_part{part}' if part > 1 else ''}.xlsx"
        with _workbook(path) as book:
            for name, rows in tables.items():
                _sheet(book, name, islice(rows, SHEET_ROWS - 1), data.run.simulated)
        yield path
        nexts = {name: next(rows, None) for name, rows in tables.items()}
        tables = {name: chain([row], tables[name]) for name, row in nexts.items() if row}
        if not tables:
            return


def _rows(batches: Iterator[Any]) -> Rows:
    for batch in batches:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    with whole_file(path) as partial, TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        book = Workbook(partial, {"constant_memory": True, "tmpdir": scratch, "nan_inf_to_errors": True})
        yield book
        try:
            book.close()
        except FileCreateError as error:
            raise OSError(str(error)) from error


def _sheet(book: Any, name: str, rows: Rows, simulated: bool) -> None:
    headings = SCHEMAS[name].names
    sheet = book.add_worksheet(name.capitalize() + (" (SIMULATED)" if simulated else ""))
    for column, heading in enumerate(headings):
        sheet.set_column(column, column, 40 if heading in _WIDE else max(len(heading) + 4, 12))
    sheet.write_row(0, 0, headings, book.add_format({"bold": True, "bg_color": "#E8EEF4", "bottom": 1}))
    sheet.freeze_panes(1, 0)
    number = 0
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row):
            if isinstance(value, str):
                # XlsxWriter would take <r>...</r> for markup of its own.
                sheet.write_string(number, column, plain(value) + " " * value.endswith("</r>"))
            elif isinstance(value, bool):
                sheet.write_boolean(number, column, value)
            elif value is not None:
                sheet.write_number(number, column, value)
    sheet.autofilter(0, 0, number, len(headings) - 1)
