"""Opens a workbook as a table: finds the sheets that hold samples, and joins those of one channel."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO

from procedures.text_input import quoted
from station.config.logs.formats import STATION
from station.config.logs.headings import match_columns, recognise
from station.config.logs.log import LogWarning
from station.config.logs.table import (
    Block,
    Table,
    Top,
    choose_cell,
    named_top,
    no_table,
    row_blocks,
    unnamed_top,
)
from station.config.workbooks import LargeWorkbook
from station.errors import StationError

MAX_SHEET_CELLS = 40_000_000
_FULL_SHEET_ROWS = 1_048_576
_HEADINGS_WITHIN_ROWS = 300


def workbook_table(file: IO[bytes], cell: str | None) -> Table:
    book = LargeWorkbook(file, MAX_SHEET_CELLS)
    heads = {title: list(islice(book.rows(title), _HEADINGS_WITHIN_ROWS)) for title in book.titles}
    tops = {title: top for title, rows in heads.items() if (top := named_top(rows)) and top.first_rows}
    tops = tops or {title: top for title, rows in heads.items() if (top := unnamed_top(rows))}
    if not tops:
        raise no_table()
    # Summaries of steps and cycles have times and voltages too, so keep the sheets most like samples.
    best = max(_likeness(title, top) for title, top in tops.items())
    channels: dict[str, list[str]] = {}
    for title, top in tops.items():
        if _likeness(title, top) == best:
            channels.setdefault(_channel_of(title), []).append(title)
    for title, rows in heads.items():
        first = tops[channels[_channel_of(title)][0]] if _channel_of(title) in channels else None
        if first and len(rows) > 1 and not (title in tops and tops[title].headings == first.headings):
            cause = f"The sheet {quoted(title)} has other headings than the rest of its channel."
            raise StationError(cause, "Export the file again, or give its sheets the same headings.")
    top = next(iter(tops[titles[0]] for titles in channels.values()))
    own = recognise(top.headings) is STATION  # its cells share a sheet, and a column tells them apart
    channel = next(iter(channels)) if own else choose_cell(list(channels), cell)

    def blocks(places: Sequence[int]) -> Iterator[Block]:
        for title in channels[channel]:
            rows = islice(enumerate(book.rows(title, places), 1), tops[title].length, None)
            for block in row_blocks(rows, places):
                yield block
                if block.lines[-1] == _FULL_SHEET_ROWS and title == channels[channel][-1]:
                    table.warnings.append(
                        LogWarning("cut", "The sheet is full, so the test may go on beyond it.")
                    )

    def exported(name: str) -> Iterator[dict[str, str]]:
        for title in (title for title in book.titles if title.lower().startswith(name)):
            rows = book.rows(title)
            headings = next(rows, [])
            yield from (dict(zip(headings, row, strict=False)) for row in rows)

    table = Table(tops[channels[channel][0]], blocks, cell=channel if len(channels) > 1 else None)
    if own:
        table.exported = exported
        table.simulated = False if "Run" in book.titles else None
    if any("SIMULATED" in title for title in book.titles):
        table.simulated = True
    return table


def _channel_of(title: str) -> str:
    """Arbin goes on from Channel_1-008 in Channel_1-008_1, or from Channel_8_1 in Channel_8_2."""
    return re.sub(r"^(Channel_[0-9-]+|Detail(?:_[0-9]+){3}|record)_[0-9]+$", r"\1", title)


def _likeness(title: str, top: Top) -> tuple[bool, bool]:
    has_current = "current" in match_columns(recognise(top.headings), top.headings, top.units)
    return has_current, not re.match(r"(?i)statis|steps?\b|cycles?\b|info", title)
