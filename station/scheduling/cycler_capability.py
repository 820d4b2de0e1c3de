"""What a cycler cannot do, beyond what its ratings say."""

from collections.abc import Iterator
from typing import NamedTuple

from drivers.cyclers.model import CyclerModel, Feat
from drivers.model import Model
from procedures.cell import Cell
from procedures.quantity import format_quantity
from procedures.steps import Charge, Discharge, Step

_NEEDS: dict[Feat, str] = {
    "pulse": "is a pulse",
    "minus_dv": "ends on −ΔV",
    "dt_dt": "ends on the rise of the case's temperature",
}


class CyclerLimits(NamedTuple):
    """The limits of one model of cycler, as its bench file describes it."""

    model: str
    min_v: float
    max_charge_a: float
    cannot: tuple[tuple[Feat, str], ...]

    def lacks(self, step: Step, cell: Cell) -> Iterator[str]:
        needs: dict[Feat, object] = {}
        if isinstance(step, Discharge):
            needs = {"pulse": step.straight_on}
        elif isinstance(step, Charge):
            needs = {"minus_dv": step.minus_dv_v, "dt_dt": step.dt_dt_k_per_min}
            if cell.amps(step.rate_it) > self.max_charge_a * (1 + 1e-9):
                most = format_quantity(self.max_charge_a, "A")
                yield f"is more than the {most} at which the {self.model} can charge"
        for feat, reason in self.cannot:
            if needs.get(feat):
                yield f"{_NEEDS[feat]}, which the {self.model} cannot do: {reason}"


def limits_of(model: Model) -> CyclerLimits | None:
    if not isinstance(model, CyclerModel):
        return None
    return CyclerLimits(model.name, model.min_v, model.max_charge_a, tuple(model.cannot.items()))
