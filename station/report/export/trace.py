"""Prepares one cell's samples, across all its tests, so that integrating the current gives the charge."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from procedures.steps import HOUR_S
from station.store.records import INTERRUPTED, StepRecord

Array = np.ndarray[Any, Any]
Columns = dict[str, Array]
_SWITCHING_S = 5.0  # a longer time between two steps' samples is a gap in the record


@dataclass(frozen=True)
class NumberedStep:
    """Holds a step with its step and cycle counts, which run on through all of its cell's tests."""

    step: StepRecord
    step_count: int
    cycle_count: int


def number_steps(steps: Iterable[StepRecord]) -> list[NumberedStep]:
    """Count a cell's steps and cycles, void and unnumbered cycles included. A cycle before cycle 1 gets 0."""
    numbered: list[NumberedStep] = []
    last, cycles = None, 0
    for step in steps:
        cycle = (step.test_id, step.cycle, step.turn if step.cycle is None else None)
        if last is None:
            cycles = int(step.cycle is not None)
        elif cycle != last[0] or step.attempt > last[1]:
            cycles += 1
        last = (cycle, step.attempt)
        numbered.append(NumberedStep(step, len(numbered) + 1, cycles))
    return numbered


def take(columns: Columns, which: Any) -> Columns:
    return {name: values[which] for name, values in columns.items()}


def integrated(chunks: Iterable[Columns], steps: list[NumberedStep], *, exact: bool) -> Iterator[Columns]:
    """Zero the current across each gap in the record, and add running totals of the charge in and out.

    With `exact`, each current begins and ends exactly where its step does.
    """
    records = [it.step for it in steps]
    cut = np.array([step.ended_by == INTERRUPTED for step in records])
    starts_s = np.round([step.start_s for step in records], 3)
    ends_s = np.round([np.inf if it.ended_by in (None, INTERRUPTED) else it.end_s for it in records], 3)
    ends_v = np.array([step.end_v for step in records], dtype=float)
    last: Columns | None = None
    totals_ah = {"charged_ah": 0.0, "discharged_ah": 0.0}
    for rows in chunks:
        if not len(rows["time_s"]):
            continue
        if last:
            rows = {name: np.concatenate([last[name], values]) for name, values in rows.items()}
        rows["time_s"] = np.maximum.accumulate(rows["time_s"])
        if exact:
            rows = _square_ends(_square_starts(rows, starts_s, opening=not last), ends_s, ends_v)
        rows = _close_gaps(rows, cut)
        for name, sign in zip(totals_ah, (1, -1), strict=True):
            known = np.flatnonzero(~np.isnan(rows["current_a"]))
            flow_a = np.maximum(sign * rows["current_a"][known], 0)
            gains_ah = np.zeros(len(rows["time_s"]))
            gains_ah[known[1:]] = (flow_a[1:] + flow_a[:-1]) / 2 * np.diff(rows["time_s"][known]) / HOUR_S
            sums_ah = totals_ah[name] + np.cumsum(gains_ah)
            rows[name], totals_ah[name] = np.round(sums_ah, 9), sums_ah[-1]
        if len(rows["time_s"]) > bool(last):
            yield take(rows, slice(1 if last else 0, None))
        last = take(rows, slice(-1, None))


def _close_gaps(rows: Columns, cut: Array) -> Columns:
    """Add a zero-current copy of the sample on each side of a gap, so that no charge is counted across it."""
    steps, flowing = rows["step_count"], rows["current_a"] != 0
    gap = (steps[1:] != steps[:-1]) & (cut[steps[:-1] - 1] | (np.diff(rows["time_s"]) > _SWITCHING_S))
    after, before = np.append(gap, False) & flowing, np.insert(gap, 0, False) & flowing
    if not after.any() and not before.any():
        return rows
    copies = 1 + after.astype(int) + before
    ends = np.cumsum(copies)
    rows = {name: np.repeat(values, copies) for name, values in rows.items()}
    rows["current_a"][np.concatenate([ends[after] - 1, (ends - copies)[before]])] = 0.0
    return rows


def _with_edges(rows: Columns, at: Array, first: Columns, second: Columns) -> Columns:
    """Insert two rows, from `first` and `second`, before each index in `at`."""
    return {
        name: np.insert(values, np.repeat(at, 2), np.column_stack([first[name], second[name]]).ravel())
        for name, values in rows.items()
    }


def _square_starts(rows: Columns, starts_s: Array, opening: bool) -> Columns:
    """Extend each current back to its step's start, since the first sample is taken once it has settled."""
    time_s, start_s = rows["time_s"], starts_s[rows["step_count"] - 1]
    before_s = np.insert(time_s[:-1], 0, -np.inf if opening else np.inf)
    at = np.flatnonzero((before_s <= start_s) & (start_s < time_s) & (rows["current_a"] != 0))
    near = start_s[at] - before_s[at] <= _SWITCHING_S
    edge, before = {"time_s": start_s[at]}, take(rows, at - near)
    before["current_a"][~near] = 0.0
    return _with_edges(rows, at, before | edge, take(rows, at) | edge)


def _square_ends(rows: Columns, ends_s: Array, ends_v: Array) -> Columns:
    """Cut each current at its step's end.

    It flows on while the final voltage is confirmed, but that is not counted as capacity.
    """
    steps = rows["step_count"] - 1
    past = rows["time_s"] > ends_s[steps] + 0.002
    at = np.flatnonzero(past[1:] & ~past[:-1] & (steps[1:] == steps[:-1]) & (rows["current_a"][:-1] != 0)) + 1
    end = take(rows, at - 1)
    end["time_s"] = np.maximum(end["time_s"], ends_s[steps[at]])
    end["voltage_v"] = np.where(np.isnan(ends_v[steps[at]]), end["voltage_v"], ends_v[steps[at]].round(6))
    kept = np.insert(~past | (rows["current_a"] == 0), np.repeat(at, 2), True)
    return take(_with_edges(rows, at, end, end | {"current_a": np.zeros(len(at))}), kept)
