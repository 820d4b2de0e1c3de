"""Lays one cell's log out in the run's time, and finds the currents in it."""

from typing import Any

import numpy as np

from station.config.logs import Log, LogStep
from station.evaluation.time_windows import pause_s

Samples = np.ndarray[Any, Any]


class Timeline:
    """A log's steps and samples, moved by the time for which the cycler's test clock stood still."""

    def __init__(self, log: Log, cell: str, offset_s: float) -> None:
        """`offset_s` is how far into the run the log begins."""
        self.log, self.cell, self.steps = log, cell, log.steps
        inside_s = np.array([pause_s(step.paused_s) for step in log.steps])
        before_s = np.array([pause_s(step.paused_before_s) for step in log.steps])
        # A pause within a step goes before it, so that the next step's time window starts where it should.
        self._shifts_s = offset_s + np.cumsum(inside_s + before_s)
        self._currents = np.array([step.index for step in log.steps if step.kind != "rest"], dtype=int)
        self.gapped = {index for it in log.warnings if it.kind == "gap" for index in it.steps}

    def start_s(self, index: int) -> float:
        return self.steps[index].start_s + float(self._shifts_s[index])

    def end_s(self, index: int) -> float:
        return self.start_s(index) + self.steps[index].duration_s

    def next_current(self, index: int) -> LogStep | None:
        """The first charge or discharge from this step on."""
        place = np.searchsorted(self._currents, index)
        return self.steps[self._currents[place]] if place < len(self._currents) else None

    def last_current(self, index: int) -> LogStep | None:
        """The last charge or discharge before this step."""
        place = np.searchsorted(self._currents, index)
        return self.steps[self._currents[place - 1]] if place else None

    def samples(self, steps: range) -> Samples:
        return self.in_run_time(self.log.samples_of(steps))

    def in_run_time(self, samples: Samples) -> Samples:
        samples["time_s"] += self._shifts_s[samples["step"]]
        return samples
