"""Checks what a step's record does not show: a steady current, a sound contact and a sure time."""

import numpy as np

from procedures.quantity import format_duration, format_quantity
from procedures.steps import Charge, Discharge
from station.evaluation.conditions import PULSE_SOUND_S, allowed_s
from station.evaluation.contact import ContactSigns
from station.evaluation.cutoff import BACKSTOP_V
from station.evaluation.time_windows import SLACK_S
from station.importing.endings import fall_from_peak_v
from station.importing.matching import Departure, Matching
from station.importing.stretch import Stretch
from station.store.records import StepRecord

SAME_SHARE = 0.05  # pieces whose currents are this close are one step
ERROR_SHARE = 0.005  # of the current, for the cycler's own error, which its log does not give
LEAD_OFF_V = 0.3  # for each cell
_REBOUND_S = 30.0  # after which even a spent cell has recovered some way


def check_held(matching: Matching, step: Charge | Discharge, stretch: Stretch, record: StepRecord) -> None:
    """A mean within its tolerance can hide a break in the current, or a hold at the final voltage."""
    asked_a = matching.basis.cell.amps(step.rate_it)
    off_s, worst_a = stretch.unsteady(asked_a, record.end_s)
    if off_s > allowed_s(matching.basis, step):
        found, asked = (format_quantity(it, "A") for it in (worst_a, asked_a))
        cause = f"the current left {asked} for {format_duration(off_s)}, and reached {found}"
        if record.measured or off_s > SLACK_S:
            raise Departure(stretch.pieces[0], cause)
        matching.deviate("held", stretch.pieces[0], cause)
    worst_a = stretch.furthest_part_a(asked_a, record.end_s)
    miss, allowed = abs(worst_a / asked_a - 1), matching.basis.test.tolerances.current + ERROR_SHARE
    if miss > allowed and abs((record.mean_a or asked_a) / asked_a - 1) <= allowed:
        found, asked = (format_quantity(it, "A") for it in (worst_a, asked_a))
        cause = f"the current was {found} for a part of the {step.kind}, and a constant {asked} is asked"
        if record.measured or miss > SAME_SHARE:
            matching.spoil(step, stretch.pieces[0], cause)
        else:
            matching.deviate("held", stretch.pieces[0], cause)


def check_contact(matching: Matching, step: Discharge, stretch: Stretch, record: StepRecord) -> None:
    """A lead that comes off, or a poor contact, ends a discharge just as an empty cell does."""
    timeline, series, index = matching.timeline, matching.basis.cell.series, stretch.pieces[-1]
    times_s, voltages_v = stretch.samples["time_s"], stretch.samples["voltage_v"]
    after = min(int(np.searchsorted(times_s, record.end_s, side="right")), len(times_s) - 1)
    before_v, after_v = voltages_v[max(after - 1, 0)], voltages_v[after]
    if after_v < LEAD_OFF_V * series and before_v > (record.until_v or 0.0) + BACKSTOP_V * series / 2:
        cause = f"the voltage leapt from {before_v:.3f} V to {after_v:.3f} V, as when a lead comes off"
        raise Departure(index, cause)
    idle = timeline.samples(range(index + 1, min(index + 2, len(timeline.steps))))[:1]
    if len(idle) and not idle["current_a"][0] and idle["time_s"][0] - stretch.end_s <= _REBOUND_S:
        idle_v = float(idle["voltage_v"][0])
        if sign := ContactSigns(step, series, None).sign(record.duration_s, idle_v, was_sudden=False):
            matching.deviate("contact", index, f"{sign}, so a poor contact may have ended the discharge")


def check_times(
    matching: Matching,
    step: Charge | Discharge,
    stretch: Stretch,
    record: StepRecord,
    done_s: float,
    is_pulse: bool,
) -> None:
    basis, index = matching.basis, stretch.pieces[-1]
    slack_s = allowed_s(basis, step)
    if record.ended_by == "time" and step.duration_s is not None:
        if done_s + record.duration_s - step.duration_s > slack_s:
            lasted, asked = (format_duration(it) for it in (done_s + record.duration_s, step.duration_s))
            matching.spoil(step, index, f"the {step.kind} lasted {lasted}, and {asked} is asked")
        drop_v = step.minus_dv_v if isinstance(step, Charge) else None
        if drop_v and (fall_v := fall_from_peak_v(stretch)) > 3 * drop_v * basis.cell.series:
            cause = f"the charge went on though its voltage fell by {format_quantity(fall_v, 'V')}"
            matching.deviate("minus_dv", index, cause)
    doubt_s = (record.unseen_s or 0.0) if record.ended_by == "voltage" else stretch.early_s + stretch.late_s
    if doubt_s > (3 * PULSE_SOUND_S if is_pulse else slack_s) and (
        record.measured or record.ended_by == "time"
    ):
        cause = f"the samples give the length of the {step.kind} only to within {format_duration(doubt_s)}"
        matching.deviate("coarse", index, cause)
    if record.ended_by == "voltage" and record.end_v is not None:
        beyond_v = abs(stretch.last_v - record.end_v)
        is_beyond = beyond_v > basis.test.tolerances.voltage * basis.cell.series
        if is_beyond and stretch.end_s - record.end_s - (record.unseen_s or 0.0) > slack_s:
            final = format_quantity(record.end_v, "V")
            cause = f"the {step.kind} went on to {stretch.last_v:.3f} V, and is counted only to {final}"
            matching.deviate("beyond", index, cause)
