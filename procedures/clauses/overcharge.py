"""Overcharge: what a cell still gives after far more charge than it can hold."""

from procedures.clauses.charging import CAPACITY, EMPTY, REST_1_TO_4_H, discharge_at, soak, to_termination
from procedures.clauses.discharge import measure
from procedures.clauses.permanent import discharge_choice
from procedures.edition import Request
from procedures.steps import DAY_S, HOUR_S, ROOM, Ambient, Charge, Note, Procedure
from procedures.tables import Rate, Rates, Table

_NAME = "discharge after overcharge"
_AIR = "The clause calls for circulating air in the chamber."


def at_room(request: Request, charge_s: float, minimum_s: Table[float]) -> Procedure:
    steps = (EMPTY, Charge(0.1, charge_s), REST_1_TO_4_H, CAPACITY)
    yield from measure(_NAME, steps, request.look_up(minimum_s))


def after_rapid_charge(request: Request, charge_s: float) -> Procedure:
    steps = (
        EMPTY,
        to_termination(request, 1.0, 1.2 * HOUR_S),
        Charge(0.1, charge_s),
        REST_1_TO_4_H,
        CAPACITY,
    )
    yield from measure(_NAME, steps, 5 * HOUR_S)


def at_0_c(request: Request, limits: Table[Rates]) -> Procedure:
    """For T and U cells. Discharge A is the 0.2 It row of `limits`, and B the 1.0 It row."""
    rate_it = {"A": 0.2, "B": 1.0}[discharge_choice(request)]
    rate = next(rate for rate in request.look_up(limits) if rate.rate_it == rate_it)
    cold = Ambient(0.0)
    request.rule(_AIR)
    yield Note(_AIR)
    steps = (EMPTY, soak(cold), Charge(0.05, 28 * DAY_S, ambient=cold), discharge_at(rate, cold))
    yield from measure(_NAME, steps, rate.minimum_s)


def at_5_c(request: Request, charge_it: float, charge_s: float, discharge: Rate) -> Procedure:
    """For J and JT cells, which come back to room temperature for their discharge."""
    cool = Ambient(5.0)
    request.rule(_AIR)
    yield Note(_AIR)
    steps = (
        EMPTY,
        soak(cool),
        Charge(charge_it, charge_s, ambient=cool),
        soak(ROOM),
        discharge_at(discharge),
    )
    yield from measure(_NAME, steps, discharge.minimum_s)
