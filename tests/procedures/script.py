"""Drives a procedure with scripted results."""

from dataclasses import dataclass, field, replace
from datetime import date

from procedures.catalogue import Options, select, standard_for
from procedures.cell import Cell
from procedures.designation import parse_designation
from procedures.outline import nominal_result
from procedures.steps import Ask, Charge, Check, Conclusion, Cycle, Discharge, Note, Rest, Short
from procedures.test import verdict_of

TODAY = date(2026, 3, 1)
OLD = "IEC 60285"


def cell_of(marking, ah=2.0, made=TODAY):
    return Cell(parse_designation(marking, 8.4 if marking == "006P" else None), ah, made)


def chosen(marking, clause, standard=None, ah=2.0, made=TODAY, **options):
    cell = cell_of(marking, ah, made)
    return select(standard_for(cell.designation, standard), cell, clause, Options(**options), TODAY)


@dataclass
class Run:
    cycles: list = field(default_factory=list)
    said: list = field(default_factory=list)
    cycles_before: list = field(default_factory=list)  # for each thing said
    checks = property(lambda self: [item for item in self.said if isinstance(item, Check)])
    notes = property(lambda self: " ".join(item.text for item in self.said if isinstance(item, Note)))
    verdict = property(lambda self: verdict_of(self.said))

    def text(self, number=None):
        """Steps in shorthand: C or D, It, minutes and volts; R and minutes; @ and °C."""
        steps = (s for c in self.cycles if number is None or c.number == number for s in c.steps)
        return " ".join(_short(step) for step in steps if isinstance(step, Charge | Discharge | Rest))


def _short(step):
    time = f"{step.duration_s / 60:g}" if step.duration_s else ""
    if isinstance(step, Rest):
        text = f"R{time}" + (f"-{step.longest_s / 60:g}" if step.longest_s else "")
    else:
        text = f"{step.kind[0].upper()}{step.rate_it:g}" + (f"x{time}" if time else "")
        text += "" if step.until_v is None else f">{step.until_v:g}"
    return text + ("" if step.ambient.is_room else f"@{step.ambient.target_c:g}")


def drive(test, lasts=lambda cycle: None, answers=None, rise_k=30.0, void=None):
    """`lasts` gives a cycle's measured discharge in seconds, or None for a good cell's.

    `void` gives, by cycle number, the void attempts that were run in full.
    """
    cell, run, procedure, reply = cell_of("HR6"), Run(), test.procedure(), None
    while True:
        try:
            item = procedure.send(reply)
        except StopIteration:
            return run
        if isinstance(item, Conclusion):
            run.said.append(item)
            run.cycles_before.append(len(run.cycles))
            reply = None
            continue
        cycle = item if isinstance(item, Cycle) else Cycle((item,))
        run.cycles.append(cycle)
        results = []
        for step in cycle.steps:
            result = replace(nominal_result(step, cell, TODAY), void_runs=(void or {}).get(cycle.number, 0))
            if isinstance(step, Discharge) and step.measured and (seconds := lasts(cycle)) is not None:
                result = replace(result, duration_s=seconds, capacity_ah=result.end_a * seconds / 3600)
            if isinstance(step, Ask):
                result = replace(result, answers={**result.answers, **(answers or {})})
            results.append(replace(result, rise_k=rise_k) if isinstance(step, Short) else result)
        reply = results if item is cycle else results[0]


def run(
    marking,
    clause,
    standard=None,
    *,
    lasts=lambda cycle: None,
    answers=None,
    rise_k=30.0,
    void=None,
    **options,
):
    ((test, *_),) = chosen(marking, clause, standard, **options)
    return drive(test, lasts, answers, rise_k, void)
