"""The description from which a simulated cell is made."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Trace:
    """A recording to replay. The voltage is the whole battery's."""

    time_s: tuple[float, ...]
    voltage_v: tuple[float, ...]
    temperature_c: tuple[float | None, ...]


@dataclass(frozen=True)
class CellSpec:
    """A cell's type, and the ways in which it differs from a good one."""

    chemistry: Literal["NiMH", "NiCd"] = "NiMH"
    shape: Literal["cylindrical", "prismatic", "button"] = "cylindrical"
    rate: str | None = "M"  # L, M, J, H or X
    options: frozenset[str] = frozenset()  # of T, U, R, S, F and I
    series: int = 1
    rated_ah: float = 2.0

    capacity: float | None = None  # given at 0.2 It after a standard charge, as a fraction of rated
    cycle_life: float | None = None  # full cycles until it holds 60 % of rated
    initial_charge: float = 0.3  # as delivered, as a fraction of its capacity

    # Each is a multiple of what a good cell of the type has.
    resistance: float = 1.0
    cold_loss: float = 1.0
    self_discharge: float = 1.0
    charge_acceptance: float = 1.0
    overcharge_wear: float = 1.0
    storage_wear: float = 1.0
    short_heating: float = 1.0

    leaks: bool = False
    bursts: bool = False  # when reversed or shorted
    discharge_trace: Trace | None = None
    charge_trace: Trace | None = None

    # Defects of its own.
    dead: bool = False  # its resistance is so high that it takes and gives nothing
    open: bool = False
    shorted: bool = False
    flat: bool = False  # it arrives at 0 V, and recovers when charged
    flat_after: float | None = None  # it is at 0 V after standing for this many seconds since a charge
    runs_away: Literal["charge", "overcharge"] | None = None
    bursts_open: bool = False  # it bursts when reversed or shorted, and then conducts no more

    @property
    def has_defect(self) -> bool:
        return any((self.dead, self.open, self.shorted, self.flat, self.flat_after, self.runs_away))

    @property
    def is_ordinary(self) -> bool:
        """Whether it differs in nothing from a good cell of its type."""
        kind = (self.chemistry, self.shape, self.rate, self.options, self.series, self.rated_ah)
        return self == CellSpec(*kind, initial_charge=self.initial_charge)
