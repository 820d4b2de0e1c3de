"""Decides whether a step that was cut short can go on where it stopped, or voids its cycle."""

from collections.abc import Sequence

from procedures.quantity import format_duration
from procedures.steps import DAY_S, HOUR_S, Charge, Discharge, Short, Step
from procedures.test import Tolerances
from station.evaluation.errors import CycleVoided
from station.store.records import StepRecord

_UNSEEN_S = 120.0  # for so long, a sign that ends a step may pass unseen
_STANDING_S = 4 * HOUR_S  # the longest rest that the standards allow after a charge
_LOSS_A_DAY = 0.05  # of the rated capacity: more than a sound cell loses by standing


def check_resumable(
    step: Step, parts: Sequence[StepRecord], now_s: float, tolerances: Tolerances, repeatable: bool
) -> None:
    """Raises `CycleVoided` if it cannot."""
    last = parts[-1]
    if last.measured or isinstance(step, Short):
        raise CycleVoided("A measurement was cut short")
    if not isinstance(step, Charge | Discharge):
        return
    check_overrun(step, parts, tolerances)
    # Time that flowed unseen is in a record's duration, and not in its capacity. The margin is for the meter.
    unseen_s = 0.98 * last.duration_s - last.capacity_ah * HOUR_S / abs(last.current_a or 1.0)
    if unseen_s > _UNSEEN_S and _needs_station_to_end(step):
        raise CycleVoided(f"The {step.kind} ran on unwatched, and may have passed its ending")
    if isinstance(step, Charge) and step.duration_s is not None and repeatable:
        owed = step.rate_it * max(step.duration_s - sum(part.duration_s for part in parts), 0.0) / HOUR_S
        if (stood_s := now_s - last.end_s) > _STANDING_S + owed / _LOSS_A_DAY * DAY_S:
            raise CycleVoided(f"The cell stood for {format_duration(stood_s)} near the end of its charge")


def check_overrun(step: Charge | Discharge, parts: Sequence[StepRecord], tolerances: Tolerances) -> None:
    if step.duration_s is not None:
        over_s = sum(part.duration_s for part in parts) - step.duration_s
        if over_s > max(30.0, tolerances.time * step.duration_s):
            raise CycleVoided(
                f"The current stayed on {format_duration(over_s)} past the end of the {step.kind}"
            )


def _needs_station_to_end(step: Charge | Discharge) -> bool:
    """Whether only the station can see the step's ending. An ordinary discharge has the load's cut-off."""
    if isinstance(step, Discharge):
        return step.forced and step.until_v is not None
    return any((step.until_v, step.minus_dv_v, step.dt_dt_k_per_min))
