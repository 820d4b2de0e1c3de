"""Storage: months on open circuit, and the discharge that follows."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from itertools import count

from procedures.clauses.charging import (
    EMPTY,
    REST_1_TO_4_H,
    empty,
    final_v,
    note_missing_charge,
    rapid_charge,
    standard_charge,
)
from procedures.clauses.discharge import at_room, chosen_rates, first_pass, require_rates
from procedures.dates import storage_end
from procedures.designation import Designation
from procedures.edition import Request, Variant
from procedures.steps import Ambient, Cycle, Discharge, Procedure, Store
from procedures.tables import Rates, Table
from procedures.test import ProcedureError
from procedures.text_input import listed

TIMES_MONTHS = (2, 6, 12, 18)
_STORAGE_AIR = Ambient(20.0, 10.0, mean_tolerance_c=5.0, humidity_pct=(45.0, 85.0), strict=True)


def times_left(request: Request) -> tuple[int, ...]:
    """The table's storage times that the cell is still young enough for."""
    return tuple(months for months in TIMES_MONTHS if not _too_old(request, months))


def _too_old(request: Request, months: int) -> bool:
    if request.cell.manufactured is None:
        raise ProcedureError(
            "Storage is timed from the date of manufacture, and the plan gives none.",
            "Give it under [cell], such as manufactured = 2026-11-20.",
            "manufactured",
        )
    start = request.today + timedelta(days=request.days_to_storage)
    return storage_end(Store(months, by_age=True), request.cell.manufactured, start) < start


def storage_times(request: Request, states: tuple[str, ...]) -> list[Variant]:
    """A variant for each planned time, and for each of the states in which such a cell is stored."""
    left = times_left(request)
    made = f"A cell made on {request.cell.manufactured} is too old for storage to"
    why = f"months, allowing {request.days_to_storage} days for what comes before it."
    if not left:
        raise ProcedureError(f"{made} {TIMES_MONTHS[-1]} {why}", "Test younger cells.", "manufactured")
    remedy = f"Choose from {listed([str(months) for months in left], 'and')} months."
    planned = request.option("storage_months")
    times = planned or left
    outgrown = tuple(
        f"{made} {months} {why} So that time is not tested. If that is meant, name the times with `storage`."
        for months in TIMES_MONTHS
        if not planned and months not in left
    )
    for months in times:
        if not 1 <= months <= TIMES_MONTHS[-1]:
            raise ProcedureError(f"The table has no limit for {months} months.", remedy, "storage_months")
        if _too_old(request, months):
            raise ProcedureError(f"{made} {months} {why}", remedy, "storage_months")
    if len(states) > 1 and (stored := request.option("stored")):
        if stored not in states:
            raise ProcedureError("A cell is stored charged or empty.", "Write one of the two.", "stored")
        states = (stored,)
    return [
        Variant(f"to {months} months, {state}", {"months": months, "state": state}, outgrown)
        for months in times
        for state in states
    ]


def storage(
    request: Request,
    minimum_s: Mapping[int, float],
    is_rapid: Callable[[Designation], bool],
    months: int,
    state: str,
) -> Procedure:
    """Store the cell until it is `months` old; then empty, charge, rest and discharge, with five tries."""
    request.rely_on(10)
    if is_rapid(request.designation):
        charge = rapid_charge(request)
    else:
        charge = standard_charge(request)
        yield from note_missing_charge(request)
    before = charge if state == "charged" else (empty(request),)
    yield Cycle(before, redo=())
    yield Store(int(months), by_age=True, ambient=_STORAGE_AIR)
    steps = (*charge, REST_1_TO_4_H, Discharge(0.2, until_v=final_v(request)))
    row = min(age for age in minimum_s if age >= months)
    yield from first_pass(request, "discharge after storage", steps, minimum_s[row], count(1))


def storage_for_a_year(request: Request, table: Table[Rates]) -> Procedure:
    """Store the empty cell for 12 months; then the whole room temperature test, with its full limits."""
    request.rely_on(10)
    rates = require_rates(chosen_rates(request, table))
    yield Cycle((EMPTY, Store(12, ambient=_STORAGE_AIR)))
    yield from at_room(request, rates, standard_charge(request), count(1))
