"""Writes CSV and the Battery Data Format (BDF), which is CSV with standard headings.

Each cell gets a file.
"""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from station.report.export.dataset import SCHEMAS, Dataset
from station.report.files import file_names, slug, whole_file
from station.text import plain

_BDF = {
    "time_s": "Test Time / s",
    "voltage_v": "Voltage / V",
    "current_a": "Current / A",
    "unix_time_s": "Unix Time / s",
    "cycle_count": "Cycle Count / 1",
    "step_count": "Step Count / 1",
    "ambient_c": "Ambient Temperature / degC",
    "charged_ah": "Charging Capacity / Ah",
    "discharged_ah": "Discharging Capacity / Ah",
    "temperature_c": "Surface Temperature / degC",
    "step_time_s": "Step Time / s",
    "kind": "Step Type",
}
# BDF has no step type for a short circuit, so it is left empty rather than called a rest.
_STEP_TYPES = {"charge": "CC_CHG", "discharge": "CC_DCH", "short": None}


def plain_csv(data: Dataset, folder: Path) -> Iterator[Path]:
    headings = [name for name in SCHEMAS["samples"].names if name != "cell"]
    for cell, name in file_names(data.cells).items():
        batches = (batch.select(headings) for batch in data.samples(cell))
        yield from _samples(folder / f"{data.stem}_samples_{name}.csv", headings, batches)
    yield from _summaries(data, folder)


def bdf(data: Dataset, folder: Path) -> Iterator[Path]:
    marks = ["SIMULATED" if data.run.simulated else "", slug(data.laboratory)]
    institution = "-".join(filter(None, marks)) or "Laboratory"
    day = datetime.fromtimestamp(data.run.started_unix_s, UTC)
    for cell, name in file_names(data.cells).items():
        path = folder / f"{institution}__{name}__{day:%Y%m%d}_{data.run.id:03}.bdf.csv"
        yield from _samples(path, _BDF.values(), _as_bdf(data.samples(cell, exact=True)))
    yield from _summaries(data, folder)


def _as_bdf(batches: Iterable[Any]) -> Iterator[Any]:
    origin_s = None
    for batch in batches:
        columns = {name: batch[name] for name in _BDF}
        time_s, kinds = batch["time_s"].to_numpy(), batch["kind"].dictionary_encode()
        origin_s = time_s[0] if origin_s is None else origin_s
        types = [_STEP_TYPES.get(kind, "REST") for kind in kinds.dictionary.to_pylist()]
        columns["time_s"] = np.round(time_s - origin_s, 3)
        columns["kind"] = pa.array(types, pa.string()).take(kinds.indices)
        yield pa.RecordBatch.from_pydict(columns)


def _samples(path: Path, headings: Iterable[str], batches: Iterator[Any]) -> Iterator[Path]:
    """Write one cell's samples, if it has any. They hold no text that a user typed, so nothing is quoted."""
    if (first := next(batches, None)) is None:
        return
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with whole_file(path) as partial, partial.open("wb") as file:
        file.write(",".join(headings).encode() + b"\n")
        for batch in chain([first], batches):
            pyarrow.csv.write_csv(batch, file, options)
    yield path


def _summaries(data: Dataset, folder: Path) -> Iterator[Path]:
    for name, batches in data.summaries():
        path = folder / f"{data.stem}_{name}.csv"
        # Without the byte-order mark, Excel misreads ° and Ω.
        with whole_file(path) as partial, partial.open("w", encoding="utf-8-sig", newline="") as file:
            # Quotes keep a semicolon inside its field where a spreadsheet would split on it.
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(SCHEMAS[name].names)
            writer.writerows(map(_as_text, row.values()) for batch in batches for row in batch.to_pylist())
        yield path


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, str):
        return value
    text = plain(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
