"""Decides whether a step that was cut short can go on where it stopped, or voids its cycle."""

from collections.abc import Sequence

from procedures.quantity import format_duration
from procedures.steps import DAY_S, HOUR_S, Charge, Discharge, Step
from station.evaluation.conditions import check_may_be_split
from station.evaluation.errors import CycleVoided
from station.store.records import StepRecord

_UNSEEN_S = 120.0  # for so long, a sign that ends a step may pass unseen
_STANDING_S = 4 * HOUR_S  # the longest rest that the standards allow after a charge
_LOSS_A_DAY = 0.05  # of the rated capacity: more than a sound cell loses by standing


def check_resumable(step: Step, parts: Sequence[StepRecord], now_s: float, repeatable: bool) -> None:
    """Raises `CycleVoided` if it cannot."""
    last = parts[-1]
    check_may_be_split(step)
    if not isinstance(step, Charge | Discharge):
        return
    if last.unwatched_s + (last.unseen_s or 0.0) > _UNSEEN_S and _needs_station_to_end(step):
        raise CycleVoided(f"The {step.kind} ran on unwatched, and may have passed its ending")
    if isinstance(step, Charge) and step.duration_s is not None and repeatable:
        owed = step.rate_it * max(step.duration_s - sum(part.duration_s for part in parts), 0.0) / HOUR_S
        if (stood_s := now_s - last.end_s) > _STANDING_S + owed / _LOSS_A_DAY * DAY_S:
            raise CycleVoided(f"The cell stood for {format_duration(stood_s)} near the end of its charge")


def _needs_station_to_end(step: Charge | Discharge) -> bool:
    """Whether only the station can see the step's ending. An ordinary discharge has the load's cut-off."""
    return isinstance(step, Charge) and any((step.until_v, step.minus_dv_v, step.dt_dt_k_per_min))
