"""Reads the sheets of an Excel workbook, giving each value as the text that Excel shows."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import IO, Any
from xml.etree import ElementTree

from station.config.files import MAX_ATTACHED_BYTES, refuse_oversize
from station.errors import StationError

MAX_SHEET_CELLS = 2_000_000
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,7})([0-9]{1,10})[^<>]*[^/<>]>""")

_Widths = dict[tuple[int, int], int]  # how many digits a format such as 000 shows, by row and column


def is_workbook(data: bytes) -> bool:
    """Tell from a file's first bytes whether it may be an .xlsx or .xls workbook."""
    return data.startswith((_ZIP, _XLS))


def sheets(name: str, data: bytes) -> Iterator[list[list[str]]]:
    """Yield each sheet as rows of text."""
    from python_calamine import CalamineWorkbook

    with _failing_as_damaged(name):
        widths = _inspect(name, data) if data.startswith(_ZIP) else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in workbook.sheet_names:
            padded = widths.get(title, {})
            rows = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            yield [
                [_shown(value, padded.get((row, column), 0)) for column, value in enumerate(values, 1)]
                for row, values in enumerate(rows, 1)
            ]


class LargeWorkbook:
    """A workbook of samples, read one sheet at a time. The caller has checked the size that it unpacks to."""

    def __init__(self, file: IO[bytes], most_cells: int) -> None:
        from python_calamine import CalamineWorkbook

        with _failing_as_damaged(""):
            if zipfile.is_zipfile(file):
                with zipfile.ZipFile(file) as archive:
                    for member in archive.namelist():
                        with archive.open(member) as xml:
                            _refuse_wide_span("", xml, most_cells)
            file.seek(0)
            self._book = CalamineWorkbook.from_filelike(file)
        self.titles = self._book.sheet_names
        self._loaded: dict[str, Any] = {}

    def rows(self, title: str, places: Sequence[int] | None = None) -> Iterator[list[str]]:
        """Yield a sheet's rows as text. If `places` are given, the other columns are left empty."""
        with _failing_as_damaged(""):
            if title not in self._loaded:
                self._loaded.clear()
                self._loaded[title] = self._book.get_sheet_by_name(title)
            sheet = self._loaded[title]
            for values in sheet.iter_rows() if sheet.height else ():
                row = [""] * len(values)
                for place in range(len(values)) if places is None else places:
                    row[place] = _shown(values[place], 0).strip()
                yield row


@contextmanager
def _failing_as_damaged(name: str) -> Iterator[None]:
    try:
        yield
    except StationError:
        raise
    except Exception:  # a damaged file fails in the zip, the XML or the reader, each in its own way
        cause = "This spreadsheet is damaged, or locked with a password."
        raise StationError(cause, "Save it again as .xlsx or CSV.", file=name) from None


def _shown(value: object, digits: int) -> str:
    if isinstance(value, float | int) and not isinstance(value, bool):
        if float(value).is_integer():
            return f"{int(value):0{digits}}"
        text = f"{value:.15g}"
        # Add a fourth decimal, so that 1.234 is not later taken for 1234 with a thousands separator.
        return text + "0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) else text
    return value.isoformat() if isinstance(value, date) else str(value)


def _inspect(name: str, data: bytes) -> dict[str, _Widths]:
    """Refuse a workbook that would fill the memory, and find formats like 000, which calamine omits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_oversize(name, sum(item.file_size for item in archive.infolist()), MAX_ATTACHED_BYTES)

        def elements(member: str, path: str) -> list[ElementTree.Element]:
            there = f"xl/{member}" in archive.namelist()
            return ElementTree.fromstring(archive.read(f"xl/{member}")).findall(path) if there else []

        formats = {e.get("numFmtId"): e.get("formatCode", "") for e in elements("styles.xml", "*/{*}numFmt")}
        styles = [formats.get(e.get("numFmtId"), "") for e in elements("styles.xml", "{*}cellXfs/*")]
        digits = {str(n).encode(): len(code) for n, code in enumerate(styles) if set(code) == {"0"}}
        targets = {e.get("Id"): e.get("Target", "") for e in elements("_rels/workbook.xml.rels", "*")}
        widths = {}
        for sheet in elements("workbook.xml", "{*}sheets/*"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = "xl/" + targets[link].removeprefix("/xl/")
            widths[sheet.get("name", "")] = _inspect_sheet(name, archive.read(member), digits)
        return widths


def _inspect_sheet(name: str, xml: bytes, digits: dict[bytes, int]) -> _Widths:
    _refuse_wide_span(name, io.BytesIO(xml), MAX_SHEET_CELLS)
    widths: _Widths = {}
    for cell in re.finditer(rb"<(?:\w+:)?c\s[^<>]*[^/<>]>", xml) if digits else ():
        place = re.search(rb"""\br=["']([A-Z]{1,7})([0-9]{1,10})""", cell[0])
        if place and (style := re.search(rb'\bs="([0-9]+)"', cell[0])) and style[1] in digits:
            widths[int(place[2]), _column_number(place[1])] = digits[style[1]]
    return widths


def _refuse_wide_span(name: str, xml: IO[bytes], most_cells: int) -> None:
    """calamine holds every cell up to the furthest with a value, so one stray value fills the memory."""
    rows = columns = 0
    rest = b""
    while data := xml.read(1_000_000):
        data = rest + data
        if places := _FILLED_CELL.findall(data):
            letters, numbers = zip(*places, strict=True)
            rows, columns = (
                max(rows, *map(int, set(numbers))),
                max(columns, *map(_column_number, set(letters))),
            )
        if rows * columns > most_cells:
            cause = f"A sheet spans over {most_cells} cells."
            raise StationError(cause, "Copy the table alone to a new workbook, or save it as CSV.", file=name)
        rest = data[-1000:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * int(26**power) for power, letter in enumerate(reversed(letters)))
