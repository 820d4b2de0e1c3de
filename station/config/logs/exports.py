"""Recovers what the station's own exports keep outside their samples: their origin and their steps."""

import csv
import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from station.config.logs.formats import BDF, STATION, Format
from station.config.logs.log import LogStep, LogWarning
from station.config.logs.options import ChoiceNeeded, choice
from station.config.logs.spool import Array, Spool
from station.config.logs.table import Table

_NAMES = (
    r"(?P<mark>SIMULATED_)?run(?P<run>[0-9]+)_samples(?:_(?P<cell>[A-Za-z0-9-]+))?\.(?P<ending>csv|parquet)",
    r"(?P<mark>SIMULATED)?[A-Za-z0-9-]*__(?P<cell>[A-Za-z0-9-]+)__[0-9]{8}_(?P<run>[0-9]+)\.bdf\.(?P<ending>csv)",
)
# Our Battery Data Format files are told from other programs' by the order of their optional columns.
_OUR_BDF = (
    "Ambient Temperature / degC,Charging Capacity / Ah,Discharging Capacity / Ah,Surface Temperature / degC"
)


def is_ours(table: Table, layout: Format) -> bool:
    return layout is STATION or (layout is BDF and _OUR_BDF in ",".join(table.top.headings))


def _parts_of(name: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(it, re.split(r"[/\\]", name)[-1]) for it in _NAMES)), None)


def is_simulated(table: Table, ours: bool, spool: Spool, name: str, origin: str | None) -> bool:
    """Any mark of a simulation counts. An export of ours that has lost its name must be asked about."""
    named = "SIMULATED" in re.split(r"[/\\]", name)[-1]
    if named or table.simulated or origin == "simulated" or spool.largest("simulated"):
        return True
    if ours and not (table.simulated is False or "simulated" in spool or _parts_of(name) or origin):
        raise ChoiceNeeded(
            "This export of the station's has been renamed, and only its name told whether it is SIMULATED.",
            [choice("origin", "Where does it come from?")],
        )
    return False


def rows_of_cell(name: str, table: Table, path: Path | None) -> list[dict[str, str]]:
    """Return the cell's rows in another table of the export: a sheet, or a file beside the samples."""
    parts = _parts_of(path.name) if path else None
    rows: Iterator[dict[str, str]] = iter(())
    if table.exported:
        rows = table.exported(name)
    elif path and parts:
        stem = f"{'SIMULATED_' if parts['mark'] else ''}run{int(parts['run'])}"
        rows = _rows_of(path.with_name(f"{stem}_{name}.{parts['ending']}"))
    if table.cell:
        return [row for row in rows if row.get("cell") == table.cell]
    return [row for row in rows if parts and _is_named(row.get("cell", ""), parts["cell"] or "")]


def add_exported_steps(
    steps: Sequence[LogStep], counts: Array, table: Table, path: Path | None
) -> list[LogWarning]:
    """Give each step its row of the table of steps. `counts` holds each step's `step_count`."""
    by_count = {row.get("step_count"): row for row in rows_of_cell("steps", table, path)}
    for step, count in zip(steps, counts, strict=True):
        if row := by_count.get(f"{count:.0f}", {}):
            step.exported, step.clause = row, row.get("clause") or None
            step.void = row.get("void", "").lower() in ("true", "1") if "void" in row else step.void
            step.test = int(row["test"]) if re.fullmatch("[0-9]{1,9}", row.get("test", "")) else step.test
            table.cell = row.get("cell")
    if unknown := tuple(step.index for step in steps if step.void is None):
        text = (
            "The export's table of steps was not found with it, so a void cycle cannot be told from another."
        )
        return [LogWarning("void", text, unknown)]
    return []


def _is_named(cell: str, in_file_name: str) -> bool:
    """An id that is unfit for a file's name is shortened there, and given the start of its hash."""
    hashes = (
        hashlib.sha256(it.encode(errors="replace")).hexdigest()[:10] for it in (cell, cell.removeprefix("'"))
    )
    return cell == in_file_name or in_file_name.endswith(tuple(f"--{it}" for it in hashes))


def _rows_of(path: Path) -> Iterator[dict[str, str]]:
    """Yield the rows of an exported table, up to where it is missing or damaged."""
    try:
        if path.suffix == ".csv":
            with path.open(encoding="utf-8-sig", newline="") as file:
                yield from csv.DictReader(file, restval="")
        else:
            from pyarrow.parquet import ParquetFile

            with ParquetFile(path) as parquet:
                for row in (row for batch in parquet.iter_batches(5000) for row in batch.to_pylist()):
                    yield {name: "" if value is None else str(value) for name, value in row.items()}
    except (OSError, ValueError, csv.Error, pa.ArrowException):
        return
