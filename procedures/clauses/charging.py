"""The charges, rests and discharges that most tests are built from."""

from dataclasses import replace

from procedures.edition import Request
from procedures.quantity import format_quantity
from procedures.steps import (
    HOUR_S,
    ROOM,
    Ambient,
    Charge,
    Cycle,
    Discharge,
    Note,
    Procedure,
    Rest,
    Step,
)
from procedures.tables import Rate
from procedures.test import ProcedureError

EMPTY = Discharge(0.2, until_v=1.0, measured=False)
CAPACITY = Discharge(0.2, until_v=1.0)
REST_1_TO_4_H = Rest(1 * HOUR_S, 4 * HOUR_S)
_FINAL_V_A_CELL = (0.5, 1.3)


def soak(ambient: Ambient) -> Rest:
    """A rest of 16 to 24 h that brings the cell to a temperature."""
    return Rest(16 * HOUR_S, 24 * HOUR_S, soak=True, ambient=ambient)


def as_ageing(*steps: Step) -> tuple[Step, ...]:
    """The steps, marked as ones that only age the cell."""
    return tuple(replace(step, ageing=True) for step in steps)


def discharge_at(rate: Rate, ambient: Ambient = ROOM) -> Discharge:
    return Discharge(rate.rate_it, until_v=rate.until_v, ambient=ambient)


def final_v(request: Request) -> float:
    """The final voltage per cell: 1.0 V, unless a battery's maker gives another."""
    whole_v: float | None = request.option("final_v") if request.designation.is_battery else None
    if whole_v is None:
        return 1.0
    series = request.cell.series
    lowest_v, highest_v = (round(bound * series, 6) for bound in _FINAL_V_A_CELL)
    if not lowest_v <= whole_v <= highest_v:
        raise ProcedureError(
            f"A final voltage of {format_quantity(whole_v, 'V')} does not suit {series} in series.",
            f"Give that of the whole battery, from {lowest_v:g} to {highest_v:g} V.",
            "final_v",
        )
    return whole_v / series


def empty(request: Request) -> Discharge:
    """The discharge that empties the cell before a charge."""
    return replace(EMPTY, until_v=final_v(request))


def to_termination(request: Request, rate_it: float, duration_s: float | None) -> Charge:
    """A charge that ends on time, or earlier on the maker's termination if the plan gives one."""
    minus_dv_v, dt_dt = request.option("minus_dv_v"), request.option("dt_dt_k_per_min")
    if duration_s is None and minus_dv_v is None and dt_dt is None:
        raise ProcedureError(
            "This table ends its charges on the maker's termination alone, and the plan gives none.",
            "Give the maker's −ΔV, such as 5 mV, or ΔT/Δt, such as 1 K/min.",
            "minus_dv_v",
        )
    return Charge(rate_it, duration_s, minus_dv_v=minus_dv_v, dt_dt_k_per_min=dt_dt)


def standard_charge(request: Request) -> tuple[Step, ...]:
    """Empty, then 0.1 It for 16 h; or for a battery, empty and then as its maker recommends."""
    makers = request.option("charge") if request.designation.is_battery else None
    ambient = replace(ROOM, humidity_pct=request.edition.charge_humidity_pct)
    if makers is not None and not any(isinstance(step, Charge) for step in makers):
        raise ProcedureError(
            "The maker's charge has no charging step.", "Add one, or leave it out.", "charge"
        )
    steps = makers or (Charge(0.1, 16 * HOUR_S),)
    return (empty(request), *(replace(step, ambient=ambient) for step in steps))


def rapid_charge(request: Request) -> tuple[Step, ...]:
    return (empty(request), to_termination(request, 1.0, 1.2 * HOUR_S), Charge(0.1, 2 * HOUR_S))


def note_missing_charge(request: Request) -> Procedure:
    if request.designation.is_battery and request.option("charge") is None:
        request.rely_on(8)
        yield Note(
            "The plan gives no maker's charge, so the battery got the standard charge.", deviation=True
        )


def charge_only(request: Request) -> Procedure:
    """The charge that the other tests begin with, on its own."""
    yield from note_missing_charge(request)
    yield Cycle(standard_charge(request), number=1, redo=())
