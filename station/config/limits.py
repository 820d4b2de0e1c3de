"""The safety limits that a bench or plan can change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Safety limits. None leaves the default, which follows from the cell and step. Voltages are per cell."""

    max_v: float | None = None
    min_v: float | None = None
    max_it: float | None = None
    max_c: float | None = None
    max_k_per_min: float | None = None
    max_charge: float | None = None  # put in by one step, as a fraction of the rated capacity
    max_step_s: float | None = None
