"""A validated plan: its cells, its tests and its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

from procedures.approval import Approval
from procedures.batch import Batch
from procedures.cell import Cell
from procedures.test import Test
from sim.faults import Fault
from sim.spec import CellSpec
from station.config.limits import Limits
from station.config.source import Source


@dataclass(frozen=True)
class Outage:
    """A time in a dry run during which the station's computer is down."""

    at_s: float
    duration_s: float
    outputs_stay_on: bool = False  # a power cut or a sleep, in which the guardian cannot act either


@dataclass(frozen=True)
class Simulate:
    """The plan's [simulate] table, which only the simulator reads."""

    default: CellSpec
    seed: int = 1
    cells: Mapping[str, CellSpec] = field(default_factory=dict)
    room_c: float = 20.0
    humidity_pct: float = 60.0
    faults: tuple[Fault, ...] = ()
    outages: tuple[Outage, ...] = ()
    disk_full_at_s: float | None = None
    # What the simulated operator enters for a cell, by field name, where it is not what a good cell gives.
    answers: Mapping[str, Mapping[str, bool | float | str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """What a run is to do: which cells get which tests, or which approval or batch acceptance."""

    source: Source
    today: date  # the day on which the run starts, which settles ages and storage times
    standard: str
    cell: Cell
    ids: tuple[str, ...]
    simulate: Simulate
    # In order. Each entry's variants (storage times, bump axes) are taken by the cells in turn.
    tests: tuple[tuple[Test, ...], ...] = ()
    approval: Approval | None = None
    batch: Batch | None = None
    deal_seed: int | None = None
    title: str = ""
    customer: str = ""
    report_number: str = ""
    operator: str = ""
    lot: str = ""
    priority: int = 0
    limits: Limits = field(default_factory=Limits)

    def all_tests(self) -> tuple[Test, ...]:
        """Every test that a cell may get: those listed, or those of the approval or the batch."""
        entries = [v for group in self.approval.groups for v in group.tests] if self.approval else self.tests
        tests = [test for variants in entries for test in variants]
        tests += [each.test for each in self.batch.inspections if each.test] if self.batch else []
        return tuple(dict.fromkeys(tests))
