"""Importing another cycler's log of five million rows, and a fifth of that to show how the time grows."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.common import show

HEADINGS = (
    "Data Point,Date Time,Test Time (s),Step Time (s),Cycle Index,Step Index,Current (A),Voltage (V),"
    "Charge Capacity (Ah),Discharge Capacity (Ah),Aux_Temperature_1 (C)"
)
STEP_ROWS = 2500  # a sample a second, through charge, rest, discharge and rest
PLAN = """
[cell]
designation = "HR6"
rated_capacity = "2000 mAh"
count = 1

[[test]]
name = "Cycling"
repeat = {cycles}
steps = [
  "Charge at 400 mA for 2500 s", "Rest for 2500 s", "Discharge at 400 mA until 1.15 V", "Rest for 2500 s",
]
"""


def write_log(path, rows):
    """Write a log in Arbin's layout, with dates as text, which are the slowest kind to read."""
    noise = np.random.default_rng(1)
    with path.open("wb") as file:
        file.write(HEADINGS.encode() + b"\n")
        for start in range(0, rows, 100_000):
            row = np.arange(start, min(start + 100_000, rows))
            step, step_s = row // STEP_ROWS % 4, row % STEP_ROWS + 1
            flow = np.array([1, 0, -1, 0])[step]
            dates = pa.array(1_700_000_001 + row, pa.timestamp("s"))
            columns = [
                row + 1,
                pc.strftime(dates, "%m/%d/%Y %H:%M:%S"),
                row + 1.0005,
                step_s + 0.0005,
                row // (4 * STEP_ROWS) + 1,
                step + 1,
                (flow * noise.normal(0.4, 1e-4, len(row))).round(6),
                (1.3 + flow * 0.15 * np.sqrt(step_s / STEP_ROWS)).round(6),
                ((flow > 0) * 0.4 * step_s / 3600).round(8),
                ((flow < 0) * 0.4 * step_s / 3600).round(8),
                noise.normal(21, 0.1, len(row)).round(3),
            ]
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns, HEADINGS.split(",")), file, options)


def _import(path, *options):
    """Wall seconds, processor seconds and peak megabytes of `station import`."""
    began_s, used_s, peak = time.perf_counter(), 0.0, 0
    command = [sys.executable, "-m", "station", "import", path, "--db", path.with_suffix(".db"), *options]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        time.sleep(0.02)
        with suppress(psutil.Error):
            used_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
    assert process.returncode == 0
    return time.perf_counter() - began_s, used_s, peak / 2**20


def measure(folder):
    for rows in (1_000_000, 5_000_000):
        path = folder / f"log{rows}.csv"
        write_log(path, rows)
        plan = folder / "plan.toml"
        plan.write_text(PLAN.format(cycles=rows // (4 * STEP_ROWS)))
        for how, options in {"with no plan": (), "and judge every cycle": ("--plan", plan)}.items():
            wall_s, used_s, peak_mb = _import(path, *options)
            what = f"import {rows} rows ({path.stat().st_size / 1e6:.0f} MB) {how}"
            show(what, f"{wall_s:.1f} s ({used_s:.1f} s of processor time), {peak_mb:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
