"""Turns a clause of an edition into tests for one cell."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from procedures.clauses.hazardous import look_after_short, look_for_burst
from procedures.clauses.inspection import look_for_leaks
from procedures.edition import Clause, Request, Variant, no_rate_letter
from procedures.outline import walk_worn
from procedures.steps import Check, Cycle, Discharge, Procedure, Rest
from procedures.tables import columns_of
from procedures.test import Test, no_questions

_INSPECTIONS = ("marking", "dimensions")
_HAZARDOUS = ("relief", "surface")
# These topics' procedures ask their own closing questions. Every other test ends with a look for leaks.
_OWN_CLOSING = {"relief": look_for_burst, "surface": look_after_short} | dict.fromkeys(
    _INSPECTIONS, no_questions
)


def fitting(clauses: Iterable[Clause], request: Request) -> list[Clause]:
    """Of these clauses, those that apply to the cell: the highest ranked of each topic."""
    best: dict[str, Clause] = {}
    for clause in clauses:
        covered = clause.cover.includes(request.designation)
        if covered is None:
            raise no_rate_letter(request.designation, f"whether clause {clause.number} applies")
        if covered and (clause.topic not in best or clause.rank > best[clause.topic].rank):
            best[clause.topic] = clause
    return list(best.values())


def of_topic(request: Request, topic: str) -> Clause | None:
    """The clause that the cell gets by default for a topic, such as "cold", if it has one."""
    clauses = (c for c in request.edition.clauses if c.topic == topic and not c.optional)
    return next(iter(fitting(clauses, request)), None)


def build(clause: Clause, request: Request) -> tuple[Test, ...]:
    """A test for each variant of the clause. `request` records the options read and the rates run."""
    variants = clause.variants(request)
    # Each test has its own interpretations and rules; the options read are shared by all of them.
    return tuple(_test(clause, replace(request, interpretations=set(), rules={}), v) for v in variants)


def _procedure(clause: Clause, request: Request, variant: Variant) -> Procedure:
    yield from clause.procedure(request, **variant.arguments)
    if clause.topic not in _OWN_CLOSING:
        yield from look_for_leaks()


def _test(clause: Clause, request: Request, variant: Variant) -> Test:
    edition = request.edition
    draft = Test(
        title=f"{clause.title} {variant.label}".strip(),
        procedure=partial(_procedure, clause, request, variant),
        clause=clause.number,
        current_clause=clause.current_number,
        tolerances=edition.tolerances,
        hazardous=clause.topic in _HAZARDOUS,
        max_age_months=None if clause.topic in _INSPECTIONS else edition.max_age_months,
        topic=clause.topic,
        closing=_OWN_CLOSING.get(clause.topic, look_for_leaks),
        left_out=variant.left_out,
    )
    # One run with made-up results raises any refusal now, and shows what the test relies on.
    items = list(walk_worn(draft, request.cell))
    cycles = [item for item in items if isinstance(item, Cycle)]
    counts_cycles = any(isinstance(item, Check) and item.unit == "cycles" for item in items)
    _note_why_it_applies(clause, request)
    if clause.topic not in _INSPECTIONS:
        request.rely_on(15, 16)
    for step in (step for cycle in cycles for step in cycle.steps):
        if isinstance(step, Rest) and step.longest_s is not None:
            request.rely_on(9)
        if counts_cycles and isinstance(step, Discharge) and step.until_v is None:
            request.rely_on(14)
    return replace(
        draft,
        readings=tuple(sorted(request.interpretations)),
        rules=tuple(request.rules),
        cells=1 + max((cycle.member for cycle in cycles), default=0),
        open_ended=counts_cycles and not request.options.stop_at_requirement,
    )


def _note_why_it_applies(clause: Clause, request: Request) -> None:
    """Record the interpretations that decide whether this clause applies to the cell."""
    designation = request.designation
    columns = clause.cover.columns_for(designation)
    if isinstance(columns, str):
        request.use_column(all(column in columns.split() for column in columns_of(designation)))
    if designation.shape == "cylindrical":
        if clause.cover.primary_size is not None or clause.topic == "dimensions":
            request.rely_on(2)
        if clause.topic == "overcharge" and (designation.options & set("TUR") or designation.rate == "J"):
            request.rely_on(4)
