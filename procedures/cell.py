"""The cell or battery under test."""

from dataclasses import dataclass
from datetime import date

from procedures.designation import Designation


@dataclass(frozen=True)
class Cell:
    """The type of cell or battery that a plan tests: its marking, rating and date of manufacture."""

    designation: Designation
    rated_ah: float  # of the whole battery
    manufactured: date | None = None

    @property
    def series(self) -> int:
        return self.designation.series

    def amps(self, rate_it: float) -> float:
        """The current in amperes for a multiple of It."""
        return round(rate_it * self.rated_ah, 9)
