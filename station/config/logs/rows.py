"""Reads a table's rows into the spool as numbers, still in the file's units, and refuses damaged rows."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from procedures.text_input import quoted
from station.config.logs import values
from station.config.logs.columns import first_values
from station.config.logs.formats import NEWARE, Format
from station.config.logs.headings import Column
from station.config.logs.layers import Layers
from station.config.logs.log import MAX_LOG_ROWS, MAX_LOG_STEPS, LogWarning
from station.config.logs.options import ChoiceNeeded, LogOptions, choice
from station.config.logs.spool import Array, Spool, filled
from station.config.logs.table import Block, Table, choose_cell, count_values, damaged
from station.errors import StationError

_MAX_FOOTER_LINES = 20
_YES_OR_NO = ("void", "simulated")
_HELD = ("step", "cycle", "test", "mode")  # an empty value in these means "as above"


class RowReader:
    """Fills a spool with a column for each quantity, and a column `line` that says where each row was."""

    def __init__(self, table: Table, layout: Format, columns: dict[str, Column], options: LogOptions) -> None:
        self._table, self._columns, self._options = table, columns, options
        self._layers = Layers.find(table.top) if layout is NEWARE else None
        self._clock = next(it for it in ("time", "step_time", "date") if it in columns)
        self._needed: list[str] = [it for it in (self._clock, "voltage", "current") if it in columns]
        self._marks: dict[str, str] = {}
        self._held: dict[str, float] = {}
        self._cells: dict[str, None] = {}
        self._stray: list[tuple[int, StationError]] = []  # lines of text, until it is clear what they are
        self._lacking: dict[str, list[int]] = {}  # the first line that lacks each quantity, and a count
        self.labels: dict[str, int] = {}  # the words of a mode column, which is spooled as their numbers

        samples = {quantity: first_values(table.top, column) for quantity, column in columns.items()}
        # How many parts a time has: 1 for a plain number, 2 for 12:30 and 3 for 0:12:30.
        self.parts = {
            quantity: next(
                (n for n in (3, 2) if values.most_are(texts, re.compile(":.*" * (n - 1)).search)), 1
            )
            for quantity, texts in samples.items()
            if quantity in ("time", "step_time", "date")
        }
        self._text_dates = values.most_are(samples.get("date", ()), values.looks_like_date)
        self.zoned = values.most_are(samples.get("date", ()), lambda it: not np.isnan(values.zone_s(it)))
        self._text_steps = values.most_are(samples.get("step", ()), lambda it: not count_values([it]))

    def read(self, spool: Spool) -> list[LogWarning]:
        """Read every row, and return warnings about those that lack values."""
        for block, cells in self._blocks():
            parsed = self._parse(cells, block.lines)
            keep = self._samples_among(block, cells, parsed)
            parsed = {name: column[keep] for name, column in (parsed | {"line": block.lines}).items()}
            for name, column in parsed.items():
                if name in _HELD and len(column):
                    parsed[name] = filled(
                        np.where(np.isinf(column), np.nan, column), self._held.get(name, np.nan)
                    )
                    self._held[name] = parsed[name][-1]
                elif name in ("voltage", "current"):
                    self._note_lacking(name, parsed["line"][np.isnan(column)])
                elif not name.startswith(("date", "line")):
                    self._note_lacking(name, parsed["line"][np.isinf(column)])
                    column[np.isinf(column)] = np.nan
            spool.append(parsed)
            if spool.rows > MAX_LOG_ROWS:
                raise StationError(f"There are over {MAX_LOG_ROWS} samples.", "Export the test in parts.")
        if self._cells:
            self._table.cell = choose_cell(list(self._cells), self._options.cell)
        return [*self._footer(), *self._lacking_warnings(spool.rows)]

    def _blocks(self) -> Iterator[tuple[Block, dict[str, Any]]]:
        places = {column.place for column in self._columns.values()}
        for block in self._table.blocks(sorted(places | set(self._layers.places if self._layers else ()))):
            cells = {name: values.trimmed(block.cells[it.place]) for name, it in self._columns.items()}
            keep = None
            if self._layers:
                keep, from_layers = self._layers.samples(block)
                cells |= from_layers
            if "cell" in cells:
                names = cells.pop("cell").cast(pa.string())
                others = ("", None, self._columns["cell"].heading)
                self._cells |= dict.fromkeys(it for it in names.unique().to_pylist() if it not in others)
                chosen = self._options.cell or next(iter(self._cells), "")
                keep = values.flags(pc.is_in(names, pa.array([chosen, *others])))
            if keep is not None:
                widths = None if block.widths is None else block.widths[keep]
                block = Block(block.lines[keep], {}, widths)
                cells = {name: column.filter(keep) for name, column in cells.items()}
            if len(block.lines):
                yield block, cells

    def _parse(self, cells: dict[str, Any], lines: Array) -> dict[str, Array]:
        parsed, numeric = {}, {}
        for name, column in cells.items():
            if name == "date" and self._text_dates:
                parsed["date"], parsed["date_month_first"] = values.dates(column, self.zoned)
            elif name == "mode" or (name == "step" and self._text_steps):
                parsed[name] = values.by_distinct(column.cast(pa.string()), self._label_number)
            elif name in _YES_OR_NO:
                parsed[name] = values.by_distinct(
                    column.cast(pa.string()), lambda it: it.lower() in ("1", "true")
                )
            elif self.parts.get(name, 1) > 1:
                parsed[name] = values.durations(column, self.parts[name])
            else:
                numeric[name] = column
        self._settle_marks({name: it for name, it in numeric.items() if values.is_text(it)}, lines)
        return parsed | {name: values.numbers(it, self._marks.get(name, ".")) for name, it in numeric.items()}

    def _label_number(self, text: str) -> float:
        if not text or len(self.labels) > MAX_LOG_STEPS:
            return np.nan
        return self.labels.setdefault(text[:60], len(self.labels))

    def _settle_marks(self, columns: dict[str, Any], lines: Array) -> None:
        """Find each column's decimal mark from its own numbers, or else from the other columns'."""
        chosen = {"point": ".", "comma": ",", None: None}[self._options.decimal]
        for name, cells in columns.items():
            if name not in self._marks and (mark := chosen or values.find_mark(cells)):
                self._marks[name] = mark
        common = next(iter(self._marks.values()), None)
        for name, cells in columns.items():
            if name in self._marks:
                continue
            if common:
                self._marks[name] = common
            elif text := values.doubtful_number(cells):
                raise ChoiceNeeded(
                    f"{quoted(text)} is ambiguous: it could have decimals, or be in thousands.",
                    [choice("decimal", "Which mark comes before the decimals?")],
                    key=f"line {lines[cells.index(text).as_py()]}, {self._columns[name].heading}",
                )

    def _samples_among(self, block: Block, cells: dict[str, Any], parsed: dict[str, Array]) -> Array:
        """Return which rows are samples.

        Other text may stand before a repeat of the headings, or at the end. Between samples, it is damage.
        """
        clock = parsed[self._clock]
        if self._clock == "date" and self._text_dates:
            clock = np.fmin(clock, parsed["date_month_first"])
        measured = np.array([parsed[name] for name in self._needed[1:]])
        faulty = np.isinf(clock) | np.isinf(measured).any(axis=0)
        empty = np.isnan(clock) & np.isnan(measured).all(axis=0)
        if block.widths is not None:
            least = max(self._columns[name].place for name in self._needed) + 1
            faulty |= ~empty & ((block.widths < least) | (block.widths > len(self._table.top.headings)))
        keep = np.isfinite(clock) & ~faulty
        self._note_lacking(self._clock, block.lines[~keep & ~faulty & ~empty])
        samples_before = np.cumsum(keep)
        passed = 0
        for row in np.flatnonzero(faulty).tolist():
            if self._stray and samples_before[row] > passed:
                break
            passed = samples_before[row]
            texts = {name: str(cells[name][row].as_py()) for name in self._needed}
            if all(text == self._columns[name].heading for name, text in texts.items()):
                self._stray.clear()
            elif not self._is_remark(texts):
                fault = self._stray[0][1] if self._stray else self._fault(block, row, texts, parsed)
                damage = np.isfinite(clock[row]) or count_values([texts[self._clock][:1]])
                if damage and not self._stray:
                    raise fault
                self._stray.append((int(block.lines[row]), fault))
                if len(self._stray) > 100_000:
                    raise fault
        if self._stray and samples_before[-1] > passed:
            raise self._stray[0][1]
        return np.asarray(keep)

    def _is_remark(self, texts: dict[str, str]) -> bool:
        """Tell whether a row is a comment, or the row of units again."""
        units = self._table.top.units
        again = all([text] == list(units[self._columns[it].place :][:1]) for it, text in texts.items())
        return again or any(
            text.startswith("#") and self._columns[it].place == 0 for it, text in texts.items()
        )

    def _fault(self, block: Block, row: int, texts: dict[str, str], parsed: dict[str, Array]) -> StationError:
        line = block.lines[row]
        if block.widths is not None and block.widths[row] > len(self._table.top.headings):
            return StationError(
                "This row has more values than there are headings.",
                "If its numbers have decimal commas, save the file with semicolons between the columns.",
                key=f"line {line}",
            )
        for name, text in texts.items():
            if np.isinf(parsed[name][row]):
                what = "a date" if name == "date" else "a time" if self.parts.get(name, 1) > 1 else "a number"
                key = f"line {line}, {self._columns[name].heading}"
                return StationError(
                    f"{quoted(text)} is not {what}.", "Correct it, or delete the row.", key=key
                )
        return damaged("This row is cut off: it has too few values.", line)

    def _footer(self) -> Iterator[LogWarning]:
        if len(self._stray) > _MAX_FOOTER_LINES:
            raise self._stray[0][1]
        if self._stray:
            yield LogWarning("missing", f"The text from line {self._stray[0][0]} on holds no samples.")

    def _note_lacking(self, quantity: str, lines: Array) -> None:
        if len(lines):
            self._lacking.setdefault(quantity, [int(lines[0]), 0])[1] += len(lines)

    def _lacking_warnings(self, rows: int) -> Iterator[LogWarning]:
        for quantity, (line, count) in self._lacking.items():
            heading = quoted(self._columns[quantity].heading)
            if quantity in self._needed and count >= rows > 0 and quantity != self._clock:
                raise StationError(
                    f"The column {heading} is empty.", "Export the file again with its values."
                )
            text = f"{heading} has no value that can be read in line {line}"
            yield LogWarning("missing", text + (f" and {count - 1} more." if count > 1 else "."))
