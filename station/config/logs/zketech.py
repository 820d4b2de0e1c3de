"""Gives a ZKETECH log its steps and directions, which only the table of steps above its samples has."""

import re

import numpy as np

from procedures.steps import HOUR_S
from station.config.logs.log import LogWarning
from station.config.logs.signs import direction
from station.config.logs.spool import Spool
from station.config.logs.table import Rows
from station.errors import StationError


def mark_steps(spool: Spool, above: Rows, labels: dict[str, int], idle_a: float) -> list[LogWarning]:
    """Add the columns `step`, `cycle` and `mode`, by matching the current to the listed capacities."""
    listed = [
        (int(match[1]), row[1], float(row[2].replace(",", ".")))
        for row in above
        if len(row) > 2
        and (match := re.fullmatch(r"\*([0-9]{1,6})-[0-9]+", row[0]))
        and re.fullmatch(r"[0-9]{1,6}([.,][0-9]+)?", row[2])
        and abs(direction(row[1])) == 1
    ]
    if not listed:
        return []
    # A stretch ends where the time repeats, or where the current starts or stops.
    firsts, totals_ah, flowing, total_ah = [], [], [], 0.0
    for start, stop in spool.spans():
        passed_s = np.diff(spool.read("time", start - 1, stop))
        current_a = np.abs(np.nan_to_num(spool.read("current", start - 1, stop)))
        flows = current_a > idle_a
        gains_ah = np.nan_to_num(current_a[1:] * passed_s) / HOUR_S
        begins = np.flatnonzero(~(passed_s > 0) | (flows[1:] != flows[:-1]))
        firsts += (start + begins).tolist()
        totals_ah += (total_ah + np.cumsum(gains_ah) - gains_ah)[begins].tolist()
        flowing += flows[1:][begins].tolist()
        total_ah += gains_ah.sum()

    marks, found_ah, index, resting = [], [0.0] * len(listed), 0, False
    for gain_ah, flows_here in zip(np.diff([*totals_ah, total_ah]), flowing, strict=True):
        if flows_here:
            nearer_without = found_ah[index] + gain_ah / 2 > listed[index][2]
            index += bool(
                found_ah[index] and nearer_without and (gain_ah or resting) and index + 1 < len(listed)
            )
            found_ah[index] += gain_ah
        resting = not flows_here
        cycle, mode, _ = listed[index]
        label = labels.setdefault("Wait" if resting else mode, len(labels))
        marks.append((2 * index + resting, cycle, label))
    for start, stop in spool.spans():
        rows = np.array(marks)[np.searchsorted(firsts, np.arange(start, stop), side="right") - 1]
        for name, values in zip(("step", "cycle", "mode"), rows.T, strict=True):
            spool.write(name, start, values)

    for (cycle, mode, listed_ah), gained_ah in zip(listed, found_ah, strict=True):
        text = f"{mode} in cycle {cycle} is listed with {listed_ah:g} Ah, "
        text += f"but its current adds up to {gained_ah:.4g} Ah."
        miss_ah = abs(gained_ah - listed_ah) - 0.002
        if miss_ah > 0.1 * listed_ah and len({direction(it[1]) for it in listed}) > 1:
            remedy = "Export the file again, whole: only the list of steps tells a charge from a discharge."
            raise StationError(text, remedy)
        if miss_ah > 0.02 * listed_ah:
            return [LogWarning("counter", text)]
    return []
