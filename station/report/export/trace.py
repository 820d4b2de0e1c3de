"""One cell's samples through all its tests, made fit to integrate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from procedures.steps import HOUR_S
from station.store.records import INTERRUPTED, StepRecord

Columns = dict[str, np.ndarray[Any, Any]]
_SWITCHING_S = 5.0  # from one step's last sample to the next one's first, if nothing came between


@dataclass(frozen=True)
class Counted:
    """A step, and its place among all of its cell's."""

    step: StepRecord
    step_count: int
    cycle_count: int


def count(steps: Iterable[StepRecord]) -> list[Counted]:
    """Each cycle that ran gets the next count, numbered or not, void or not. One before cycle 1 gets 0."""
    counted: list[Counted] = []
    last, cycles = None, 0
    for step in steps:
        cycle = (step.test_id, step.cycle, step.turn if step.cycle is None else None)
        if last is None:
            cycles = int(step.cycle is not None)
        elif cycle != last[0] or step.attempt > last[1]:
            cycles += 1
        last = (cycle, step.attempt)
        counted.append(Counted(step, len(counted) + 1, cycles))
    return counted


def take(columns: Columns, which: Any) -> Columns:
    return {name: values[which] for name, values in columns.items()}


def integrated(chunks: Iterable[Columns], steps: list[Counted]) -> Iterator[Columns]:
    """Close each gap in the record, and add the charge that has gone in and out so far."""
    cut = np.array([False, *(it.step.ended_by == INTERRUPTED for it in steps)])
    last: Columns | None = None
    totals_ah = {"charged_ah": 0.0, "discharged_ah": 0.0}
    for rows in chunks:
        if not len(rows["time_s"]):
            continue
        if last:
            rows = {name: np.concatenate([last[name], values]) for name, values in rows.items()}
        rows["time_s"] = np.maximum.accumulate(rows["time_s"])
        rows = _close_gaps(rows, cut)
        for name, sign in zip(totals_ah, (1, -1), strict=True):
            known = np.flatnonzero(~np.isnan(rows["current_a"]))
            flow_a = np.maximum(sign * rows["current_a"][known], 0)
            gains_ah = np.zeros(len(rows["time_s"]))
            gains_ah[known[1:]] = (flow_a[1:] + flow_a[:-1]) / 2 * np.diff(rows["time_s"][known]) / HOUR_S
            sums_ah = totals_ah[name] + np.cumsum(gains_ah)
            rows[name], totals_ah[name] = np.round(sums_ah, 9), sums_ah[-1]
        yield take(rows, slice(1 if last else 0, None))
        last = take(rows, slice(-1, None))


def _close_gaps(rows: Columns, cut: np.ndarray[Any, Any]) -> Columns:
    """Beside a gap, repeat a sample that has current with none, so that no charge is counted across it."""
    steps, flowing = rows["step_count"], rows["current_a"] != 0
    gap = (steps[1:] != steps[:-1]) & (cut[steps[:-1]] | (np.diff(rows["time_s"]) > _SWITCHING_S))
    after, before = np.append(gap, False) & flowing, np.insert(gap, 0, False) & flowing
    if not after.any() and not before.any():
        return rows
    copies = 1 + after.astype(int) + before
    ends = np.cumsum(copies)
    rows = {name: np.repeat(values, copies) for name, values in rows.items()}
    rows["current_a"][np.concatenate([ends[after] - 1, (ends - copies)[before]])] = 0.0
    return rows
