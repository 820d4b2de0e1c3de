"""Type approval: which groups a cell's table has, their tests, and how many defectives they tolerate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from procedures.build import build, of_topic
from procedures.catalogue import clause_number, clauses_of, edition_for, tests_of
from procedures.cell import Cell
from procedures.clauses.endurance import LITERAL_COUNT
from procedures.clauses.storage import TIMES_MONTHS, times_left
from procedures.edition import ApprovalTable, Clause, GroupRow, NothingToRun, Request
from procedures.options import Options
from procedures.test import ProcedureError, Test
from procedures.text_input import listed, quoted

SPARES = 1
_MOST_SAMPLES = 1000
_GROUP_A_DAYS = 14  # storage cannot begin until every sample has been through group A


@dataclass(frozen=True)
class GroupChange:
    """What supplier and purchaser agreed for one group. A group with no samples is left out."""

    samples: int | None = None
    tolerated: int | None = None
    clauses: tuple[str, ...] | None = None  # in place of the group's tests


@dataclass(frozen=True)
class Changes:
    """The changes to a type approval that supplier and purchaser agreed."""

    groups: Mapping[str, GroupChange] = field(default_factory=dict)  # by letter
    tolerated: int | None = None  # in all


@dataclass(frozen=True)
class Group:
    """One group of a type approval: its samples, its tests, and the defectives that it tolerates."""

    letter: str
    samples: int
    tolerated: int
    tests: tuple[tuple[Test, ...], ...]  # in order; the samples take each entry's variants in turn

    @property
    def is_storage(self) -> bool:
        return bool(self.tests) and all(variants[0].topic == "storage" for variants in self.tests)

    def tolerated_in(self, test: Test) -> int:
        """The defectives tolerated in one of the group's tests. Group E has none in pressure relief."""
        return 0 if test.topic == "relief" and self.letter == "E" else self.tolerated


@dataclass(frozen=True)
class Approval:
    """A whole type approval for one type of cell, with any agreed changes applied."""

    clause: str
    table: str
    groups: tuple[Group, ...]  # group A first, which takes every sample and the spare
    samples: int  # with the spare
    tolerated: int  # in all
    deviations: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()  # the agreed changes, in words for the report
    readings: tuple[int, ...] = ()  # the numbers of the interpretations that it relies on
    left_out: tuple[str, ...] = ()  # a sentence for each test that the plan names and no group runs


def approval_for(
    standard: str, cell: Cell, options: Options, today: date, changes: Changes | None = None
) -> Approval:
    """Build the type approval that the standard gives this cell."""
    edition, changes = edition_for(cell.designation, standard), changes or Changes()
    if edition.approval_clause is None:
        raise ProcedureError(
            f"{edition.name} gives no type approval.", "Use the current edition.", "standard"
        )
    if changes != Changes() and not edition.approval_negotiable:
        raise ProcedureError(
            f"{edition.name} allows agreed changes only in batch acceptance.", "Leave them out.", "changes"
        )
    if options.literal_count and not edition.approval_negotiable:
        cause = f"{edition.name} allows no agreed change to a type approval."
        raise ProcedureError(cause, "Leave it out.", "literal_count")
    table = next(table for table in edition.approval_tables if table.cover.includes(cell.designation))
    # The table settles the rates and the shares, so these options are never read here, and are refused.
    request = Request(edition, cell, replace(options, rates=None, stored=None), today, _GROUP_A_DAYS)
    planner = _Planner(request, table, _alternatives(request))
    inspections = ("marking",) if cell.designation.is_battery else ("marking", "dimensions")
    rows = (GroupRow("A", 0, 0, (*inspections, "room")), *table.groups)
    first, *others = (planner.group(row, change) for row, change in _rows_with_changes(rows, changes))
    later = tuple(group for group in others if group.samples)
    samples = sum(group.samples for group in later) + SPARES
    tolerated = planner.agreed("Defectives tolerated in all", table.tolerated, changes.tolerated, samples)
    options.refuse_unread(request.read - {"rates", "stored"}, f"the type approval of {cell.designation}")
    groups = (replace(first, samples=samples), *later)
    relied = {n for group in groups for variants in group.tests for test in variants for n in test.readings}
    return Approval(
        clause=edition.approval_clause,
        table=table.name,
        groups=groups,
        samples=samples,
        tolerated=tolerated,
        deviations=tuple(planner.deviations),
        changes=(*planner.changes, *[LITERAL_COUNT] * options.literal_count),
        left_out=(*planner.left_out, *_unused_alternatives(planner.alternatives, groups)),
        readings=tuple(sorted(relied)),
    )


def _rows_with_changes(rows: tuple[GroupRow, ...], changes: Changes) -> list[tuple[GroupRow, GroupChange]]:
    letters = [row.letter for row in rows]
    by_letter = {letter.strip().upper(): change for letter, change in changes.groups.items()}
    for letter in by_letter:
        if letter not in letters:
            cause = f"This approval has no group {quoted(letter)}."
            raise ProcedureError(cause, f"Use {listed(letters)}.", "changes")
    if by_letter.get("A", GroupChange()).samples is not None:
        raise ProcedureError("Group A takes every sample.", "Change the other groups instead.", "changes")
    return [(row, by_letter.get(row.letter, GroupChange())) for row in rows]


def _alternatives(request: Request) -> dict[str, Clause]:
    """The clauses that the plan prefers to the usual ones, by topic. The standard leaves these open."""
    chosen = {}
    for number in request.option("alternatives") or ():
        try:
            clauses = clauses_of(clause_number(number), request)
        except ProcedureError as error:
            raise ProcedureError(error.cause, error.remedy, "alternatives") from None
        for clause in clauses:
            if clause.topic not in ("cycles", "overcharge") or clause.topic in chosen:
                cause = f"Clause {clause.number} is not a choice that a type approval leaves open."
                remedy = "Name at most one endurance table and one overcharge test."
                raise ProcedureError(cause, remedy, "alternatives")
            chosen[clause.topic] = clause
    return chosen


def _unused_alternatives(alternatives: dict[str, Clause], groups: tuple[Group, ...]) -> list[str]:
    run = {variants[0].clause for group in groups for variants in group.tests}
    return [
        f"The alternative {clause.number} will not run, as no group has the test that it replaces."
        for clause in alternatives.values()
        if clause.number not in run
    ]


@dataclass
class _Planner:
    """Builds the groups of one approval, and collects its deviations and agreed changes in words."""

    request: Request
    table: ApprovalTable
    alternatives: dict[str, Clause]
    deviations: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def agreed(self, what: str, usual: int, agreed: int | None, most: int) -> int:
        if agreed is None or agreed == usual:
            return usual
        if not 0 <= agreed <= most:
            raise ProcedureError(f"{what}: {agreed} is not possible.", f"Give from 0 to {most}.", "changes")
        self.changes.append(f"{what}: {agreed} in place of {usual}.")
        return agreed

    def group(self, row: GroupRow, change: GroupChange) -> Group:
        name = f"group {row.letter}"
        samples = self.agreed(f"Samples in {name}", row.samples, change.samples, _MOST_SAMPLES)
        most = samples or _MOST_SAMPLES
        tolerated = self.agreed(f"Defectives tolerated in {name}", row.tolerated, change.tolerated, most)
        if change.samples == 0:
            self.left_out += [
                f"Clause {n} will not run, as {name} has no samples." for n in change.clauses or ()
            ]
            return Group(row.letter, 0, tolerated, ())
        if change.clauses is None:
            tests = [variants for topic in row.topics if (variants := self._tests(topic))]
        else:
            tests = self._agreed_tests(name, row, change.clauses)
        return Group(row.letter, samples, tolerated, tuple(tests))

    def _agreed_tests(self, name: str, row: GroupRow, numbers: tuple[str, ...]) -> list[tuple[Test, ...]]:
        try:
            tests = [variants for n in numbers for variants in tests_of(clause_number(n), self.request)]
        except ProcedureError as error:
            raise ProcedureError(error.cause, error.remedy, error.key or "changes") from None
        if any(variants[0].cells > 1 for variants in tests):
            cause = "A test that takes several cells at once cannot be part of a group."
            raise ProcedureError(cause, "Run it from a plan of its own.", "changes")
        usual = [clause.number for topic in row.topics if (clause := of_topic(self.request, topic))]
        agreed = [variants[0].clause or "" for variants in tests]
        if agreed != usual:
            new, old = (listed(clauses, "and") or "none" for clauses in (agreed, usual))
            self.changes.append(f"Tests of {name}: {new} in place of {old}.")
        return tests

    def _tests(self, topic: str) -> tuple[Test, ...]:
        request = self.request
        clause = self.alternatives.get(topic) or of_topic(request, topic)
        if clause is None:
            return ()
        options = request.options
        if topic == "cold":
            options = replace(options, rates=self.table.cold_rates.get(request.designation.rate or ""))
        if topic == "storage" and request.edition.max_age_months is not None:
            options = replace(options, storage_months=self._storage_shares())
        try:
            return build(clause, replace(request, options=options))
        except NothingToRun:  # a button cell without a vent
            return ()

    def _storage_shares(self) -> tuple[int, ...]:
        """The storage time of each equal share of the group.

        If the cells will be too old for a time once group A is over, that share is stored to the next time.
        """
        planned: tuple[int, ...] | None = self.request.option("storage_months")
        if planned and tuple(sorted(planned)) != TIMES_MONTHS:
            new, old = (listed([str(n) for n in times], "and") for times in (planned, TIMES_MONTHS))
            self.changes.append(f"Storage times: {new} months in place of {old}.")
            return planned
        left = times_left(self.request)
        outgrown = [months for months in TIMES_MONTHS if months not in left] if left else []
        self.deviations += [
            f"The cells were too old for storage to {months} months, so that share is stored to {left[0]}."
            for months in outgrown
        ]
        return (*left[:1] * len(outgrown), *left)
