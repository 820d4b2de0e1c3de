"""Sums up each step of a log, and holds the result against the file's own counters and clocks."""

from collections.abc import Callable, Sequence

import numpy as np

from procedures.quantity import format_duration
from procedures.steps import HOUR_S
from station.config.logs.clocks import Dates
from station.config.logs.log import LogStep, LogWarning, WarningKind
from station.config.logs.signs import direction
from station.config.logs.spool import Array, Spool, filled
from station.config.logs.units import COUNTERS

_TOLERANCE = 0.01
_GAP_S, _GAP_INTERVALS = 300.0, 10  # a gap is longer than this, and than so many of its step's intervals
_PAUSE_S = 5.0  # the dates may jump by this much, and by their resolution, without a warning
_ROUNDING_S = 2.0  # two clocks that count whole seconds can differ by this much
# The station times a step from the final voltage of the one before, whose samples go on a little.
_OUR_OVERLAP_S = 5.0
_SUMS = ("charge_as", "squares", "doubt_as", "paused_s", "before_s", "set_back_s", "ambient_c", "ambients")


class StepTable:
    """The figures of all steps, each as an array with a value for each step."""

    def __init__(
        self, spool: Spool, firsts: Array, restarts: Array, dates: Dates | None, *, ours: bool
    ) -> None:
        self._spool, self._firsts = spool, firsts
        self._overlap_s = _OUR_OVERLAP_S if ours else 0.0
        self._lasts = np.append(firsts[1:], spool.rows) - 1
        self._restarted = np.isin(firsts, restarts)
        self._sums = {name: np.zeros(len(firsts)) for name in _SUMS}
        self._min_a, self._max_a = np.full(len(firsts), np.nan), np.full(len(firsts), np.nan)
        self._gap_s = np.zeros(len(firsts))
        self._edges = {name: self._first_and_last(name) for name in ("voltage", "current", *COUNTERS)}
        self._add_up(dates)

        first_s, self._end_s = spool.at("time", firsts), spool.at("time", self._lasts)
        self._lead_s, self._start_doubt_s = self._leads_s(first_s)
        self._start_s = first_s - self._lead_s
        self._duration_s = self._end_s - self._start_s
        self._clocked_s = spool.at("step_time", self._lasts)
        self._off_s = np.abs(self._clocked_s - self._duration_s)
        self.origin_s = float(self._start_s[0])
        # The current is taken to have flowed at its first value since the step began.
        first_a = np.nan_to_num(self._edges["current"][0])
        self._lead_ah = np.abs(first_a) * self._lead_s / HOUR_S
        charge_as = self._sums["charge_as"] + first_a * self._lead_s
        squares = self._sums["squares"] + first_a**2 * self._lead_s
        timed = self._duration_s > 0
        self._mean_a = np.divide(charge_as, self._duration_s, out=first_a.copy(), where=timed)
        mean_squares = np.divide(squares, self._duration_s, out=first_a**2, where=timed)
        self._spread_a = np.sqrt(np.maximum(mean_squares - self._mean_a**2, 0))
        self._integrated_ah = np.abs(charge_as) / HOUR_S

    def _step_of(self, start: int, stop: int) -> Array:
        return np.searchsorted(self._firsts, np.arange(start, stop), side="right") - 1

    def _first_and_last(self, name: str) -> Array:
        """Return each step's first and last value of a column, passing over empty ones."""
        edges = np.full((2, len(self._firsts)), np.nan)
        for start, stop in self._spool.spans() if name in self._spool else ():
            values = self._spool.read(name, start, stop)
            known = ~np.isnan(values)
            values, step = values[known], self._step_of(start, stop)[known]
            first = (np.diff(step, prepend=-1) > 0) & np.isnan(edges[0, step])
            last = np.diff(step, append=len(self._firsts)) > 0
            edges[0, step[first]], edges[1, step[last]] = values[first], values[last]
        return edges

    def _add_up(self, dates: Dates | None) -> None:
        spool, before_a, measured_s = self._spool, np.nan, np.nan
        for start, stop in spool.spans():
            steps = self._step_of(start - 1, stop)
            step, within = steps[1:], np.diff(steps) == 0
            times_s = spool.read("time", start - 1, stop)
            passed_s = np.where(within, np.diff(times_s), 0)
            measured_a = spool.read("current", start, stop)
            # An empty current is taken to be the one before it in its step, or else the step's first.
            opening_a = np.where(np.isnan(measured_a) & ~within, self._edges["current"][0][step], measured_a)
            opening_a[np.isnan(opening_a) & ~within] = 0
            now_a = filled(opening_a, before_a)
            was_a = np.nan_to_num(np.insert(now_a[:-1], 0, before_a))
            ambient_c = spool.read("ambient", start, stop)
            ahead_s = np.nan_to_num(np.diff(spool.read("date", start - 1, stop)) - np.diff(times_s))
            allowed_s = (
                _PAUSE_S + (dates.resolution_s if dates else 0) + 0.001 * np.nan_to_num(np.diff(times_s))
            )
            terms = {
                "charge_as": (was_a + now_a) / 2 * passed_s,
                "squares": (was_a**2 + now_a**2) / 2 * passed_s,
                "doubt_as": np.abs(now_a - was_a) / 2 * passed_s,  # it may have changed at any time between
                "paused_s": np.where(ahead_s > allowed_s, ahead_s, 0),
                "before_s": np.where((ahead_s > allowed_s) & ~within, ahead_s, 0),
                "set_back_s": np.where(ahead_s < -allowed_s, -ahead_s, 0),
                "ambient_c": np.nan_to_num(ambient_c),
                "ambients": ~np.isnan(ambient_c) * 1.0,
            }
            # A row that lacks its voltage or current does not close a gap.
            whole = ~np.isnan(spool.read("voltage", start, stop) + (measured_a if "current" in spool else 0))
            last_s = filled(np.where(whole | ~within, times_s[1:], np.nan), measured_s)
            since_s = np.where(within, times_s[1:] - np.insert(last_s[:-1], 0, measured_s), 0)
            cuts = np.flatnonzero(np.diff(step, prepend=-1))
            present = step[cuts]
            for name, term in terms.items():
                self._sums[name][present] += np.add.reduceat(term, cuts)
            for extremes, values, keep in (
                (self._min_a, measured_a, np.fmin),
                (self._max_a, measured_a, np.fmax),
                (self._gap_s, since_s, np.fmax),
            ):
                extremes[present] = keep(extremes[present], keep.reduceat(values, cuts))
            before_a, measured_s = now_a[-1], last_s[-1]

    def _leads_s(self, first_s: Array) -> tuple[Array, Array]:
        """Return how long each step had run at its first sample, and by how much that may be wrong.

        With no step clock, a step starts at the sample before it, unless that was over an interval earlier.
        """
        since_s = first_s - np.insert(self._end_s[:-1], 0, -np.inf)
        interval_s = (self._end_s - first_s) / np.maximum(self._lasts - self._firsts, 1)
        unclocked_s = np.where((since_s <= 1.5 * interval_s) & ~self._restarted, since_s, 0)
        clocked_s = np.clip(self._spool.at("step_time", self._firsts), 0, since_s)
        doubt_s = np.where(np.isnan(clocked_s), np.minimum(since_s, 1.5 * interval_s), 0)
        return np.where(np.isnan(clocked_s), unclocked_s, clocked_s), doubt_s

    def _counted_ah(self, name: str, resolution_ah: float) -> Array:
        """Return what a counter gained in each step, whether it restarts with steps, with cycles or never."""
        first, last = self._edges[name]
        before = np.insert(filled(last)[:-1], 0, np.nan)
        miss_if_restarted, miss_if_not = (
            np.abs(np.abs(first - base) - self._lead_ah) for base in (0, before)
        )
        base = np.where(miss_if_not < miss_if_restarted, before, 0)
        # Where neither fits, as at the start of an excerpt, count from the step's first sample.
        fits = np.fmin(miss_if_restarted, miss_if_not) <= self._lead_ah + 2 * resolution_ah
        return np.asarray(np.where(fits, np.abs(last - base), np.abs(last - first) + self._lead_ah))

    def _capacities_ah(self, flow: Array) -> tuple[Array, Array, Array]:
        """Return each step's capacity, its counter's gain, and whether that disagrees with the current."""
        counter_ah, resolution_ah = np.full(len(flow), np.nan), np.zeros(len(flow))
        for name, serves in zip(COUNTERS, (flow != 0, flow > 0, flow < 0), strict=True):
            if name in self._spool and self._spool.largest(name):
                resolution = self._spool.resolution(name)
                counted_ah = self._counted_ah(name, resolution)
                serves = serves & ~np.isnan(counted_ah)
                counter_ah[serves], resolution_ah[serves] = counted_ah[serves], resolution
        allowed_ah = _TOLERANCE * self._integrated_ah + resolution_ah + self._sums["doubt_as"] / HOUR_S
        allowed_ah += (
            np.abs(self._mean_a) * np.maximum(self._lead_s * ("step_time" not in self._spool), 1) / HOUR_S
        )
        allowed_ah += np.abs(self._mean_a) * self._overlap_s / HOUR_S
        miss_ah = np.abs(counter_ah - self._integrated_ah)
        # A current of one or two digits, such as 0.0002 A, may be too coarse to integrate.
        rounding_ah = min(self._spool.resolution("current"), 1e-3) / 2 * self._duration_s / HOUR_S
        fine_enough = resolution_ah <= np.maximum(0.001 * counter_ah, rounding_ah)
        trusted = (miss_ah <= allowed_ah + rounding_ah) & fine_enough
        return np.where(trusted, counter_ah, self._integrated_ah), counter_ah, miss_ah > allowed_ah

    def steps(self, labels: Sequence[str], idle_a: float) -> tuple[list[LogStep], list[LogWarning]]:
        """Return the steps, and warnings about them."""
        spool, sums = self._spool, self._sums
        modes = np.nan_to_num(spool.at("mode", (self._firsts + self._lasts) // 2), nan=-1).astype(int)
        words = [*labels, ""]
        said = np.array([direction(word) for word in words])[modes]
        flow = np.sign(self._mean_a) * ((np.abs(self._mean_a) > idle_a) | (said * self._mean_a > 0))
        capacity_ah, counter_ah, miscounted = self._capacities_ah(flow)
        figures = {
            "start_s": (self._start_s - self.origin_s).round(6),
            "start_doubt_s": self._start_doubt_s.round(6),
            # Where the two clocks agree, give what the cycler shows for the step.
            "duration_s": np.where(self._off_s <= _ROUNDING_S, self._clocked_s, self._duration_s).round(6),
            "current_a": self._mean_a,
            "spread_a": self._spread_a,
            "min_a": np.nan_to_num(self._min_a),
            "max_a": np.nan_to_num(self._max_a),
            "capacity_ah": capacity_ah,
            "integrated_ah": self._integrated_ah,
            "counter_ah": counter_ah,
            "first_v": self._edges["voltage"][0],
            "last_v": self._edges["voltage"][1],
            "mean_ambient_c": sums["ambient_c"] / np.where(sums["ambients"], sums["ambients"], np.nan),
            "longest_gap_s": np.maximum(self._gap_s, self._lead_s).round(6),
            "paused_s": (sums["paused_s"] - sums["before_s"]).round(3),
            "paused_before_s": sums["before_s"].round(3),
        }
        cycles, tests, voids = (spool.at(name, self._lasts) for name in ("cycle", "test", "void"))
        steps = [
            LogStep(
                index=index,
                kind="charge" if flow[index] > 0 else "discharge" if flow[index] < 0 else "rest",
                label=words[modes[index]],
                cycle=None if np.isnan(cycles[index]) else int(cycles[index]),
                test=None if np.isnan(tests[index]) else int(tests[index]),
                void=None if np.isnan(voids[index]) else bool(voids[index]),
                first_row=int(self._firsts[index]),
                rows=int(self._lasts[index] - self._firsts[index]) + 1,
                restarted=bool(self._restarted[index]),
                **{name: None if np.isnan(it[index]) else float(it[index]) for name, it in figures.items()},  # type: ignore[arg-type]
            )
            for index in range(len(self._firsts))
        ]
        return steps, self._warnings(steps, miscounted)

    def _warnings(self, steps: list[LogStep], miscounted: Array) -> list[LogWarning]:
        warnings = []

        def warn(kind: WarningKind, where: Array, describe: Callable[[LogStep], str]) -> None:
            if indices := tuple(np.flatnonzero(where).tolist()):
                more = f" The like is true of {len(indices) - 1} more." if len(indices) > 1 else ""
                text = f"Step {indices[0] + 1}: {describe(steps[indices[0]])}.{more}"
                warnings.append(LogWarning(kind, text, indices))

        gap_s = np.maximum(self._gap_s, self._lead_s)
        interval_s = (self._duration_s - gap_s) / np.maximum(self._lasts - self._firsts, 1)
        between_s = self._start_s - np.insert(self._end_s[:-1], 0, np.nan)
        set_back_s = self._sums["set_back_s"]
        warn(
            "counter",
            miscounted,
            lambda it: (
                f"the file counts {it.counter_ah:.4g} Ah, "
                f"but its current adds up to {it.integrated_ah:.4g} Ah"
            ),
        )
        warn(
            "clock",
            self._off_s > _ROUNDING_S + self._overlap_s + 0.001 * self._duration_s,
            lambda it: (
                f"it lasted {it.duration_s:g} s by the test clock, "
                f"but {self._clocked_s[it.index]:g} s by the step clock"
            ),
        )
        warn(
            "clock",
            self._sums["paused_s"] > 0,
            lambda it: (
                f"the dates jump {format_duration(it.paused_s + it.paused_before_s)} ahead of the "
                "test clock, so the test may have been paused"
            ),
        )
        warn(
            "clock",
            set_back_s > 0,
            lambda it: f"the dates fall {set_back_s[it.index]:g} s behind the test clock",
        )
        warn("restart", self._restarted, lambda it: "the test clock starts again, so the test was restarted")
        warn(
            "gap",
            (gap_s > np.maximum(_GAP_S, _GAP_INTERVALS * interval_s)),
            lambda it: f"there is no sample for {format_duration(it.longest_gap_s)}",
        )
        warn(
            "gap",
            between_s > _GAP_S,
            lambda it: f"nothing was logged for {format_duration(between_s[it.index])} before it",
        )
        return warnings


def drift_warnings(spool: Spool, dates: Dates | None, steps: Sequence[LogStep]) -> list[LogWarning]:
    """Warn where the test clock and the dates drift apart, in steps too small to be seen as pauses."""
    if dates is None:
        return []
    slow_s = 0.0
    for start, stop in spool.spans():
        passed_s = np.diff(spool.read("time", start - 1, stop))
        ahead_s = np.diff(spool.read("date", start - 1, stop)) - passed_s
        slow_s += ahead_s[np.abs(ahead_s) <= _PAUSE_S + dates.resolution_s + 0.001 * passed_s].sum()
    total_s = steps[-1].start_s + steps[-1].duration_s
    if abs(slow_s) <= _PAUSE_S + dates.resolution_s + 0.002 * total_s:
        return []
    return [
        LogWarning(
            "clock", f"Over {total_s:g} s, the test clock and the dates drift {abs(slow_s):g} s apart."
        )
    ]
