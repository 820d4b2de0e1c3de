"""Measures one unbroken stretch of current in a log: its times, its level, and where it crosses a voltage."""

from dataclasses import dataclass

import numpy as np

from station.config.logs import LogStep
from station.evaluation.conditions import SETTLING_S
from station.evaluation.cutoff import CONFIRMATIONS
from station.importing.surroundings import stretches, time_mean
from station.importing.timeline import Samples, Timeline

_OFF_SHARE = 0.1  # of the largest current in a step, under which its current is off
_LEAST_SAMPLES = 8  # whose mean is no longer noise
_HELD_SHARE = 0.1  # by which a sample may differ from a current that is held


@dataclass(frozen=True)
class Stretch:
    """Steps of a log that follow straight on at one current. It surely flowed from `start_s` to `end_s`."""

    pieces: range
    samples: Samples  # from the first to the last that show the current
    start_s: float
    end_s: float
    early_s: float  # how much sooner it may have begun
    late_s: float  # how much later it may have ended

    @property
    def last_v(self) -> float:
        return float(self.samples["voltage_v"][-1])

    def settled(self, until_s: float) -> Samples:
        times_s = self.samples["time_s"]
        return self.samples[(times_s >= self.start_s + SETTLING_S) & (times_s <= until_s)]

    def mean_a(self, until_s: float) -> float:
        """The magnitude of the settled current, or of the last sample's if it had no time to settle."""
        settled = self.settled(until_s)
        settled = settled if len(settled) else self.samples[-1:]
        return time_mean(settled["time_s"], np.abs(settled["current_a"]))

    def unsteady(self, level_a: float, until_s: float) -> tuple[float, float]:
        """For how long the current was far from a level, and the sample that was furthest."""
        settled = self.settled(until_s)
        currents_a = np.abs(settled["current_a"])
        off_a = np.abs(currents_a - level_a)
        is_off = off_a > _HELD_SHARE * level_a
        if not is_off.any():
            return 0.0, level_a
        off_s = (np.diff(settled["time_s"]) * (is_off[1:] * 0.5 + is_off[:-1] * 0.5)).sum()
        return float(off_s), float(currents_a[off_a.argmax()])

    def furthest_part_a(self, level_a: float, until_s: float) -> float:
        """Of the mean currents in up to 20 parts of the stretch, the one that is furthest from a level."""
        currents_a = np.abs(self.settled(until_s)["current_a"])
        if (count := min(len(currents_a) // _LEAST_SAMPLES, 20)) < 2:
            return level_a
        means_a = (float(part.mean()) for part in np.array_split(currents_a, count))
        return max(means_a, key=lambda it: abs(it - level_a))

    def crossing(self, limit_v: float, *, rising: bool) -> tuple[float, float] | None:
        """When the voltage passed a limit for good, and how much later that may have been."""
        times_s = self.samples["time_s"]
        headroom_v = (self.samples["voltage_v"] - limit_v) * (-1 if rising else 1)
        for first, last in stretches(headroom_v <= 1e-9):
            if last - first + 1 < CONFIRMATIONS and last < len(times_s) - 1:
                continue
            if not first:
                return self.start_s, max(float(times_s[0]) - self.start_s, 0.0)
            # The voltage falls ever faster, so a straight line between two samples crosses too soon.
            share = headroom_v[first - 1] / (headroom_v[first - 1] - headroom_v[first])
            bracket_s = times_s[first] - times_s[first - 1]
            return float(times_s[first - 1] + share * bracket_s), float((1 - share) * bracket_s)
        return None

    def may_have_reached(self, limit_v: float) -> bool:
        """Whether the voltage was heading for a limit fast enough to get there after the last sample."""
        if len(self.samples) < 2 or not self.late_s:
            return False
        before, last = self.samples[-2], self.samples[-1]
        v_per_s = (last["voltage_v"] - before["voltage_v"]) / max(last["time_s"] - before["time_s"], 1e-3)
        return bool(
            v_per_s * (limit_v - self.last_v) > 0
            and abs(limit_v - self.last_v) < 3 * abs(v_per_s) * self.late_s
        )


def measure(timeline: Timeline, pieces: range) -> Stretch | None:
    """Return None if no sample of these steps has both a voltage and a current."""
    samples = timeline.samples(pieces)
    samples = samples[~np.isnan(samples["voltage_v"] + samples["current_a"])]
    if not len(samples):
        return None
    # Some cyclers log the moments just before and after the current under its own step.
    currents_a, times_s = np.abs(samples["current_a"]), samples["time_s"]
    on = np.flatnonzero(currents_a >= _OFF_SHARE * abs(timeline.steps[pieces[0]].current_a))
    first, last = (int(on[0]), int(on[-1])) if len(on) else (0, len(samples) - 1)
    opening = timeline.steps[pieces[0]]
    earliest_s = max(timeline.start_s(opening.index), float(times_s[first - 1]) if first else -np.inf)
    start_s = float(times_s[first]) if opening.start_doubt_s else earliest_s
    end_s = float(times_s[last])
    if last < len(samples) - 1:
        late_s = float(times_s[last + 1]) - end_s
    else:
        late_s = _unlogged_s(timeline, pieces[-1])
    return Stretch(pieces, samples[first : last + 1], start_s, end_s, max(start_s - earliest_s, 0.0), late_s)


def _unlogged_s(timeline: Timeline, index: int) -> float:
    """For how long a step may have gone on after its last sample."""
    step: LogStep = timeline.steps[index]
    interval_s = 1.5 * step.duration_s / max(step.rows - 1, 1)
    if index + 1 == len(timeline.steps):
        return 0.0
    following = timeline.steps[index + 1]
    until_s = timeline.start_s(following.index) + following.start_doubt_s
    return min(max(until_s - timeline.end_s(index), 0.0), max(interval_s, step.longest_gap_s))
