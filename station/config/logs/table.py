"""The form in which every kind of file is handed to the reader, and how its headings are found."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from procedures.text_input import quoted
from station.config.logs.formats import Format
from station.config.logs.headings import match_columns, recognise, unit_of
from station.config.logs.log import LogWarning
from station.config.logs.options import Choice, ChoiceNeeded
from station.config.logs.spool import Array
from station.errors import StationError

HEADINGS_WITHIN_LINES = 5000  # Novonix writes its whole protocol first
MAX_COLUMNS = 1000
BLOCK_ROWS = 16_384
_VALUE = re.compile(r"[-+−]?[.,]?[0-9][0-9.,:/ eEdT+'\u00a0\u202f-]*(?:[AP]M|Z)?")

Rows = Sequence[Sequence[str]]


@dataclass
class Block:
    """Some rows of a table."""

    lines: Array  # as an editor or a spreadsheet numbers them
    cells: dict[int, Any]  # an Arrow array of text or numbers for each column that was asked for
    widths: Array | None = None  # in a text file, how many values each row has


@dataclass
class Top:
    """The top of a table."""

    above: Rows
    headings: Sequence[str]  # all empty where the file has none
    units: Sequence[str]  # the row of units, if there is one
    first_rows: Rows
    length: int = 0  # how many rows come before the values


@dataclass
class Table:
    """A file's rows and columns, whatever kind of file holds them."""

    top: Top
    blocks: Callable[[Sequence[int]], Iterator[Block]]  # reads the columns at these places
    format: Format | None = None  # where the kind of file settles it
    cell: str | None = None
    simulated: bool | None = None
    exported: Callable[[str], Iterator[dict[str, str]]] | None = None  # reads another table of our export
    warnings: list[LogWarning] = field(default_factory=list)


def count_values(row: Sequence[str]) -> int:
    """Return how many of a row's cells look like numbers, times or dates."""
    return sum(bool(_VALUE.fullmatch(cell[:60])) for cell in row)


def named_top(rows: Rows) -> Top | None:
    """Find the first row whose headings name a time and a voltage, and which has values below it."""
    for index, row in enumerate(rows):
        if not 2 <= len(row) <= MAX_COLUMNS or count_values(row) * 2 >= len(row):
            continue
        found = match_columns(recognise(row), row, ())
        if "voltage" in found and found.keys() & {"time", "step_time", "date"}:
            top = _top(rows, index)
            place = found["voltage"][0].place
            if not top.first_rows or any(count_values(it[place : place + 1]) for it in top.first_rows[:8]):
                return top
    return None


def unnamed_top(rows: Rows) -> Top | None:
    """Find where the values begin, in a table whose headings are unknown or absent."""
    for index, row in enumerate(rows):
        following = [it for it in rows[index : index + 10] if any(it)]
        if 2 <= len(row) <= MAX_COLUMNS and any(row) and all(count_values(it) >= 2 for it in following):
            above = [
                n for n in range(max(index - 4, 0), index) if len(rows[n]) >= len(row) - 1 and any(rows[n])
            ]
            if len(above) > 1 and _is_units(rows[above[-1]]):
                above.pop()
            if above and len(rows[above[-1]]) > 1 and not count_values(rows[above[-1]]):
                return _top(rows, above[-1])
            return Top(rows[:index], [""] * len(row), (), rows[index : index + 50], index)
    return None


def _top(rows: Rows, index: int) -> Top:
    below = next((n for n in range(index + 1, len(rows)) if any(rows[n])), None)
    units: Sequence[str] = ()
    length = index + 1
    if below is not None and _is_units(rows[below]):
        units, length = rows[below], below + 1
    first_rows = list(islice((row for row in rows[length:] if any(row)), 50))
    return Top(rows[:index], rows[index], units, first_rows, length)


def _is_units(row: Sequence[str]) -> bool:
    known = any(unit_of(kind, cell) for cell in row for kind in ("time", "voltage", "current"))
    return known and count_values([cell for cell in row if cell != "1"]) == 0


def row_blocks(rows: Iterator[tuple[int, Sequence[str]]], places: Sequence[int]) -> Iterator[Block]:
    """Gather numbered rows of text into blocks."""
    while some := list(islice(rows, BLOCK_ROWS)):
        cells = {
            place: pa.array([row[place] if place < len(row) else "" for _, row in some], pa.string())
            for place in places
        }
        yield Block(np.array([line for line, _ in some]), cells)


def choose_cell(cells: Sequence[str], chosen: str | None) -> str:
    """Return the one cell or channel to read, or ask which."""
    if chosen in cells or (chosen is None and len(cells) == 1):
        return chosen or cells[0]
    cause = f"It holds {len(cells)} cells or channels." if chosen is None else f"It has no {quoted(chosen)}."
    raise ChoiceNeeded(cause, [Choice("cell", "Which one is to be read?", {cell: cell for cell in cells})])


def damaged(cause: str, line: float | None = None) -> StationError:
    """Return the error for a file that is cut off or damaged."""
    key = "" if line is None else f"line {line:.0f}"
    return StationError(cause, "Export or copy the file again, or correct it at that place.", key=key)


def no_table() -> StationError:
    return StationError(
        "No table of times, voltages and currents was found in it.",
        "Export the cycler's samples, and not only a summary, as text, CSV or Excel.",
    )
