"""The ids of a plan's cells: numbered, listed in the plan, or read from a table."""

import re
from collections.abc import Iterable

from procedures.text_input import quoted
from station.config.keys import at, name
from station.config.tables import read_table
from station.errors import StationError

MAX_CELLS = 10_000


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, count + 1))


def split_ids(text: str) -> list[str]:
    """Ids typed as one text, with commas, semicolons, tabs or line ends between them."""
    return [part.strip() for part in re.split(r"[,;\t\r\n]", text) if part.strip()]


def distinct(placed: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    """Return the ids, refusing a duplicate. Each comes with its place in the file, for the error."""
    places: dict[str, str] = {}
    for place, cell_id in placed:
        if cell_id in places:
            cause = f"The id {quoted(cell_id)} is also at {places[cell_id]}."
            raise StationError(cause, "Give each cell its own id.", key=place)
        places[cell_id] = place
    return tuple(places)


def read_cell_list(file: str, data: bytes) -> tuple[str, ...]:
    rows = read_table(file, data, ("id", "ids", "cell id"))
    if not 0 < len(rows) <= MAX_CELLS:
        raise StationError(f"It lists {len(rows)} cells.", f"List from 1 to {MAX_CELLS}.", file=file)
    placed = []
    for row in rows:
        with at(f"line {row.line}", file=file):
            placed.append((f"line {row.line}", name(row["id"])))
    with at(file=file):
        return distinct(placed)
