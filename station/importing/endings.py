"""Finds which of a charge's or a discharge's endings a stretch of a log reached, and when."""

from math import inf
from typing import NamedTuple

import numpy as np

from procedures.quantity import format_duration, format_quantity
from procedures.steps import Charge, Discharge
from station.evaluation.conditions import allowed_s
from station.importing.matching import Matching, Miss
from station.importing.stretch import Stretch

_EXHAUSTED_V = 1.0  # for each cell: under this, a timed discharge may have met its cycler's safety limit


class Ending(NamedTuple):
    """How and when a step ended, as the procedure sees it."""

    by: str
    at_s: float
    late_s: float  # how much later it may have been


def ending_of(matching: Matching, step: Charge | Discharge, stretch: Stretch, done_s: float) -> Ending | None:
    """The first of the step's endings that the stretch reached, or None if it reached none."""
    basis, series = matching.basis, matching.basis.cell.series
    due_s = stretch.start_s + (step.duration_s or inf) - done_s
    if step.until_v is not None:
        limit_v = step.until_v * series
        crossing = stretch.crossing(limit_v, rising=isinstance(step, Charge))
        if crossing and crossing[0] < due_s:
            return Ending("voltage", *crossing)
    if stretch.end_s + stretch.early_s + stretch.late_s >= due_s - allowed_s(basis, step):
        # Where the samples leave the length open, the cycler is taken to have kept the time that it was set.
        at_s = min(max(due_s, stretch.end_s), stretch.end_s + stretch.early_s + stretch.late_s)
        return Ending("time", at_s, 0.0)
    following = matching.timeline.next_current(stretch.pieces.stop)
    if step.until_v is not None:
        if abs(stretch.last_v - limit_v) <= basis.test.tolerances.voltage * max(limit_v, series):
            needed_s = _time_to_s(stretch, limit_v)
            ran_s = min(needed_s, stretch.late_s)
            return Ending("voltage", stretch.end_s + ran_s, needed_s - ran_s)
        if stretch.may_have_reached(limit_v):
            return Ending("voltage", stretch.end_s, stretch.late_s)
    elif isinstance(step, Discharge) and following and stretch.last_v <= _EXHAUSTED_V * series:
        return None if step.forced else Ending("floor", stretch.end_s, 0.0)
    if isinstance(step, Charge) and (by := _termination(matching, step, stretch)):
        return Ending(by, stretch.end_s, 0.0)
    return None


def _time_to_s(stretch: Stretch, limit_v: float) -> float:
    """How much longer a step that ended just short of its final voltage would have needed, at most."""
    short_v = abs(stretch.last_v - limit_v)
    further = np.flatnonzero(np.abs(stretch.samples["voltage_v"] - limit_v) >= 2 * short_v)
    if not len(further):
        return stretch.end_s - stretch.start_s
    before = stretch.samples[further[-1]]
    return float((stretch.end_s - before["time_s"]) * short_v / abs(before["voltage_v"] - stretch.last_v))


def fall_from_peak_v(stretch: Stretch) -> float:
    """How far the voltage fell from its peak, leaving out the false peak of a cell's first minutes."""
    hold_off_s = min(600.0, (stretch.end_s - stretch.start_s) / 2)
    later = stretch.samples[stretch.samples["time_s"] >= stretch.start_s + hold_off_s]
    return float(later["voltage_v"].max()) - stretch.last_v


def _termination(matching: Matching, step: Charge, stretch: Stretch) -> str | None:
    """A cycler sees more samples than it logs, so half of the sign will do."""
    if step.minus_dv_v and fall_from_peak_v(stretch) >= step.minus_dv_v * matching.basis.cell.series / 2:
        return "minus_dv"
    if not step.dt_dt_k_per_min:
        return None
    case = stretch.samples[~np.isnan(stretch.samples["temperature_c"])]
    if len(case) < 2:
        if matching.timeline.next_current(stretch.pieces.stop) is None:
            return None
        matching.deviate("dt_dt", stretch.pieces[-1], "it is not logged that the charge ended on ΔT/Δt")
        return "dt_dt"
    rise_k = case["temperature_c"][-1] - np.interp(stretch.end_s - 120, case["time_s"], case["temperature_c"])
    return "dt_dt" if rise_k / 2 >= step.dt_dt_k_per_min / 2 else None


def why_unfinished(
    matching: Matching, step: Charge | Discharge, stretch: Stretch, done_s: float
) -> tuple[int, str, Miss]:
    lasted, index = format_duration(done_s + stretch.end_s - stretch.start_s), stretch.pieces[-1]
    if index + 1 == len(matching.timeline.steps):
        return index, f"the log ends {lasted} into the {step.kind}", Miss.ENDED
    if step.until_v is not None:
        final = format_quantity(step.until_v * matching.basis.cell.series, "V")
        cause = f"the {step.kind} ended at {stretch.last_v:.3f} V, and {final} is asked"
    elif step.duration_s is None or (isinstance(step, Charge) and (step.minus_dv_v or step.dt_dt_k_per_min)):
        cause = f"the charge ended after {lasted}, with no sign of its termination"
    else:
        cause = f"the {step.kind} lasted {lasted}, and {format_duration(step.duration_s)} is asked"
    return index, cause, Miss.SPOILED
