"""Long charges at a low rate: permanent charge endurance, and charge acceptance."""

from dataclasses import dataclass, replace
from itertools import count

from procedures.clauses.charging import CAPACITY, EMPTY, as_ageing, discharge_at, soak
from procedures.clauses.discharge import gave, lasted, measure, timed
from procedures.clauses.endurance import note_void_cycles
from procedures.edition import Request
from procedures.steps import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    Ambient,
    Charge,
    Check,
    Cycle,
    Discharge,
    Interim,
    Note,
    Procedure,
)
from procedures.tables import Rate, Table
from procedures.test import ProcedureError

_A_AND_B = {"A": Rate(0.2, 1.0), "B": Rate(1.0, 1.0)}
_JT_DISCHARGE = Rate(1.0, 1.1)


def discharge_choice(request: Request) -> str:
    """Which discharge to run: A unless the plan asks for B, which L cells do not have."""
    request.rely_on(6)
    choice: str = request.option("discharge") or "A"
    if choice not in _A_AND_B:
        raise ProcedureError("The discharge must be A or B.", 'Write "A" or "B".', "discharge")
    if choice == "B" and request.designation.effective_rate == "L":
        raise ProcedureError("L cells have only discharge A.", 'Write "A", or leave it out.', "discharge")
    return choice


def at_room_for_a_year(request: Request, charge: Table[tuple[float, float]]) -> Procedure:
    """Four times 91 days on charge and a discharge. `charge` gives the rate and the case's ceiling."""
    rate_it, case_max_c = request.look_up(charge)
    yield Cycle(as_ageing(EMPTY), redo=())
    for number in (1, 2, 3, 4):
        steps = (
            Charge(rate_it, 91 * DAY_S, case_max_c=case_max_c, ageing=True),
            replace(CAPACITY, measured=number == 4, case_max_c=case_max_c, ageing=number < 4),
        )
        *_, result = yield Cycle(steps, number=number, redo=as_ageing(EMPTY))
        if number < 4:
            yield Note(f"Cycle {number} gave {gave(result)}.")
    yield timed("fourth discharge", result, 3 * HOUR_S, 4)


@dataclass(frozen=True)
class Warm:
    """One row of a table of warm cycles, all of which are charged at 0.05 It."""

    ambient_c: float
    charge_s: float
    minimum_a_s: float | None = None
    minimum_b_s: float | None = None
    reported: bool = True
    case_max_c: float | None = None


def three_cycles(ambient_c: float, a_min: float | None = None, b_min: float | None = None) -> list[Warm]:
    """A 48 h charge with no limit, then two 24 h charges. The limits of A and B are in minutes."""
    limits_s = (None if minutes is None else minutes * MINUTE_S for minutes in (a_min, b_min))
    day = Warm(ambient_c, 24 * HOUR_S, next(limits_s), next(limits_s))
    return [Warm(ambient_c, 48 * HOUR_S, reported=False), day, day]


def nine_cycles(ambient_c: float, ageing_days: int) -> list[Warm]:
    """Charge efficiency, ageing at 70 °C, and charge efficiency again."""
    ageing = Warm(70.0, ageing_days * DAY_S, case_max_c=75.0)
    return [*three_cycles(ambient_c, 225, 42), ageing, ageing, ageing, *three_cycles(ambient_c, 150, 24)]


def _warm_cycle(charge: Charge, discharge: Discharge, number: int, soak_first: bool) -> Cycle:
    """The charge and discharge, with the steps that prepare for them, which are ageing if the charge is."""
    empty, warm_up = (replace(step, ageing=charge.ageing) for step in (EMPTY, soak(charge.ambient)))
    if number == 1:
        return Cycle((empty, warm_up, charge, discharge), number=number, redo=())
    empty_there = replace(empty, ambient=charge.ambient)
    if soak_first:
        return Cycle((warm_up, charge, discharge), number=number, redo=(empty_there,))
    # Whatever interrupted the cycle may have stopped the chamber too.
    return Cycle((charge, discharge), number=number, redo=(empty_there, warm_up))


def warm_cycles(request: Request, rows: list[Warm], endurance: bool = False) -> Procedure:
    """Empty, then charge and at once discharge for each row, with a soak at each new temperature.

    In a test of `endurance`, every step but a discharge with a limit only ages the cell.
    """
    choice = discharge_choice(request)
    previous_c = None
    for number, row in enumerate(rows, 1):
        ambient = Ambient(row.ambient_c)
        minimum_s = row.minimum_a_s if choice == "A" else row.minimum_b_s
        charge = Charge(0.05, row.charge_s, ambient=ambient, case_max_c=row.case_max_c, ageing=endurance)
        discharge = replace(
            discharge_at(_A_AND_B[choice], ambient),
            measured=row.reported,
            case_max_c=row.case_max_c,
            ageing=endurance and minimum_s is None,
        )
        *_, result = yield _warm_cycle(charge, discharge, number, soak_first=row.ambient_c != previous_c)
        previous_c = row.ambient_c
        if row.reported:
            yield timed(f"discharge {choice} of cycle {number}", result, minimum_s, number)


def jt_permanent_charge(request: Request) -> Procedure:
    """At 55 °C, 28 days on charge and a discharge, until two in a row are short."""
    needed, minimum_s, hot = 6, 30 * MINUTE_S, Ambient(55.0)
    may_stop = request.option("stop_at_requirement")

    def counted(cycles: int, last_run: int, at_least: bool) -> Check:
        return Check("successful cycles", cycles, "cycles", minimum=needed, cycle=last_run, at_least=at_least)

    request.rely_on(12, 13)
    request.rule("The cycles go on until two in a row give under 30 min. Only those that reach it count.")
    charge, discharge = Charge(0.033, 28 * DAY_S, ambient=hot, ageing=True), discharge_at(_JT_DISCHARGE, hot)
    successful = void = short_in_a_row = 0
    for number in count(1):
        *_, result = yield _warm_cycle(charge, discharge, number, soak_first=False)
        if lasted(result, minimum_s):
            successful, short_in_a_row = successful + 1, 0
            void += result.void_runs  # only a good repeat shows that a void cycle would have been good
            if successful + void >= needed:
                yield Interim(counted(successful + void, number, at_least=True))
        else:
            short_in_a_row += 1
            yield Note(f"Cycle {number} gave {gave(result)}, and is not counted.")
        if short_in_a_row == 2 or (may_stop and successful >= needed):
            break
    yield from note_void_cycles(void)
    yield counted(successful + void, number, at_least=short_in_a_row < 2)


def trickle_acceptance(request: Request) -> Procedure:
    """For each condition and temperature: empty, soak, then charge and discharge there."""
    numbers = count(1)
    for condition, rate_it, hours, minutes in (("A", 0.033, 48, 37), ("B", 0.04, 24, 25)):
        for ambient in (Ambient(45.0), Ambient(5.0)):
            charge = Charge(rate_it, hours * HOUR_S, ambient=ambient)
            steps = (EMPTY, soak(ambient), charge, discharge_at(_JT_DISCHARGE, ambient))
            name = f"condition {condition} at {ambient.target_c:g} °C"
            yield from measure(name, steps, minutes * MINUTE_S, next(numbers))
