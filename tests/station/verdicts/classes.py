"""Every clause, for every class of cell that the tables tell apart."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

from procedures.catalogue import STANDARDS, Options, select, standard_for, survey
from procedures.cell import Cell
from procedures.designation import parse_designation
from procedures.outline import outline
from procedures.test import ProcedureError
from tests.station.harness import TODAY

# Each choice that changes what a cell goes through, as a plan writes it.
CHOICES = {
    "": Options(),
    'discharge = "B"': Options(discharge="B"),
    'minus_dv = "10 mV"': Options(minus_dv_v=0.01),
    "conditioning = true": Options(conditioning=True),
}
_RATE_FREE = ("marking", "dimensions", "charge")
_SIZES = {"R": (" 23/43", "6"), "F": (" 18/07/49",), "B": (" 116/054",)}
_OPTIONS = ("", "T", "U", "S", "R", "F", "I", "TR", "RF")


@dataclass(frozen=True)
class Case:
    standard: str
    marking: str
    clause: str
    choice: str = ""
    rated_ah: float = 2.0

    def __str__(self):
        return " ".join(
            [self.standard, self.marking, f"{self.rated_ah:g}Ah", self.clause, *self.choice.split()[:1]]
        )

    @property
    def cell(self):
        return Cell(parse_designation(self.marking), self.rated_ah, TODAY)

    @property
    def variants(self):
        (variants,) = select(self.standard, self.cell, self.clause, CHOICES[self.choice], TODAY)
        return variants


def cases_of(standard, marking, rated_ah=2.0):
    for clause, _ in survey(standard, Cell(parse_designation(marking), rated_ah, TODAY), TODAY):
        for choice in CHOICES:
            case = Case(standard, marking, clause.number, choice, rated_ah)
            with suppress(ProcedureError):
                if case.variants:
                    yield case


def _markings():
    for letters, count, chemistry, shape, rate in product(_OPTIONS, ("", "4"), "HK", _SIZES, ("", *"LMJHX")):
        for size, standard in product(_SIZES[shape], STANDARDS):
            marking = f"{count}{chemistry}{shape}{rate}{letters}{size}"
            with suppress(ProcedureError):
                yield standard_for(parse_designation(marking), standard), marking


@cache
def every_case():
    """One for each shape and rate letter, and one more wherever an option changes a step or a limit."""
    found = {}
    extra = [("IEC 61951-2", "HR03", 0.75), ("IEC 61951-2", "HR03", 0.8), ("IEC 61951-2", "HR6", 2.1)]
    for standard, marking, *rated_ah in (*_markings(), *extra):
        for case in cases_of(standard, marking, *rated_ah):
            cell, asked = case.cell, []
            for test in case.variants:
                seen = outline(test, cell, TODAY)
                asked.append((seen.steps, tuple(replace(check, value=0) for check in seen.checks)))
            kind = cell.designation
            rate = None if kind.is_battery or case.variants[0].topic in _RATE_FREE else kind.effective_rate
            found.setdefault((standard, case.clause, kind.shape, kind.is_battery, rate, *asked), case)
    return tuple(found.values())
