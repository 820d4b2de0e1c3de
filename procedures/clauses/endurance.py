"""Endurance in cycles: the tables of 50 cycles, and how the cycles are counted."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from procedures.clauses.charging import CAPACITY, EMPTY, REST_1_TO_4_H, as_ageing, to_termination
from procedures.clauses.discharge import gave, lasted
from procedures.edition import Request
from procedures.quantity import format_duration
from procedures.steps import (
    HOUR_S,
    MINUTE_S,
    Charge,
    Check,
    Cycle,
    Discharge,
    Interim,
    Note,
    Procedure,
    Rest,
    Result,
    Step,
)
from procedures.tables import Table
from procedures.test import ProcedureError

BLOCK = 50
LITERAL_COUNT = "Endurance is counted to the last cycle run, in place of the last good one."
_FIFTIETH_S = 3 * HOUR_S
_CASE_MAX_C = 35.0
_SLOW_CHARGE = Charge(0.1, 16 * HOUR_S)
_FIFTIETH = (_SLOW_CHARGE, REST_1_TO_4_H, CAPACITY)


@dataclass(frozen=True, kw_only=True)
class Block:
    """The rows of an endurance table, and the rules that go with it."""

    first: tuple[Step, ...]
    middle: tuple[Step, ...]  # cycles 2 to 48
    forty_ninth: tuple[Step, ...]
    fiftieth: tuple[Step, ...] = _FIFTIETH
    short_49th_s: float | None = None
    confirmed: bool = True  # a short cycle ends the test only once a second measurement agrees
    any_short_s: float | None = None  # any discharge under this ends the test at once
    strict_charge: bool = False  # so does a charge that ends on neither −ΔV nor time
    discharge_and_rest_s: float | None = None  # cycles 1 to 49 rest for what the discharge leaves of this
    successful_only: bool = False  # short 50th cycles are not counted


def _minutes(shortest: float, longest: float | None = None) -> Rest:
    return Rest(shortest * MINUTE_S, None if longest is None else longest * MINUTE_S)


def ordinary(request: Request, floor_v: float | None = 1.0) -> Block:
    charge = Charge(0.25, 190 * MINUTE_S)
    discharge = Discharge(0.25, 140 * MINUTE_S, until_v=floor_v, measured=False)
    return Block(
        first=(_SLOW_CHARGE, discharge),
        middle=(charge, discharge),
        forty_ninth=(charge, Discharge(0.25, until_v=1.0, measured=False)),
    )


@dataclass(frozen=True)
class Faster:
    """The figures in which the faster endurance tables differ. Calling it gives the table."""

    charge_it: float
    charge_s: float
    discharge_it: float
    until_v: float
    short_49th_s: float

    def __call__(self, request: Request) -> Block:
        return self._block(to_termination(request, self.charge_it, self.charge_s), _minutes(30, 90))

    def by_time(self, request: Request, discharge_and_rest_s: float) -> Block:
        """The table as IEC 60285 has it: timed charges, a fixed period, and no confirming measurement."""
        block = self._block(Charge(self.charge_it, self.charge_s))
        return replace(block, confirmed=False, discharge_and_rest_s=discharge_and_rest_s)

    def _block(self, charge: Charge, *after: Rest) -> Block:
        discharge = Discharge(self.discharge_it, until_v=self.until_v, measured=False)
        return Block(
            first=(_SLOW_CHARGE, _minutes(30), discharge, *after),
            middle=(charge, _minutes(30), discharge, *after),
            forty_ninth=(charge, Rest(24 * HOUR_S), replace(discharge, measured=True), *after),
            short_49th_s=self.short_49th_s,
        )


AT_1_IT = Faster(0.3, 4 * HOUR_S, 1.0, 1.0, short_49th_s=30 * MINUTE_S)
AT_5_IT = Faster(1.0, 1 * HOUR_S, 5.0, 0.8, short_49th_s=5 * MINUTE_S)


def rapid(request: Request) -> Block:
    charge, discharge = to_termination(request, 1.0, None), Discharge(1.0, until_v=1.0)
    cycle = (charge, _minutes(20, 30), replace(discharge, measured=False), _minutes(10, 30))
    return Block(
        first=cycle,
        middle=cycle,
        forty_ninth=(charge, Rest(24 * HOUR_S), discharge, _minutes(10, 30)),
        fiftieth=(charge, Charge(0.1, 2 * HOUR_S), REST_1_TO_4_H, CAPACITY),
        short_49th_s=30 * MINUTE_S,
    )


def primary_size(request: Request, any_short_s: float | None = None) -> Block:
    minus_dv_v = request.option("minus_dv_v") or 0.005
    if not 0.005 <= round(minus_dv_v, 9) <= 0.010:
        raise ProcedureError(
            f"This table ends its charges on a −ΔV of 5 to 10 mV, not {minus_dv_v * 1000:g} mV.",
            "Give a value in that range, or leave it out for 5 mV.",
            "minus_dv_v",
        )
    cycle = (
        Charge(0.5, 132 * MINUTE_S, minus_dv_v=minus_dv_v),
        _minutes(20, 30),
        Discharge(0.5, until_v=1.0, measured=any_short_s is not None),
        _minutes(10, 90),
    )
    return Block(first=cycle, middle=cycle, forty_ninth=cycle, any_short_s=any_short_s, strict_charge=True)


def button(request: Request) -> Block:
    charge, rest = Charge(0.1, 8 * HOUR_S), Rest(1 * HOUR_S)
    discharge = Discharge(0.2, 3 * HOUR_S, measured=False)
    return Block(
        first=(_SLOW_CHARGE, Rest(5 * HOUR_S), discharge),
        middle=(charge, rest, discharge),
        forty_ninth=(charge, rest, replace(CAPACITY, measured=False)),
        fiftieth=(_SLOW_CHARGE, rest, CAPACITY),
        successful_only=True,
    )


@dataclass
class _Tally:
    """The cycles of one endurance test so far, and the count that they give."""

    needed: int
    successful_only: bool
    literal: bool  # by agreement, every cycle that was run counts
    last_run: int = 0  # the number of the last numbered cycle
    void: int = 0  # void cycles that were run in full
    short: int = 0  # 50th cycles that fell short, where only successful cycles count
    last_good_50th: int = 0
    counted_to: int = 0  # the last cycle known to be good
    cycles_to_there: int = 0  # the count at that cycle, with the void cycles before it

    def count_to(self, number: int, later_void: int = 0) -> None:
        """Take this cycle as the last good one. `later_void` void cycles have been run since."""
        self.counted_to, self.cycles_to_there = number, number - self.short + self.void - later_void

    @property
    def cycles(self) -> int:
        if self.literal:
            return self.last_run + self.void
        if self.successful_only:
            # A void cycle counts only towards a good 50th cycle. Otherwise one fault of the bench would make
            # up for the short 50th cycle, and pass a cell that wore out anywhere in the last block.
            return max(self.last_run - self.short, self.cycles_to_there)
        return self.cycles_to_there

    def check(self, at_least: bool) -> Check:
        name = "successful cycles" if self.successful_only else "cycles"
        return Check(name, self.cycles, "cycles", minimum=self.needed, cycle=self.last_run, at_least=at_least)

    def conclude(self, end: str | None) -> Procedure:
        """The notes and the result. `end` says why the cell is worn out, or is None if the plan stopped."""
        yield Note(
            f"The test ended because {end}." if end else "The plan stopped the test at its requirement."
        )
        good = f"The last 50th cycle that reached 3 h was cycle {self.last_good_50th}."
        yield Note(good if self.last_good_50th else "No 50th cycle reached 3 h.")
        yield Note(f"The last cycle run was cycle {self.last_run}.")
        numbered = self.last_run - self.short if self.literal or self.successful_only else self.counted_to
        yield from note_void_cycles(self.cycles - numbered)
        if not self.successful_only and self.cycles < self.needed <= self.last_run + self.void:
            yield Note(
                f"Counted to the last cycle run, as the standard's text can be read, the cell has "
                f"{self.last_run + self.void} cycles and would pass. That count includes cycles after the "
                "last good one."
            )
        yield self.check(at_least=not end)


def note_void_cycles(cycles: int) -> Procedure:
    """Say how many void cycles a count includes, if it has any."""
    if cycles:
        yield Note(
            f"The count includes {cycles} void cycle{'s' * (cycles > 1)}, run in full and then repeated."
        )


def endurance(
    request: Request, table: Callable[[Request], Block], required: Table[int] | Callable[[Request], int]
) -> Procedure:
    """Empty the cell, then run blocks of 50 cycles until it is worn out or the plan stops the test."""
    block = table(request)
    needed = request.look_up(required) if isinstance(required, Table) else required(request)
    may_stop = request.option("stop_at_requirement")
    tally = _Tally(
        needed, block.successful_only, not block.successful_only and request.option("literal_count")
    )
    _state_rules(request, block, needed, may_stop)
    first, middle, forty_ninth, fiftieth = (
        tuple(replace(step, case_max_c=_CASE_MAX_C, ageing=row < 3) for step in steps)
        for row, steps in enumerate((block.first, block.middle, block.forty_ninth, block.fiftieth))
    )
    rows, empty = {1: first, 49: forty_ninth, 0: fiftieth}, as_ageing(EMPTY)
    short_49th = reached = False
    if tally.literal:
        yield Note(f"Agreed change. {LITERAL_COUNT}", deviation=True)
    yield Cycle(empty, redo=())
    for number in count(1):
        place = number % BLOCK
        steps = rows.get(place, middle)
        results = yield Cycle(steps, number=number, redo=empty if place else (EMPTY,))
        result = results[-2 if isinstance(steps[-1], Rest) else -1]
        tally.last_run, tally.void = number, tally.void + result.void_runs

        end = _ends_at_once(block, number, results[0], result)
        if place == 49 and block.short_49th_s:
            short_49th = not lasted(result, block.short_49th_s)
            if short_49th and not block.confirmed:
                end = f"cycle {number} gave {gave(result)}"
        if place and end:
            tally.count_to(number - 1, later_void=result.void_runs)
        elif not place and not end:
            tally.short += block.successful_only and not lasted(result, _FIFTIETH_S)
            end = yield from _judge_50th(block, fiftieth, number, result, short_49th)
            if not end:
                tally.last_good_50th = number
                tally.count_to(number)

        # Void cycles add to the count, but never move the cycle at which the plan stops the test.
        over = end or (may_stop and number - tally.short >= needed)
        if not end and not (reached and place) and tally.cycles >= needed:
            reached = True
            yield Interim(tally.check(at_least=True))
        if over:  # before the rest below, so that nothing which befalls it can erase the result
            yield from tally.conclude(end)
        if place and block.discharge_and_rest_s and result.duration_s < block.discharge_and_rest_s:
            rest = Rest(block.discharge_and_rest_s - result.duration_s, case_max_c=_CASE_MAX_C, ageing=True)
            yield Cycle((rest,), number=number, redo=())
        if over:
            return


def _judge_50th(
    block: Block, fiftieth: tuple[Step, ...], number: int, result: Result, short_49th: bool
) -> Generator[Cycle | Note, Any, str | None]:
    """Repeat a short 50th cycle where the table allows. Return why the test ends, or None if it goes on."""
    if lasted(result, _FIFTIETH_S):
        return None
    account = f"cycle {number} gave {gave(result)}"
    if short_49th:  # then this cycle was itself the confirming measurement
        return f"{account} after a short cycle {number - 1}"
    if block.confirmed:
        *_, repeat = yield Cycle(fiftieth, redo=(EMPTY,))
        account += f", and its repeat {gave(repeat)}"
        if lasted(repeat, _FIFTIETH_S):
            yield Note(f"Cycling went on after {account}.")
            return None
    return account


def _ends_at_once(block: Block, number: int, charge: Result, discharge: Result) -> str | None:
    if block.strict_charge and number % BLOCK and charge.ended_by not in ("minus_dv", "time"):
        return f"the charge of cycle {number} ended on neither −ΔV nor time"
    if block.any_short_s and not lasted(discharge, block.any_short_s):
        return f"cycle {number} gave {gave(discharge)}"
    return None


def _state_rules(request: Request, block: Block, needed: int, may_stop: bool) -> None:
    request.rely_on(11, 12, 13)
    if REST_1_TO_4_H in block.fiftieth:
        request.rely_on(9)
    ending = "a 50th cycle gives under 3 h"
    if block.short_49th_s and not block.confirmed:
        ending += f", or a 49th under {format_duration(block.short_49th_s)}"
    elif block.confirmed:
        ending += " and a repeat of it does too"
    request.rule(f"Cycles 1 to 50 repeat until {ending}.")
    if block.short_49th_s and block.confirmed:
        short = format_duration(block.short_49th_s)
        request.rule(f"After a 49th cycle under {short}, a short 50th ends the test with no repeat.")
    if block.any_short_s:
        request.rule(f"Any discharge under {block.any_short_s / MINUTE_S:g} min ends the test at once.")
    if block.strict_charge:
        request.rule("A 0.5 It charge that ends on neither −ΔV nor time ends the test at once.")
    if block.discharge_and_rest_s:
        minutes = block.discharge_and_rest_s / MINUTE_S
        request.rule(f"In cycles 1 to 49 the discharge and the rest after it last {minutes:g} min together.")
        request.rule("So the length of that rest varies with the cell.")
    if block.successful_only:
        request.rule("A 50th cycle that gives under 3 h is not counted.")
    elif not request.options.literal_count:
        other = block.any_short_s or block.strict_charge or not block.confirmed
        otherwise = ", or to the last good cycle if another rule ends the test" if other else ""
        request.rule(f"The count runs to the last 50th cycle that reached 3 h{otherwise}.")
    if may_stop:
        request.rule(f"The plan stops the test once {needed} cycles count.")
