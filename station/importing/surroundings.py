"""Writes into a step's record what a log shows of the air and the case, and notes what it does not show."""

from collections.abc import Iterator

import numpy as np

from procedures.steps import DAY_S, Step
from station.evaluation.excursions import CASE_MARGIN_K, EDGE_S, LONGEST_S, band_text, note_excursion
from station.importing.matching import Matching
from station.importing.timeline import Samples
from station.store.records import StepRecord


def stretches(marked: Samples) -> Iterator[tuple[int, int]]:
    """Yield the first and the last index of each run of marked samples."""
    edges = np.flatnonzero(np.diff(marked.astype(np.int8), prepend=0, append=0))
    return zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True)


def time_mean(times_s: Samples, values: Samples) -> float:
    """The mean over time, as a cycler logs more often when the voltage moves."""
    weights_s = np.diff(times_s)
    if not weights_s.sum():
        return float(values.mean())
    return float(np.average((values[1:] + values[:-1]) / 2, weights=weights_s))


def observe(matching: Matching, step: Step, record: StepRecord, samples: Samples) -> None:
    """`samples` are those of the step."""
    ambient, statements = step.ambient, matching.statements
    air = samples[~np.isnan(samples["ambient_c"])]
    if len(air):
        record.mean_ambient_c = time_mean(air["time_s"], air["ambient_c"])
    if ambient.tolerance_c is not None:
        off_k = np.abs(air["ambient_c"] - ambient.target_c)
        for length_s, first, last in _excursions(air["time_s"], off_k > ambient.tolerance_c):
            peak_c = air["ambient_c"][first + int(off_k[first : last + 1].argmax())]
            note_excursion(record, length_s, length_s, float(peak_c))
        off_mean = _excursions(air["time_s"], off_k > (ambient.mean_tolerance_c or np.inf))
        record.off_mean_s = max((length_s for length_s, *_ in off_mean), default=0.0)
        is_unseen = _has_hole(record, samples, air) or not (len(air) or ambient.is_room)
        if is_unseen and not statements.vouch_for("ambient"):
            text = f"The log does not show that the air was at {band_text(ambient)}."
            matching.deviate(text, None, text)
    if ambient.humidity_pct and not statements.vouch_for("humidity"):
        matching.deviate("humidity", None, "The log does not show the humidity.")
    _observe_case(matching, step, record, samples)


def _observe_case(matching: Matching, step: Step, record: StepRecord, samples: Samples) -> None:
    case = samples[~np.isnan(samples["temperature_c"])]
    record.end_c = float(case["temperature_c"][-1]) if len(case) else None
    if step.case_max_c is None:
        return
    if _has_hole(record, samples, case):
        matching.deviate("case", None, "The log does not show the case's temperature.")
    hot = _excursions(case["time_s"], case["temperature_c"] > step.case_max_c + CASE_MARGIN_K)
    if first := next((case[first] for length_s, first, _ in hot if length_s > LONGEST_S), None):
        cause = f"the case was more than 2 °C over {step.case_max_c:g} °C for over 10 minutes"
        matching.deviate("hot", int(first["step"]), cause)


def _excursions(times_s: Samples, outside: Samples) -> Iterator[tuple[float, int, int]]:
    """Yield each excursion's length, and its first and last index. One wild sample among many is none."""
    for first, last in stretches(outside):
        gaps_s = times_s[first] - times_s[max(first - 1, 0)], np.diff(times_s[last : last + 2]).sum()
        if last > first or max(gaps_s) > 2 * EDGE_S:
            edges_s = sum(min(gap_s / 2, EDGE_S) for gap_s in gaps_s)
            yield float(times_s[last] - times_s[first] + edges_s), first, last


def _has_hole(record: StepRecord, samples: Samples, known: Samples) -> bool:
    """Whether a sensor gave nothing for over 10 minutes, though the cycler went on logging, or for a day."""

    def longest_s(some: Samples) -> float:
        return float(np.diff(some["time_s"], prepend=record.start_s, append=record.end_s).max())

    usual_s = min(2 * longest_s(samples), DAY_S) if len(known) else 0.0
    return longest_s(known) > max(LONGEST_S, usual_s)
