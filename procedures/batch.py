"""Batch acceptance: the inspections of a delivery, their samples, and how each cell is judged."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

from procedures.build import build, of_topic
from procedures.catalogue import edition_for
from procedures.cell import Cell
from procedures.clauses.inspection import LEAK, bounds, has_tabs
from procedures.edition import NothingToRun, Request
from procedures.options import Bounds, Options
from procedures.sampling import sampling_plan
from procedures.sizes import IMPLAUSIBLE, volume_cm3
from procedures.steps import Field, Value
from procedures.test import ProcedureError, Test
from procedures.text_input import listed, quoted

_DENSEST_G_PER_CM3 = 11.0  # about that of lead
_MOST_V = 6.5


@dataclass(frozen=True)
class Column(Field):
    """A column of the sheet. A yes or no must be as `expected`, and a number within its bounds."""

    minimum: float | None = None
    maximum: float | None = None

    def fault(self, value: Value) -> str | None:
        if isinstance(self.expected, bool):
            return None if bool(value) == self.expected else f"{self.label}: {'yes' if value else 'no'}"
        number = round(float(value), 9)
        if self.minimum is not None and not number >= self.minimum:
            return f"{self.label}: {number:g} {self.unit}, under {self.minimum:g} {self.unit}"
        if self.maximum is not None and not number <= self.maximum:
            return f"{self.label}: {number:g} {self.unit}, over {self.maximum:g} {self.unit}"
        return None


@dataclass(frozen=True)
class Inspection:
    """Either an electrical `test`, or the `columns` of a sheet that the operator fills in."""

    key: str
    group: str
    title: str
    level: str
    aql: float
    columns: tuple[Column, ...] = ()
    test: Test | None = None
    n: int = 0  # never more than the lot
    ac: int = 0  # the most defectives with which the lot is accepted

    @property
    def re(self) -> int:
        return self.ac + 1

    def judge(self, row: Mapping[str, Value]) -> tuple[str, ...]:
        """Describe one cell's faults; a good cell has none. `row` has a value for each column, by name."""
        return tuple(fault for column in self.columns if (fault := column.fault(row[column.name])))


@dataclass(frozen=True)
class InspectionChange:
    """What supplier and purchaser agreed for one inspection. With no samples, it is left out."""

    level: str | None = None
    aql: float | None = None
    samples: int | None = None
    tolerated: int | None = None


@dataclass(frozen=True)
class Batch:
    """The batch acceptance of one lot: its inspections, each with its sample size."""

    clause: str
    lot_size: int
    inspections: tuple[Inspection, ...]
    changes: tuple[str, ...] = ()  # the agreed changes, in words for the report
    notes: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        return max(inspection.n for inspection in self.inspections)

    def counts_under(self, failed_keys: Iterable[str]) -> Inspection | None:
        """A cell with several faults counts once: under the lowest AQL, and then the first in the table."""
        failed = set(failed_keys)
        return min((i for i in self.inspections if i.key in failed), key=lambda i: i.aql, default=None)


def batch_for(
    standard: str,
    cell: Cell,
    lot_size: int,
    options: Options,
    today: date,
    changes: Mapping[str, InspectionChange] | None = None,
) -> Batch:
    """Build the batch acceptance for a lot. `changes` holds the agreed changes, by inspection key."""
    edition, changes = edition_for(cell.designation, standard), changes or {}
    if edition.batch_clause is None:
        raise ProcedureError(
            f"{edition.name} gives no batch acceptance.", "Use the current edition.", "standard"
        )
    if cell.designation.is_battery:
        raise ProcedureError(
            f"Batch acceptance is for single cells, and {cell.designation} is a battery.",
            f"Use type approval ({edition.approval_clause}), or name single tests.",
        )
    request = Request(edition, cell, options, today)
    notes: list[str] = []
    usual = [*_manual_inspections(request, notes), *_electrical_inspections(request)]
    options.refuse_unread(request.read - {"rates"}, f"the batch acceptance of {cell.designation}")
    keys = [inspection.key for inspection in usual]
    for key in changes:
        if key not in keys:
            raise ProcedureError(
                f"This batch has no inspection {quoted(key)}.", f"Use {listed(keys)}.", "changes"
            )
    inspections, agreed = [], []
    for inspection in usual:
        by_table = _sampled(inspection, lot_size, InspectionChange())
        chosen = _sampled(inspection, lot_size, changes.get(inspection.key, InspectionChange()))
        if chosen != by_table:
            agreed.append(f"{inspection.title}: {_terms(chosen)}, in place of {_terms(by_table)}.")
        if chosen.n:
            inspections.append(chosen)
    if not inspections:
        raise ProcedureError("The changes leave nothing to inspect.", "Keep an inspection.", "changes")
    return Batch(edition.batch_clause, lot_size, tuple(inspections), tuple(agreed), tuple(notes))


def _terms(inspection: Inspection) -> str:
    if not inspection.n:
        return "left out"
    return (
        f"{inspection.n} samples with {inspection.ac} tolerated ({inspection.level}, AQL {inspection.aql:g})"
    )


def _sampled(inspection: Inspection, lot_size: int, change: InspectionChange) -> Inspection:
    level = (change.level or inspection.level).strip().upper()
    aql = inspection.aql if change.aql is None else change.aql
    _, n, ac = sampling_plan(lot_size, level, aql)
    n = min(lot_size, n if change.samples is None else change.samples)
    ac = ac if change.tolerated is None else change.tolerated
    if n < 0 or ac < 0 or 0 < n <= ac:
        raise ProcedureError(
            f"{inspection.title}: {n} samples with {ac} defectives tolerated could reject no lot.",
            "Tolerate fewer defectives than there are samples.",
            "changes",
        )
    return replace(inspection, level=level, aql=aql, n=n, ac=ac)


def _agreed_number(request: Request, option: str, name: str, label: str, unit: str) -> Column | None:
    agreed: Bounds | None = request.option(option)
    given = [bound for bound in agreed or () if bound is not None]
    if not agreed or not given:
        return None
    if given != sorted(given) or given[0] <= 0:
        raise ProcedureError("These bounds are not possible.", "Give the lower first, above zero.", option)
    return Column(name, label, round(sum(given) / len(given), 6), unit, *agreed)


def _manual_inspections(request: Request, notes: list[str]) -> list[Inspection]:
    tabs = has_tabs(request)
    sizes = bounds(request)
    notes += [size.unchecked for size in sizes if size.minimum_unknown]
    dimensions = tuple(Column(**vars(s.field), minimum=s.minimum_mm, maximum=s.maximum_mm) for s in sizes)
    weight = _agreed_number(request, "weight_g", "weight", "Weight", "g")
    voltage = _agreed_number(request, "open_circuit_v", "voltage", "Open-circuit voltage", "V")
    if weight is None:
        notes.append("The plan gives no bounds for the weight, so the operator judges it.")
        weight = Column("weight", f"The weight is {request.edition.batch_weight}", True)
    else:
        solid_g = _DENSEST_G_PER_CM3 * volume_cm3(request.designation)
        at_most_g = (
            IMPLAUSIBLE * weight.maximum
            if weight.maximum
            else max(solid_g, IMPLAUSIBLE * float(weight.expected))
        )
        weight = replace(
            weight, above=round((weight.minimum or 0.0) / IMPLAUSIBLE, 6), at_most=round(at_most_g, 6)
        )
    if voltage is None:
        notes.append("The plan gives no bounds for the open-circuit voltage, so only polarity is judged.")
        voltage = Column("voltage", "Open-circuit voltage", 1.3, "V", minimum=0.001)
    voltage = replace(voltage, above=-_MOST_V, at_most=_MOST_V)  # a reversed cell is a fault, not a slip
    damage = Column("damage", "The cell is damaged", False)
    corrosion = Column("corrosion", "The case or a terminal is corroded", False)
    tabs_right = Column("tabs", "The tabs are as agreed in number, position and fixing", True)
    marked = Column("marking", "The marking is complete and durable", True)
    inspections = [
        Inspection("damage", "A", "Mechanical damage", "II", 4.0, (damage,)),
        Inspection("corrosion", "A", "Corrosion", "II", 4.0, (corrosion,)),
        Inspection("tabs", "A", "Tabs", "S-3", 1.0, (tabs_right,)),
        Inspection("leak", "A", "Liquid electrolyte", "II", 0.65, (Column(LEAK.name, LEAK.label, False),)),
        Inspection("dimensions", "B", "Dimensions", "S-3", 1.0, dimensions),
        Inspection("weight", "B", "Weight", "S-3", 1.0, (weight,)),
        Inspection("marking", "B", "Marking", "S-3", 1.0, (marked,)),
        Inspection("voltage", "C", "Open-circuit voltage and polarity", "II", 0.65, (voltage,)),
    ]
    needless = {True: "marking", False: "tabs", None: ""}[tabs]
    return [inspection for inspection in inspections if inspection.key != needless]


def _electrical_inspections(request: Request) -> list[Inspection]:
    high_it = request.edition.batch_high_rate_it.get(request.designation.effective_rate or "", 1.0)
    inspections = []
    for key, topic, rate_it in (
        ("capacity", "room", 0.2),
        ("high_rate", "room", high_it),
        ("efficiency", "efficiency", None),
    ):
        if (clause := of_topic(request, topic)) is None:
            continue
        rates = None if rate_it is None else (rate_it,)
        try:
            (test,) = build(clause, replace(request, options=replace(request.options, rates=rates)))
        except NothingToRun:  # L cells have no high rate
            continue
        title = test.title if rate_it is None else f"{test.title}, {rate_it} It"
        inspections.append(Inspection(key, "C", title, "S-3", 1.0, test=replace(test, title=title)))
    return inspections
