"""Matches a charge or a discharge to the next current in a log, and finds how it ended."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from procedures.quantity import format_duration, format_quantity
from procedures.steps import HOUR_S, Charge, Discharge, Step
from station.config.logs import LogStep
from station.evaluation.conditions import PULSE_SOUND_S, SETTLING_S, allowed_s
from station.evaluation.contact import ContactSigns
from station.evaluation.cutoff import BACKSTOP_V
from station.evaluation.errors import CycleVoided
from station.evaluation.interruptions import check_resumable
from station.evaluation.time_windows import SLACK_S
from station.importing.matching import Departure, Matching, Miss
from station.importing.rests import check_wait
from station.importing.stretch import Stretch, measure
from station.importing.surroundings import observe
from station.importing.timeline import pause_s
from station.store.records import INTERRUPTED, StepRecord

_LIKE_SHARE = 0.25  # a current this close to the one asked for is taken to be a try at it
_SAME_SHARE = 0.05  # pieces whose currents are this close are one step
_ERROR_SHARE = 0.005  # of the current, for the cycler's own error, which its log does not give
_EXHAUSTED_V = 1.0  # for each cell: under this, a timed discharge may have met its cycler's safety limit
_LEAD_OFF_V = 0.3  # for each cell
_REBOUND_S = 30.0  # after which even a spent cell has recovered some way
_BREAK_S = 2.0  # more time than this between two pieces of a step is a break in its current


class _Ending(NamedTuple):
    """How and when a step ended, as the procedure sees it."""

    by: str
    at_s: float
    late_s: float  # how much later it may have been


def empties(step: Step) -> bool:
    """Whether a step only empties the cell, which the discharge before it may have done already."""
    return (
        isinstance(step, Discharge)
        and not (step.measured or step.forced)
        and step.duration_s is None
        and step.until_v is not None
    )


def match_current(matching: Matching, step: Charge | Discharge, *, is_pulse: bool) -> list[StepRecord]:
    """Return the step's records. A step that was broken off and taken up again has several."""
    timeline, is_excused = matching.timeline, False
    records: list[StepRecord] = []
    parts: list[StepRecord] = []
    piece = timeline.next_current(matching.index)
    if piece is None:
        raise Departure(len(timeline.steps) - 1, f"the log ends before the {step.kind}", Miss.ENDED)
    if piece.kind != step.kind:
        raise Departure(piece.index, f"a {piece.kind} comes where a {step.kind} is asked", Miss.OTHER)
    while True:
        done_s = sum(part.duration_s for part in parts)
        stretch = _stretch_from(matching, step, piece, done_s)
        if not parts:
            check_wait(matching, step, piece.index, stretch.start_s)
        _check_level(matching, step, stretch)
        ending = _ending(matching, step, stretch, done_s)
        piece = timeline.next_current(stretch.pieces.stop)
        if ending is None and not (piece and _is_like(matching, step, piece)):
            raise _unfinished(matching, step, stretch, done_s)
        parts.append(_record(matching, step, stretch, ending, done_s, is_pulse))
        records += matching.in_pieces(parts[-1], stretch.pieces)
        matching.index, matching.at_s = stretch.pieces.stop, max(stretch.end_s, parts[-1].end_s)
        if ending:
            return [replace(record, accepted=True) for record in records] if is_excused else records
        assert piece
        is_excused |= not _may_go_on(matching, step, parts, piece)


def _asked_a(matching: Matching, step: Charge | Discharge) -> float:
    return matching.basis.cell.amps(step.rate_it)


def _is_like(matching: Matching, step: Charge | Discharge, piece: LogStep) -> bool:
    peak_a = max(abs(piece.min_a), abs(piece.max_a))
    return piece.kind == step.kind and any(
        abs(it / _asked_a(matching, step) - 1) <= _LIKE_SHARE for it in (abs(piece.current_a), peak_a)
    )


def _stretch_from(matching: Matching, step: Charge | Discharge, first: LogStep, done_s: float) -> Stretch:
    """Take in the pieces that follow straight on at the same current, until the step has had its ending."""
    timeline, last = matching.timeline, first
    for following in (timeline.steps[it] for it in range(first.index + 1, len(timeline.steps))):
        lasted_s = done_s + timeline.end_s(last.index) - timeline.start_s(first.index)
        is_over = lasted_s >= (step.duration_s or inf) - min(
            allowed_s(matching.basis, step), following.duration_s / 2
        )
        if step.until_v is not None and last.last_v is not None:
            short_v = last.last_v - step.until_v * matching.basis.cell.series
            is_over |= short_v * (-1 if isinstance(step, Charge) else 1) <= 0.002
        is_broken = following.restarted or (
            timeline.start_s(following.index) - timeline.end_s(last.index)
            > _BREAK_S + following.start_doubt_s
        )
        is_other = abs(following.current_a / first.current_a - 1) > _SAME_SHARE or last.test != following.test
        if is_over or is_broken or is_other:
            break
        last = following
    stretch = measure(timeline, range(first.index, last.index + 1))
    if stretch is None:
        raise Departure(first.index, f"the {step.kind} has no sample with both a voltage and a current")
    return stretch


def _check_level(matching: Matching, step: Charge | Discharge, stretch: Stretch) -> None:
    """Refuse another step altogether. The evaluation judges the mean current against its tolerance."""
    asked_a, settled = _asked_a(matching, step), stretch.settled(stretch.end_s)
    level_a = float(np.median(np.abs((settled if len(settled) else stretch.samples[-1:])["current_a"])))
    if abs(level_a / asked_a - 1) > _LIKE_SHARE and (len(settled) or not empties(step)):
        found, asked = (format_quantity(it, "A") for it in (level_a, asked_a))
        cause = f"the {step.kind} was at {found}, and {asked} is asked"
        raise Departure(stretch.pieces[0], cause, Miss.OTHER)


def _ending(matching: Matching, step: Charge | Discharge, stretch: Stretch, done_s: float) -> _Ending | None:
    """The first of the step's endings that the stretch reached, or None if it reached none."""
    basis, series = matching.basis, matching.basis.cell.series
    due_s = stretch.start_s + (step.duration_s or inf) - done_s
    if step.until_v is not None:
        limit_v = step.until_v * series
        crossing = stretch.crossing(limit_v, rising=isinstance(step, Charge))
        if crossing and crossing[0] < due_s:
            return _Ending("voltage", *crossing)
    if stretch.end_s + stretch.early_s + stretch.late_s >= due_s - allowed_s(basis, step):
        # Where the samples leave the length open, the cycler is taken to have kept the time that it was set.
        at_s = min(max(due_s, stretch.end_s), stretch.end_s + stretch.early_s + stretch.late_s)
        return _Ending("time", at_s, 0.0)
    following = matching.timeline.next_current(stretch.pieces.stop)
    if step.until_v is not None:
        if abs(stretch.last_v - limit_v) <= basis.test.tolerances.voltage * max(limit_v, series):
            needed_s = _time_to_s(stretch, limit_v)
            ran_s = min(needed_s, stretch.late_s)
            return _Ending("voltage", stretch.end_s + ran_s, needed_s - ran_s)
        if stretch.may_have_reached(limit_v):
            return _Ending("voltage", stretch.end_s, stretch.late_s)
    elif isinstance(step, Discharge) and following and stretch.last_v <= _EXHAUSTED_V * series:
        return None if step.forced else _Ending("floor", stretch.end_s, 0.0)
    if isinstance(step, Charge) and (by := _termination(matching, step, stretch)):
        return _Ending(by, stretch.end_s, 0.0)
    return None


def _time_to_s(stretch: Stretch, limit_v: float) -> float:
    """How much longer a step that ended just short of its final voltage would have needed, at most."""
    short_v = abs(stretch.last_v - limit_v)
    further = np.flatnonzero(np.abs(stretch.samples["voltage_v"] - limit_v) >= 2 * short_v)
    if not len(further):
        return stretch.end_s - stretch.start_s
    before = stretch.samples[further[-1]]
    return float((stretch.end_s - before["time_s"]) * short_v / abs(before["voltage_v"] - stretch.last_v))


def _fall_v(stretch: Stretch) -> float:
    """How far the voltage fell from its peak, leaving out the false peak of a cell's first minutes."""
    hold_off_s = min(600.0, (stretch.end_s - stretch.start_s) / 2)
    later = stretch.samples[stretch.samples["time_s"] >= stretch.start_s + hold_off_s]
    return float(later["voltage_v"].max()) - stretch.last_v


def _termination(matching: Matching, step: Charge, stretch: Stretch) -> str | None:
    """A cycler sees more samples than it logs, so half of the sign will do."""
    if step.minus_dv_v and _fall_v(stretch) >= step.minus_dv_v * matching.basis.cell.series / 2:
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


def _unfinished(matching: Matching, step: Charge | Discharge, stretch: Stretch, done_s: float) -> Departure:
    lasted, index = format_duration(done_s + stretch.end_s - stretch.start_s), stretch.pieces[-1]
    if index + 1 == len(matching.timeline.steps):
        return Departure(index, f"the log ends {lasted} into the {step.kind}", Miss.ENDED)
    if step.until_v is not None:
        final = format_quantity(step.until_v * matching.basis.cell.series, "V")
        return Departure(index, f"the {step.kind} ended at {stretch.last_v:.3f} V, and {final} is asked")
    if step.duration_s is None or (isinstance(step, Charge) and (step.minus_dv_v or step.dt_dt_k_per_min)):
        return Departure(index, f"the charge ended after {lasted}, with no sign of its termination")
    return Departure(
        index, f"the {step.kind} lasted {lasted}, and {format_duration(step.duration_s)} is asked"
    )


def _record(
    matching: Matching,
    step: Charge | Discharge,
    stretch: Stretch,
    ending: _Ending | None,
    done_s: float,
    is_pulse: bool,
) -> StepRecord:
    ending = ending or _Ending(INTERRUPTED, stretch.end_s, 0.0)
    timeline, series, asked_a = matching.timeline, matching.basis.cell.series, _asked_a(matching, step)
    record = matching.record(step, stretch.start_s, ending.at_s - stretch.start_s, ending.by)
    record.current_a = asked_a if isinstance(step, Charge) else -asked_a
    record.until_v = None if step.until_v is None else round(step.until_v * series, 9)
    record.measured = isinstance(step, Discharge) and step.measured
    record.error_a, mean_a = _ERROR_SHARE * asked_a, stretch.mean_a(ending.at_s)
    record.mean_a = mean_a if record.duration_s > SETTLING_S or not empties(step) else None
    record.capacity_ah = mean_a * record.duration_s / HOUR_S
    record.end_v, record.end_a = stretch.last_v, float(stretch.samples["current_a"][-1])
    if ending.by == "voltage":
        record.end_v, record.unseen_s = record.until_v, (stretch.early_s + ending.late_s) * record.measured
    samples = stretch.samples
    observe(matching, step, record, samples[samples["time_s"] <= max(ending.at_s, samples["time_s"][0])])
    _check_held(matching, step, stretch, record)
    if isinstance(step, Discharge) and step.measured and ending.by == "voltage":
        _check_contact(matching, step, stretch, record)
    _check_times(matching, step, stretch, record, done_s, is_pulse)
    for piece in timeline.steps[stretch.pieces.start : stretch.pieces.stop]:
        if record.measured and (paused_s := pause_s(piece.paused_s)):
            _spoil(matching, step, piece.index, f"the discharge was paused for {format_duration(paused_s)}")
        # A cycler's own counter shows whether the current flowed through a gap in its samples.
        if piece.index in timeline.gapped and piece.counter_ah is None and piece.longest_gap_s > SLACK_S:
            cause = f"the {step.kind} has no sample for {format_duration(piece.longest_gap_s)}"
            matching.deviate("gap", piece.index, cause)
    return record


def _check_held(matching: Matching, step: Charge | Discharge, stretch: Stretch, record: StepRecord) -> None:
    """A mean within its tolerance can hide a break in the current, or a hold at the final voltage."""
    asked_a = _asked_a(matching, step)
    off_s, worst_a = stretch.unsteady(asked_a, record.end_s)
    if off_s > allowed_s(matching.basis, step):
        found, asked = (format_quantity(it, "A") for it in (worst_a, asked_a))
        cause = f"the current left {asked} for {format_duration(off_s)}, and reached {found}"
        if record.measured or off_s > SLACK_S:
            raise Departure(stretch.pieces[0], cause)
        matching.deviate("held", stretch.pieces[0], cause)


def _check_contact(matching: Matching, step: Discharge, stretch: Stretch, record: StepRecord) -> None:
    """A lead that comes off, or a poor contact, ends a discharge just as an empty cell does."""
    timeline, series, index = matching.timeline, matching.basis.cell.series, stretch.pieces[-1]
    times_s, voltages_v = stretch.samples["time_s"], stretch.samples["voltage_v"]
    after = min(int(np.searchsorted(times_s, record.end_s, side="right")), len(times_s) - 1)
    before_v, after_v = voltages_v[max(after - 1, 0)], voltages_v[after]
    if after_v < _LEAD_OFF_V * series and before_v > (record.until_v or 0.0) + BACKSTOP_V * series / 2:
        cause = f"the voltage leapt from {before_v:.3f} V to {after_v:.3f} V, as when a lead comes off"
        raise Departure(index, cause)
    idle = timeline.samples(range(index + 1, min(index + 2, len(timeline.steps))))[:1]
    if len(idle) and not idle["current_a"][0] and idle["time_s"][0] - stretch.end_s <= _REBOUND_S:
        idle_v = float(idle["voltage_v"][0])
        if sign := ContactSigns(step, series, None).sign(record.duration_s, idle_v, was_sudden=False):
            matching.deviate("contact", index, f"{sign}, so a poor contact may have ended the discharge")


def _check_times(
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
            raise Departure(index, f"the {step.kind} lasted {lasted}, and {asked} is asked")
        drop_v = step.minus_dv_v if isinstance(step, Charge) else None
        if drop_v and (fall_v := _fall_v(stretch)) > 3 * drop_v * basis.cell.series:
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


def _may_go_on(matching: Matching, step: Charge | Discharge, parts: list[StepRecord], piece: LogStep) -> bool:
    """Whether the station would have gone on with a step after this break in its current."""
    stood_s = matching.timeline.start_s(piece.index) - parts[-1].end_s
    cause = f"the {step.kind} was broken off for {format_duration(stood_s)}"
    try:
        check_resumable(step, parts, parts[-1].end_s + stood_s, repeatable=True)
    except CycleVoided:
        _spoil(matching, step, matching.index - 1, cause)
        return False
    if stood_s > SLACK_S:
        matching.deviate("break", matching.index - 1, cause)
    return True


def _spoil(matching: Matching, step: Step, index: int, cause: str) -> None:
    if not step.ageing:
        raise Departure(index, cause)
    matching.excuse("break", index, cause)


def match_empty(matching: Matching, step: Discharge) -> list[StepRecord]:
    """Match the discharge before a charge, which a real schedule leaves out if the cell is already empty."""
    timeline, cell = matching.timeline, matching.basis.cell
    following, last = timeline.next_current(matching.index), timeline.last_current(matching.index)
    if following is None or following.kind == step.kind:
        return match_current(matching, step, is_pulse=False)
    assert step.until_v is not None
    limit_v = step.until_v * cell.series + matching.basis.test.tolerances.voltage * cell.series
    # An empty cell ends the discharge at once, so that it may look like a rest. A flat cell needs none.
    idle = timeline.steps[matching.index : following.index]
    seen_v = [it.first_v for it in idle if it.min_a < -cell.amps(step.rate_it) / 2] + [
        it.last_v for it in idle[-1:]
    ]
    final = format_quantity(step.until_v * cell.series, "V")
    asked = f"{format_quantity(cell.amps(step.rate_it), 'A')} to {final}"
    if not any(it is not None and it <= limit_v for it in seen_v):
        stretch = measure(timeline, range(last.index, last.index + 1)) if last else None
        if last is None:
            matching.deviate(
                "empty", following.index, "it is not logged that the cell was empty before this charge"
            )
        elif not (
            last.kind == step.kind
            and stretch
            and (stretch.last_v <= limit_v or stretch.may_have_reached(step.until_v * cell.series))
        ):
            raise Departure(following.index, f"the charge does not follow a discharge at {asked}", Miss.OTHER)
        elif not _is_as_asked(matching, step, last, stretch):
            matching.deviate(
                "empty", last.index, f"this emptied the cell, in place of a discharge at {asked}"
            )
    record = matching.record(step, matching.at_s, 0.0, "voltage")
    record.current_a = -cell.amps(step.rate_it)
    return [record]


def _is_as_asked(matching: Matching, step: Discharge, piece: LogStep, stretch: Stretch) -> bool:
    miss = abs(stretch.mean_a(stretch.end_s) / _asked_a(matching, step) - 1)
    off_k = 0.0 if piece.mean_ambient_c is None else abs(piece.mean_ambient_c - step.ambient.target_c)
    return miss <= matching.basis.test.tolerances.current + _ERROR_SHARE and off_k <= (
        step.ambient.tolerance_c or inf
    )
