"""Finds the rows at which a log's steps begin: from its own columns, or else from the current."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.config.logs.log import MAX_LOG_STEPS
from station.config.logs.spool import Array, Spool, filled
from station.errors import StationError

# As fractions of the largest current in the file.
_IDLE = 0.001
_MOST_NOISE = 0.02
# A new level of current differs by `_NEW_LEVEL`, and both levels hold within `_STEADY` for `_HOLD` samples.
_NEW_LEVEL, _STEADY, _HOLD = 0.1, 0.04, 3
_STEP_MARKS = ("step", "step_time")


def idle_current_a(spool: Spool) -> float:
    """Return the current up to which a cell counts as resting: a little above the meter's noise."""
    largest_a = spool.largest("current")
    noise_a, count = 0.0, 0
    for current_a in spool.chunks("current"):
        before, now, after = current_a[:-2], current_a[1:-1], current_a[2:]
        small = np.abs([before, now, after]).max(axis=0) < _MOST_NOISE * largest_a
        flicker = small & (now != 0) & (now * before <= 0) & (now * after <= 0)
        noise_a, count = max(noise_a, np.abs(now[flicker]).max(initial=0)), count + flicker.sum()
    return float(max(_IDLE * largest_a, min(2 * noise_a, _MOST_NOISE * largest_a) if count >= 3 else 0))


def first_rows(spool: Spool, restarts: Array, idle_a: float) -> Array:
    """Return the first row of each step."""
    numbered = any(name in spool and not np.isnan(spool.read(name, 0, 100)).all() for name in _STEP_MARKS)
    found = [np.zeros(1, dtype=int), restarts]
    flow_before = np.nan
    for start, stop in spool.spans():
        stepped_s = np.diff(spool.read("step_time", start - 1, stop))
        begins = stepped_s < 0
        # BaSyTec counts a cycle a moment into its step, which the step clock shows by running on.
        runs_on = np.abs(stepped_s - np.diff(spool.read("time", start - 1, stop))) < 1e-3
        begins |= (np.abs(np.diff(spool.read("cycle", start - 1, stop))) > 0) & ~runs_on
        for name in ("step", "test", *(() if "step" in spool else ("mode",))):
            begins |= np.abs(np.diff(spool.read(name, start - 1, stop))) > 0
        if not numbered:
            current_a = spool.read("current", start, stop)
            flow = filled(np.sign(current_a) * (np.abs(current_a) > idle_a), flow_before)
            begins |= np.abs(np.diff(flow, prepend=flow_before)) > 0
            begins |= _new_levels(spool.read("current", start - _HOLD, stop + _HOLD), idle_a)
            flow_before = flow[-1]
        found.append(start + np.flatnonzero(begins))
        if sum(map(len, found)) > MAX_LOG_STEPS:
            remedy = "Export the test in parts, or with a column of step numbers."
            raise StationError(f"There are over {MAX_LOG_STEPS} steps.", remedy)
    return np.unique(np.concatenate(found))


def _new_levels(current_a: Array, idle_a: float) -> Array:
    """Mark where the current moves from one steady level to another. One sample may fall between the two."""
    windows = sliding_window_view(current_a, 2 * _HOLD + 1).T
    before, now, after = windows[:_HOLD], windows[_HOLD], windows[_HOLD + 1 :]
    old_a, new_a = before.mean(axis=0), after.mean(axis=0)
    return np.asarray(
        (np.ptp(before, axis=0) <= _STEADY * np.abs(old_a))
        & (np.ptp(np.vstack([before, now]), axis=0) > _STEADY * np.abs(old_a))
        & (np.ptp(after, axis=0) <= _STEADY * np.abs(new_a))
        & (np.abs(new_a - old_a) > _NEW_LEVEL * np.maximum(np.abs(old_a), np.abs(new_a)))
        & (np.minimum(old_a * np.sign(new_a), np.abs(new_a)) > idle_a)
        & (now * np.sign(new_a) > idle_a)
    )
