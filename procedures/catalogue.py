"""From a standard's name, a cell and a clause number to the tests that they mean."""

import math
import re
from dataclasses import replace
from datetime import date
from typing import Literal

from procedures.build import build, fitting
from procedures.cell import Cell
from procedures.clauses.charging import CAPACITY
from procedures.designation import Designation
from procedures.edition import Clause, Edition, NothingToRun, Request, no_rate_letter
from procedures.editions import EDITIONS
from procedures.options import Options as Options
from procedures.plain_names import CAPACITY_NAME
from procedures.quantity import format_rate
from procedures.test import ProcedureError, Test
from procedures.text_input import listed, quoted, tidy

STANDARDS = tuple(edition.name for edition in EDITIONS)
CAPACITY_CLAUSE = "capacity"  # stands for the lowest rate of the discharge at 20 °C, in any standard


def edition_named(name: str) -> Edition:
    """The edition that a name means, however it is spelled."""
    letters = re.sub(r"[^0-9A-Z]", "", tidy(name, "standard's name").upper()).removeprefix("IEC")
    for edition in EDITIONS:
        if re.fullmatch(edition.spellings, letters):
            return edition
    raise ProcedureError(
        f"The standard {quoted(name)} is not known.", f"Use {listed(STANDARDS)}.", "standard"
    )


def edition_for(designation: Designation, name: str | None = None) -> Edition:
    """The named edition, or the cell's default one. An edition that does not cover the cell is refused."""
    default = next(edition for edition in EDITIONS if not edition.objection(designation))
    edition = default if name is None else edition_named(name)
    if objection := edition.objection(designation):
        raise ProcedureError(
            f"{edition.name} {objection}, so it does not cover {designation}.",
            f"Use {default.name}.",
            "standard",
        )
    return edition


def standard_for(designation: Designation, name: str | None = None) -> str:
    """The canonical name of the standard asked for, or of the one that follows from the designation."""
    return edition_for(designation, name).name


def edition_of(standard: str) -> str:
    """The full title, for reports."""
    return edition_named(standard).title


def clause_number(text: str) -> str:
    """A clause as typed ("7,3,2", "Clause 7.4.", "4.4.1 table 5A"), as the editions write it."""
    line = re.sub(r"^(?:(?:sub)?clause|§) ?", "", tidy(text, "clause").lower())
    line = re.sub(r"(?<=[0-9]) ?[.,] ?(?=[0-9])", ".", line).rstrip(".")
    if table := re.fullmatch(r"(?:4\.4\.1[ ,/(-]*)?(?:table ?)?5 ?([ab])\)?", line):
        return f"4.4.1 Table 5{table[1]}"
    return line


def scheme_of(standard: str, clause: str) -> Literal["approval", "batch"] | None:
    """Whether the clause means a whole type approval or batch acceptance in this standard."""
    edition, number = edition_named(standard), clause_number(clause)
    if number == edition.approval_clause:
        return "approval"
    return "batch" if number == edition.batch_clause else None


def select(standard: str, cell: Cell, clause: str, options: Options, today: date) -> list[tuple[Test, ...]]:
    """The tests of a clause, in order. Each entry holds the variants that the cells take in turn."""
    request = Request(edition_for(cell.designation, standard), cell, options, today)
    number = clause_number(clause)
    if number == CAPACITY_CLAUSE:
        return [_capacity(request)]
    tests = tests_of(number, request)
    options.refuse_unread(request.read, f"clause {number} for {cell.designation}")
    return tests


def _capacity(request: Request) -> tuple[Test, ...]:
    edition, options = request.edition, request.options
    clause = next((each for each in edition.clauses if each.topic == "room"), None)
    if clause is None:
        raise _no_such_clause(CAPACITY_CLAUSE, request)
    if options.rates not in (None, (CAPACITY.rate_it,)):
        cause = f"The capacity test has one rate, {format_rate(CAPACITY.rate_it)}."
        raise ProcedureError(cause, f"Leave the rate out, or use clause {clause.number}.", "rates")
    options = replace(options, rates=(CAPACITY.rate_it,))
    (variants,) = select(edition.name, request.cell, clause.number, options, request.today)
    return tuple(replace(test, title=CAPACITY_NAME[0]) for test in variants)


def tests_of(number: str, request: Request) -> list[tuple[Test, ...]]:
    """As `select`, but leaves it to the caller to refuse the options that nothing read."""
    tests, left_out = [], []
    for clause in clauses_of(number, request):
        try:
            tests.append(build(clause, request))
        except NothingToRun as error:
            left_out.append(error)
    for rate_it in (request.options.rates or ()) if "rates" in request.read else ():
        if not any(math.isclose(rate_it, run) for run in request.rates_run):
            raise _no_such_rate(number, request, rate_it)
    if not tests:
        raise left_out[0]
    # One cell runs them all, so what wears it out or destroys it must come last.
    return sorted(tests, key=lambda variants: (variants[0].hazardous, variants[0].topic == "cycles"))


def clauses_of(number: str, request: Request) -> list[Clause]:
    """The clauses that a number means for this cell, as 7.5 means 7.5.1.4 and 7.5.2.2 for an HR6."""
    edition, designation = request.edition, request.designation
    named = [c for c in edition.clauses if number == c.number]
    named = named or [c for c in edition.clauses if number == c.topic and number in ("marking", "dimensions")]
    named = named or [c for c in edition.clauses if c.number.startswith(f"{number}.")]
    if not named:
        raise _no_such_clause(number, request)
    if ordinary := [clause for clause in named if not clause.optional]:
        chosen = fitting(ordinary, request)
    else:
        chosen = [clause for clause in named if fitting([clause], request)]
        if len(chosen) > 1:
            raise ProcedureError(
                f"Clause {number} offers {designation} a choice.", f"Name one: {_titles(chosen)}."
            )
    if chosen:
        return chosen
    topics = {clause.topic for clause in named}
    covers = "; ".join(f"{clause.number} is for {clause.cover}" for clause in named)
    instead = [clause for clause in _covering(request) if clause.topic in topics]
    raise ProcedureError(
        f"Clause {number} of {edition.name} does not apply to {designation}: {covers}.",
        f"Use {_titles(instead)}." if instead else f"It has no such test. {_list_of_clauses(request)}",
    )


def _covering(request: Request) -> list[Clause]:
    return [clause for clause in request.edition.clauses if clause.cover.includes(request.designation)]


def _titles(clauses: list[Clause]) -> str:
    return listed([f"{clause.number} ({clause.title})" for clause in clauses])


def _list_of_clauses(request: Request) -> str:
    numbers = [clause.number for clause in _covering(request)]
    return f"The clauses for {request.designation} are {listed(numbers, 'and')}." if numbers else ""


def _no_such_clause(number: str, request: Request) -> ProcedureError:
    edition = request.edition
    if edition.current:
        return ProcedureError(
            f"{edition.name} gives no figures for clause {quoted(number)}.",
            f"Use the current edition, {edition.current.name}, with its numbers. {_list_of_clauses(request)}",
        )
    schemes = {edition.approval_clause: "a whole type approval", edition.batch_clause: "a batch acceptance"}
    if number in schemes:
        return ProcedureError(f"Clause {number} is {schemes[number]}.", "Give it a plan of its own.")
    if edition.approval_clause and edition.approval_clause.startswith(f"{number}."):
        remedy = f"Use {listed([f'{clause} for {what}' for clause, what in schemes.items()])}."
        return ProcedureError(f"Clause {number} of {edition.name} holds two schemes.", remedy)
    if reason := edition.no_test.get(number):
        return ProcedureError(
            f"Clause {number} of {edition.name} has no test: {reason}.", _list_of_clauses(request)
        )
    above = [clause for clause in _covering(request) if number.startswith(f"{clause.number}.")]
    return ProcedureError(
        f"{edition.name} has no test with the number {quoted(number)}.",
        f"Use {_titles(above)}." if above else _list_of_clauses(request),
    )


def _no_such_rate(number: str, request: Request, rate_it: float) -> ProcedureError:
    every = Request(request.edition, request.cell, replace(request.options, rates=None), request.today)
    tests_of(number, every)
    return ProcedureError(
        f"In clause {number}, {request.designation} has no discharge at {format_rate(rate_it)}.",
        f"Use {listed([format_rate(rate) for rate in sorted(every.rates_run)])}, or leave the rate out.",
        "rates",
    )


def survey(standard: str, cell: Cell, today: date) -> list[tuple[Clause, ProcedureError | str | None]]:
    """List each clause that may cover the cell, with its status.

    The status is None if the cell gets it, "optional" if a plan can choose it instead of another, or the
    error that says why it cannot run.
    """
    edition = edition_for(cell.designation, standard)
    request = Request(edition, replace(cell, manufactured=cell.manufactured or today), Options(), today)
    usual = fitting((clause for clause in _covering(request) if not clause.optional), request)
    found: list[tuple[Clause, ProcedureError | str | None]] = []
    for clause in edition.clauses:
        covered = clause.cover.includes(cell.designation)
        if covered is None and not clause.optional:
            found.append((clause, no_rate_letter(cell.designation, "this test")))
        elif covered:
            try:
                build(clause, request)
                found.append((clause, None if clause in usual else "optional"))
            except ProcedureError as error:
                found.append((clause, "optional" if error.key == "minus_dv_v" else error))
    return found
