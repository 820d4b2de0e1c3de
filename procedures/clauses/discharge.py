"""How long a charged cell discharges: at room temperature, in the cold, after standing and after bumps."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

from procedures.clauses.charging import (
    CAPACITY,
    REST_1_TO_4_H,
    discharge_at,
    final_v,
    note_missing_charge,
    rapid_charge,
    soak,
    standard_charge,
)
from procedures.edition import NothingToRun, Request, Variant
from procedures.quantity import format_duration, format_quantity, format_rate
from procedures.steps import (
    ANY_ROOM,
    DAY_S,
    HOUR_S,
    Ambient,
    Ask,
    Check,
    Cycle,
    Note,
    Procedure,
    Rest,
    Result,
    Step,
    Store,
)
from procedures.tables import Rate, Rates, Table
from procedures.test import ProcedureError
from procedures.text_input import listed

TRIES = 5
_RETENTION_AIR = Ambient(20.0, 5.0, mean_tolerance_c=2.0, longest_outside_mean_band_s=24 * HOUR_S)


def timed(name: str, result: Result, minimum_s: float | None, cycle: int | None) -> Check:
    """A check of a discharge's duration against its minimum."""
    return Check(name, result.duration_s, minimum=minimum_s, capacity_ah=result.capacity_ah, cycle=cycle)


def lasted(result: Result, minimum_s: float) -> bool:
    """Whether a discharge reached a duration, to the nearest second."""
    return timed("", result, minimum_s, None).verdict == "pass"


def gave(result: Result) -> str:
    """A discharge's duration and capacity in words."""
    return f"{format_quantity(result.duration_s, 's')} ({format_quantity(result.capacity_ah, 'Ah')})"


def measure(name: str, steps: tuple[Step, ...], minimum_s: float | None, number: int = 1) -> Procedure:
    """Run one cycle that begins by emptying the cell, and judge its last discharge."""
    *_, result = yield Cycle(steps, number=number, redo=())
    yield timed(name, result, minimum_s, number)


def first_pass(
    request: Request, name: str, steps: tuple[Step, ...], minimum_s: float | None, numbers: Iterator[int]
) -> Procedure:
    """Run a cycle up to five times. The first try that passes decides, or else the last."""
    request.rule(f"The {name} has up to {TRIES} tries, and the first that passes ends them.")
    earlier = []
    for attempt in range(1, TRIES + 1):
        number = next(numbers)
        *_, result = yield Cycle(steps, number=number, redo=(), tries=(attempt, TRIES))
        check = timed(name, result, minimum_s, number)
        if check.verdict != "fail" or attempt == TRIES:
            break
        earlier.append(gave(result))
    if earlier:
        yield Note(f"Before the deciding try, the {name} gave {listed(earlier, 'and')}.")
    yield check


def chosen_rates(request: Request, table: Table[Rates]) -> Rates:
    """The cell's rates that the plan asks for, lowest first."""
    wanted: tuple[float, ...] | None = request.option("rates")

    def narrow(rates: Rates) -> Rates:
        return tuple(r for r in rates if wanted is None or any(math.isclose(r.rate_it, w) for w in wanted))

    try:
        rates = request.look_up(table, narrow)
    except ProcedureError as error:
        if wanted is None and table.part_for(request.designation) is not table.button:
            error = ProcedureError(error.cause, f"{error.remedy} Only 0.2 It at room temperature needs none.")
        raise error from None
    request.rates_run.update(rate.rate_it for rate in rates)
    if len(rates) > 1:
        request.rely_on(6)
    if "R" in request.designation.options and not request.designation.is_battery:
        request.rely_on(5)
    return rates


def _conditioning(request: Request) -> Generator[Cycle, Any, None]:
    request.rely_on(6)
    if request.option("conditioning"):
        yield Cycle((*standard_charge(request), REST_1_TO_4_H, replace(CAPACITY, measured=False)), redo=())


def _name(rate: Rate, suffix: str = "") -> str:
    return f"discharge at {format_rate(rate.rate_it)}{suffix}"


def at_room(
    request: Request, rates: Rates, charge: tuple[Step, ...], numbers: Iterator[int], suffix: str = ""
) -> Procedure:
    """For each rate: charge, rest and discharge. Only 0.2 It has more than one try."""
    for rate in rates:
        if rate.rate_it >= 5.0:
            yield from _conditioning(request)
        if rate.rate_it == 0.2:
            steps = (*charge, REST_1_TO_4_H, replace(CAPACITY, until_v=final_v(request)))
            yield from first_pass(request, _name(rate, suffix), steps, rate.minimum_s, numbers)
        else:
            steps = (*charge, REST_1_TO_4_H, discharge_at(rate))
            yield from measure(_name(rate, suffix), steps, rate.minimum_s, next(numbers))


def _in_cold(
    request: Request,
    rates: Rates,
    cold: Ambient,
    charge: tuple[Step, ...],
    numbers: Iterator[int],
    suffix: str = "",
) -> Procedure:
    """For each rate: charge at room temperature, soak in the cold, and discharge there."""
    for rate in rates:
        if rate.minimum_s is None:
            request.rely_on(3)
        if rate.rate_it >= 2.0:
            yield from _conditioning(request)
        steps = (*charge, soak(cold), discharge_at(rate, cold))
        yield from measure(_name(rate, suffix), steps, rate.minimum_s, next(numbers))


def require_rates(rates: Rates) -> Rates:
    if not rates:
        raise NothingToRun("The cell has none of these rates in this test.", key="rates")
    return rates


def room_discharge(request: Request, table: Table[Rates]) -> Procedure:
    rates = require_rates(chosen_rates(request, table))
    yield from note_missing_charge(request)
    yield from at_room(request, rates, standard_charge(request), count(1))


def cold_discharge(request: Request, table: Table[Rates], cold_c: float) -> Procedure:
    rates = require_rates(chosen_rates(request, table))
    yield from _in_cold(request, rates, Ambient(cold_c), standard_charge(request), count(1))


def after_rapid_charge(request: Request, room: Table[Rates], cold: Table[Rates], cold_c: float) -> Procedure:
    """The discharges at room temperature and in the cold, each after the rapid charge."""
    room_rates, cold_rates = chosen_rates(request, room), chosen_rates(request, cold)
    require_rates(room_rates + cold_rates)
    charge, numbers = rapid_charge(request), count(1)
    yield from at_room(request, room_rates, charge, numbers)
    yield from _in_cold(request, cold_rates, Ambient(cold_c), charge, numbers, f" and {cold_c:g} °C")


def retention(request: Request, minimum_s: Table[float], six_months_s: float | None = None) -> Procedure:
    """Charge, leave on open circuit, and measure how long the cell then discharges."""
    charge, stand = standard_charge(request), Rest(28 * DAY_S, ambient=_RETENTION_AIR)
    name = f"discharge after {format_duration(stand.duration_s)}"
    yield from measure(name, (*charge, stand, CAPACITY), request.look_up(minimum_s))
    if "I" in request.designation.options and request.designation.shape == "cylindrical":
        request.rely_on(7, 10)
        steps = (*charge, Store(6, ambient=_RETENTION_AIR), CAPACITY)
        yield from measure("discharge after 6 months", steps, six_months_s, 2)


def bump_axes(request: Request) -> list[Variant]:
    return [Variant(f"{way} its axis", {"way": way}) for way in ("along", "across")]


def bump(request: Request, minimum_s: float, way: str) -> Procedure:
    request.rule("The cells are drawn at random. Half are bumped along their axis, and half across it.")
    bumps = Ask(
        "bump",
        f"Fix the cell firmly on the bump machine. Give it 1000 ± 10 bumps {way} its axis "
        "(98 m/s², 16 ms, 1.00 m/s), then put it back on its channel.",
        ambient=ANY_ROOM,
    )
    steps = (*standard_charge(request), bumps, REST_1_TO_4_H, CAPACITY)
    yield from measure("discharge after bumps", steps, minimum_s)
