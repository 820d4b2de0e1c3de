"""What the standards leave to the maker, the laboratory or an agreement."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Literal

from procedures.steps import Charge, Rest
from procedures.test import ProcedureError

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True, kw_only=True)
class Options:
    """A plan's choices for one clause. Each applies only to some tests; `_USES` says which."""

    rates: tuple[float, ...] | None = None  # in It; otherwise every rate that the cell has
    discharge: Literal["A", "B"] | None = None
    stop_at_requirement: bool = False
    literal_count: bool = False  # by agreement, endurance counts to the last cycle run, good or not
    conditioning: bool = False
    minus_dv_v: float | None = None  # the maker's termination, per cell
    dt_dt_k_per_min: float | None = None
    charge: tuple[Charge | Rest, ...] | None = None  # the maker's, for a battery
    final_v: float | None = None  # of the whole battery
    storage_months: tuple[int, ...] | None = None
    stored: Literal["charged", "empty"] | None = None
    minima_mm: Mapping[str, float] | None = None  # by dimension, where our tables lack the minimum
    vented: bool | None = None  # of a button cell; if it is not given, the operator is asked
    has_tabs: bool | None = None
    alternatives: tuple[str, ...] | None = None  # in an approval: a faster endurance table, or an overcharge
    weight_g: Bounds | None = None  # agreed for a batch
    open_circuit_v: Bounds | None = None

    def refuse_unread(self, read: Collection[str], what: str) -> None:
        """Refuse an option that was given and that no procedure read, as it is probably a mistake."""
        for field in fields(self):
            if getattr(self, field.name) != field.default and field.name not in read:
                use = _USES[field.name]
                raise ProcedureError(
                    f"This has no effect on {what}: it is for {use}.", "Leave it out.", field.name
                )


_TERMINATION = "the rapid charge of R cells, and endurance tables that allow the maker's termination"
_USES = {
    "rates": "a discharge test named on its own",
    "discharge": "tests of T and U cells that offer discharge A or B",
    "stop_at_requirement": "endurance tests that run to the end of life",
    "literal_count": "endurance in cycles, except where only successful cycles count",
    "conditioning": "discharges at 5 or 10 It at room temperature, and at 2 or 3 It in the cold",
    "minus_dv_v": _TERMINATION,
    "dt_dt_k_per_min": _TERMINATION,
    "charge": "batteries that are charged as their maker recommends",
    "final_v": "batteries",
    "storage_months": "the storage tests of IEC 61951",
    "stored": "the storage test of F cells, named on its own",
    "minima_mm": "the check of dimensions",
    "vented": "the pressure relief test of button cells",
    "has_tabs": "the check of a cell's marking, and batch acceptance",
    "alternatives": "a type approval",
    "weight_g": "batch acceptance",
    "open_circuit_v": "batch acceptance",
}
