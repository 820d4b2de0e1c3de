"""What one test has to work with, and how it writes its record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from procedures.cell import Cell
from procedures.steps import Step
from procedures.test import Test
from station.clock import Clock
from station.config.limits import Limits
from station.execution.prompts import Prompts
from station.execution.sampling import Sampler
from station.hardware.bench import Hardware
from station.hardware.channel import Channel, Sample
from station.store.records import Event, RunRecord, StepRecord, TestRecord
from station.store.writer import BatchWriter


class Lease(Protocol):
    """The scheduler, as a test sees it."""

    @property
    def channel(self) -> str | None:
        """The channel that the test holds."""

    async def seat(self, cell: str) -> None:
        """Return once the cell is wired to a channel that can do the test."""

    async def seat_again(self, cell: str, complaint: str) -> bool:
        """Have the operator look at the wiring. False if nobody is there to ask."""

    async def gate(self, steps: Sequence[Step], index: int, turn: int, *, begun: bool = False) -> None:
        """Return once this step of a cycle may begin, or go on if it has `begun`. May raise `CycleVoided`."""

    async def shelve(self, cell: str, due_s: float) -> None:
        """Send the cell to the shelf, and return once it is wired again, if possible before it is due."""

    def step_away(self) -> None:
        """The test is held up, until its next `gate`."""


@dataclass(slots=True)
class ChannelStatus:
    """What a channel is doing, for display."""

    record: TestRecord
    step: StepRecord
    expected_end_s: float
    sample: Sample | None = None


@dataclass
class StationServices:
    """What all tests share."""

    clock: Clock
    writer: BatchWriter
    hardware: Hardware
    prompts: Prompts
    sampler: Sampler
    live: dict[str, ChannelStatus] = field(default_factory=dict)  # by channel
    busy: set[str] = field(default_factory=set)  # the channels that a test is looking after
    on_step: Callable[[ChannelStatus], None] = lambda live: None  # at a step's first sample, and at its end
    on_blind: Callable[["TestContext", str], None] = lambda context, cause: None  # a test waits for a sensor
    on_lateness: Callable[[str, float], None] | None = None  # a channel, and how late its sample was


class TestContext:
    def __init__(
        self,
        services: StationServices,
        run: RunRecord,
        record: TestRecord,
        test: Test,
        cell: Cell,
        ids: tuple[str, ...],
        limits: Limits,
        lease: Lease,
    ) -> None:
        self.services, self.run, self.record, self.test = services, run, record, test
        self.cell, self.ids, self.limits, self.lease = cell, ids, limits, lease
        self.clock, self.writer = services.clock, services.writer
        self.last_sample: Sample | None = None
        self.cooling_c = 0.0  # how hot an earlier step may have left the case
        self.holdup: str | None = None  # why it stands still, if the engine knows
        self.is_new = True  # no earlier test of the run has had this cell

    @property
    def channel(self) -> Channel | None:
        name = self.lease.channel
        return None if name is None else self.services.hardware.channels[name]

    @property
    def wired(self) -> Channel:
        channel = self.channel
        assert channel is not None, "only steps that have seated their cell ask for this"
        return channel

    def now_s(self) -> float:
        """From the start of the run."""
        return self.clock.now() - self.run.started_unix_s

    def event(self, kind: str, text: str) -> None:
        self.writer.add_event(
            Event(run_id=self.run.id, test_id=self.record.id, at_s=self.now_s(), kind=kind, text=text)
        )

    def deviation(self, text: str, sample: int | None = None, kind: str = "deviation") -> None:
        if text not in self.record.incidents:
            self.record.incidents = [*self.record.incidents, text]
            if sample and self.test.clause:
                self.record.readings = sorted({*self.record.readings, sample})
            self.writer.save_test(self.record)
            self.event(kind, text)
