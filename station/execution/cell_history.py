"""What a test has seen of its cell so far, which decides how the next sample is judged."""

from collections.abc import Sequence

from station.hardware.channel import Sample
from station.hardware.safety_limits import COOLING_K, HOTTEST_C
from station.store.records import StepRecord


class CellHistory:
    """Carries the last sample, and what earlier steps did to the cell, from one step to the next."""

    def __init__(self, is_new: bool) -> None:
        self.is_new = is_new  # no earlier test of the run has had this cell
        self.last_sample: Sample | None = None
        self.case_c: float | None = None
        self.destroyed = False  # it was reversed or shorted, so its voltage says nothing of the wiring
        self._cooling_c = 0.0  # how hot an earlier step may have left the case

    def restore(self, records: Sequence[StepRecord], destroyed: bool) -> None:
        self.case_c = next((it.end_c for it in reversed(records) if it.end_c is not None), self.case_c)
        self._cooling_c = (self.case_c or (0.0 if self.is_new else HOTTEST_C)) + COOLING_K
        self.destroyed = destroyed

    def note_sample(self, sample: Sample) -> None:
        self.last_sample, self.case_c = sample, sample.case_c

    def note_destroyed(self) -> None:
        self.destroyed = True

    def is_too_hot(self, case_c: float, max_c: float, *, spare_cooling: bool) -> bool:
        if case_c > max_c and (case_c > self._cooling_c or not spare_cooling):
            return True
        self._cooling_c = min(case_c + COOLING_K, max_c if case_c <= max_c else self._cooling_c)
        return False
