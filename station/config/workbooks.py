"""Reads the sheets of an Excel workbook, giving each value as the text that Excel shows."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date
from xml.etree import ElementTree

from station.config.files import MAX_ATTACHED_BYTES, refuse_oversize
from station.errors import StationError

MAX_SHEET_CELLS = 2_000_000
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_Widths = dict[tuple[int, int], int]  # how many digits a format such as 000 shows, by row and column


def is_workbook(data: bytes) -> bool:
    """Tell from a file's first bytes whether it may be an .xlsx or .xls workbook."""
    return data.startswith((_ZIP, _XLS))


def sheets(name: str, data: bytes) -> Iterator[list[list[str]]]:
    """Yield each sheet as rows of text."""
    from python_calamine import CalamineWorkbook

    try:
        widths = _inspect(name, data) if data.startswith(_ZIP) else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in workbook.sheet_names:
            padded = widths.get(title, {})
            rows = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            yield [
                [_shown(value, padded.get((row, column), 0)) for column, value in enumerate(values, 1)]
                for row, values in enumerate(rows, 1)
            ]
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
    widths: _Widths = {}
    rows = columns = 0
    for cell in re.finditer(rb"<(?:\w+:)?c\s[^<>]*[^/<>]>", xml):
        if place := re.search(rb"""\br=["']([A-Z]{1,7})([0-9]{1,10})""", cell[0]):
            row = int(place[2])
            column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(place[1])))
            rows, columns = max(rows, row), max(columns, column)
            if rows * columns > MAX_SHEET_CELLS:
                cause = f"A sheet spans over {MAX_SHEET_CELLS} cells."
                raise StationError(cause, "Copy the table alone to a new workbook.", file=name)
            if digits and (style := re.search(rb'\bs="([0-9]+)"', cell[0])) and style[1] in digits:
                widths[row, column] = digits[style[1]]
    return widths
