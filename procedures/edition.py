"""The parts that make up an edition of a standard, and the request that a clause's procedure receives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from typing import Any, TypeVar

from procedures.cell import Cell
from procedures.designation import Designation, rate_letters
from procedures.options import Options
from procedures.sizes import OlderSizes
from procedures.steps import Procedure
from procedures.stored_format import is_format_1
from procedures.tables import Cover, Table, columns_of, in_column
from procedures.test import ProcedureError, Tolerances
from procedures.text_input import listed

T = TypeVar("T")


class NothingToRun(ProcedureError):
    """The options leave this test out. That is an error only if they leave no other."""


def no_rate_letter(designation: Designation, what: str) -> ProcedureError:
    letters = listed(list(rate_letters(designation.chemistry, designation.shape)))
    return ProcedureError(
        f"{designation} has no rate letter, and {what} depends on it.",
        f"Put the maker's letter ({letters}) after {designation.family} in the designation.",
    )


@dataclass
class Request:
    """What a clause's procedure is given: the edition, the cell and the plan's options.

    It records which options, interpretations and rules the procedure uses, for errors and for the report.
    """

    edition: "Edition"
    cell: Cell
    options: Options
    today: date
    days_to_storage: int = 2  # allowed for what comes before a storage: by default, its own charge
    read: set[str] = field(default_factory=set)
    interpretations: set[int] = field(default_factory=set)
    rules: dict[str, None] = field(default_factory=dict)
    rates_run: set[float] = field(default_factory=set)
    format_1: bool = field(default_factory=is_format_1)  # kept, as the procedure runs long after it is read

    @property
    def designation(self) -> Designation:
        return self.cell.designation

    def option(self, name: str) -> Any:
        """The value of one of the plan's options, which is thereby marked as used."""
        self.read.add(name)
        return getattr(self.options, name)

    def rely_on(self, *numbers: int) -> None:
        """Record interpretations that the report must name, by their numbers in `interpretations.py`."""
        self.interpretations.update(numbers)

    def rule(self, text: str) -> None:
        """Record a rule that the steps alone do not show, for `station explain`."""
        self.rules[text] = None

    def use_column(self, named: bool) -> None:
        """Record the interpretations behind the choice of a column. `named` is whether the table lists it."""
        if self.designation.rate is None:
            self.rely_on(1)
        if not named or self.designation.options & set("RFI"):
            self.rely_on(3)

    def look_up(self, table: Table[T], narrow: Callable[[T], T] = lambda entry: entry) -> T:
        """The table's entry for this cell, filtered by `narrow`.

        For a cell with no rate letter, every letter that it might have must give the same entry.
        """
        part = table.part_for(self.designation)
        if not isinstance(part, dict):
            return narrow(part)
        found = [hit for column in columns_of(self.designation) if (hit := in_column(part, column))]
        entries = {narrow(entry) for entry, _ in found}
        if len(entries) > 1:
            raise no_rate_letter(self.designation, "this test")
        self.use_column(all(named for _, named in found))
        return entries.pop()


@dataclass(frozen=True)
class Variant:
    """One form of a test, such as a storage time, with the extra arguments of its procedure.

    A plan's cells are shared among the variants in turn.
    """

    label: str = ""
    arguments: Mapping[str, object] = field(default_factory=dict)
    left_out: tuple[
        str, ...
    ] = ()  # a sentence for each of the clause's variants that the cell cannot be given


@dataclass(frozen=True)
class Clause:
    """One test clause of an edition: which cells it covers, and its procedure."""

    number: str
    topic: str  # a cell gets one clause of each topic
    title: str
    cover: Cover
    procedure: Callable[..., Procedure]  # takes the Request, and a variant's arguments
    _: KW_ONLY
    rank: int = 0  # of the clauses of a topic that cover a cell, it gets the highest
    optional: bool = False  # run only when a plan names it
    variants: Callable[[Request], Sequence[Variant]] = lambda request: (Variant(),)
    current_number: str | None = None  # where `number` is from an earlier edition


@dataclass(frozen=True)
class GroupRow:
    """One group in a type approval table: its samples, the defectives tolerated, and its tests' topics."""

    letter: str
    samples: int
    tolerated: int
    topics: tuple[str, ...]


@dataclass(frozen=True)
class ApprovalTable:
    """A standard's type approval table. Group A takes every sample, so it is not among `groups`."""

    name: str
    cover: Cover
    groups: tuple[GroupRow, ...]
    tolerated: int
    cold_rates: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # fewer, for some rate letters


@dataclass(frozen=True, kw_only=True)
class Edition:
    """One edition of a standard: its clauses, tolerances, and approval and batch tables."""

    name: str
    title: str
    spellings: str  # a pattern for the name's digits and letters alone, in upper case and without "IEC"
    objection: Callable[[Designation], str | None]  # why the edition is not for a cell
    clauses: tuple[Clause, ...]
    no_test: Mapping[str, str] = field(default_factory=dict)  # clauses with nothing to run, and why
    tolerances: Tolerances = field(default_factory=Tolerances)
    charge_humidity_pct: tuple[float, float] | None = None
    max_age_months: int | None = None
    approval_clause: str | None = None
    approval_tables: tuple[ApprovalTable, ...] = ()  # the first that covers a cell is its table
    approval_negotiable: bool = True
    batch_clause: str | None = None
    batch_high_rate_it: Mapping[str, float] = field(default_factory=dict)  # by rate letter; otherwise 1.0
    batch_weight: str = "as agreed"
    older_sizes: OlderSizes | None = None  # where its size table is not the current one
    current: "Edition | None" = None  # where this one gives only some clauses, under their old numbers
