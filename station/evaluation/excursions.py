"""Judges the air around a cell from what a step's record holds of it (interpretation 15)."""

from procedures.outline import time_to_requirement_s
from procedures.quantity import format_duration
from procedures.steps import Ambient, Ask, Step
from station.evaluation.attempt import has_ended
from station.evaluation.conditions import Basis
from station.evaluation.errors import CycleVoided, TestInvalid
from station.store.records import StepRecord

LONGEST_S = 600.0  # an excursion this long voids any cycle that measures something
CASE_MARGIN_K = 2.0  # by which a case may be over its ceiling
EDGE_S = 30.0  # air is read at least once a minute, so an excursion's edge is taken to be half that away
_SHORTEST_S = 60.0  # and one shorter than this voids none
_STEP_SHARE = 0.05
_AGEING_SHARE = 0.01
_AGEING_PAST_K = 10.0


def in_band(ambient: Ambient, measured_c: float | None) -> bool:
    return measured_c is not None and abs(measured_c - ambient.target_c) <= (ambient.tolerance_c or 5.0)


def band_text(ambient: Ambient, tolerance_c: float | None = None) -> str:
    return f"{ambient.target_c:g} ± {tolerance_c or ambient.tolerance_c:g} °C"


def check_air(step: Step, parts: list[StepRecord]) -> None:
    """Raise if the air has spoiled this step, finished or not."""
    ambient = step.ambient
    if ambient.tolerance_c is None or isinstance(step, Ask):
        return
    # Until the step is over, its length is not known, and neither is its mean.
    length_s = sum(part.duration_s for part in parts) if has_ended(parts) else None
    voiding_s = LONGEST_S if length_s is None else max(_SHORTEST_S, min(LONGEST_S, _STEP_SHARE * length_s))
    for part in parts:
        if part.peak_ambient_c is None or part.accepted:
            continue
        was = (
            f"The ambient was outside {band_text(ambient)} for {format_duration(part.longest_excursion_s)}, "
            f"and reached {part.peak_ambient_c:.1f} °C"
        )
        past_k = abs(part.peak_ambient_c - ambient.target_c) - ambient.tolerance_c
        if ambient.strict or (step.ageing and past_k >= _AGEING_PAST_K):
            raise TestInvalid(was)
        if not step.ageing and part.longest_excursion_s >= voiding_s:
            raise CycleVoided(was)
    if length_s is not None:
        _check_mean(step, [part for part in parts if not part.accepted])


def _check_mean(step: Step, parts: list[StepRecord]) -> None:
    ambient = step.ambient
    weighted = [(it.mean_ambient_c, it.duration_s or 1e-9) for it in parts if it.mean_ambient_c is not None]
    if not weighted:
        return
    length_s = sum(duration_s for _, duration_s in weighted)
    mean_c = sum(value_c * duration_s for value_c, duration_s in weighted) / length_s
    tolerance_c = ambient.mean_tolerance_c or ambient.tolerance_c
    if tolerance_c is None or abs(mean_c - ambient.target_c) <= tolerance_c:
        return
    # A short step's mean may rest on a single reading, which confirms nothing.
    if length_s < _SHORTEST_S and all(part.peak_ambient_c is None for part in parts):
        return
    was = f"The mean ambient was {mean_c:.1f} °C, outside {band_text(ambient, tolerance_c)}"
    if ambient.strict:
        raise TestInvalid(was)
    if not step.ageing or all(part.peak_ambient_c is None for part in parts):
        raise CycleVoided(was)


def check_ageing_allowance(basis: Basis, outside_s: float, run_s: float) -> None:
    """Raise if the steps that only age the cell have together spent too long outside their band."""
    if outside_s <= _AGEING_SHARE * run_s:
        return
    allowed_s = _AGEING_SHARE * max(run_s, time_to_requirement_s(basis.test, basis.cell, basis.today))
    if outside_s > allowed_s:
        raise TestInvalid(
            f"The ambient was outside its band for {format_duration(outside_s)} in all, "
            f"and {format_duration(allowed_s)} is allowed"
        )


def note_excursion(record: StepRecord, added_s: float, length_s: float, peak_c: float | None) -> None:
    """Add to a step's record an excursion that has lasted `length_s`, of which `added_s` is new."""
    record.excursion_s += added_s
    record.longest_excursion_s = max(record.longest_excursion_s, length_s)
    peaks_c = [it for it in (record.peak_ambient_c, peak_c) if it is not None]
    record.peak_ambient_c = max(peaks_c, key=lambda it: abs(it - (record.ambient_c or 0.0)), default=None)
