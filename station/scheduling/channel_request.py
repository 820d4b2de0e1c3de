"""Defines a test's request for a channel, and the run that the request belongs to."""

import asyncio
from dataclasses import dataclass
from math import inf

from station.scheduling.chamber_group import ChamberGroup
from station.scheduling.requirements import Requirements
from station.scheduling.reservations import Reservation


@dataclass(eq=False)
class Owner:
    """What the allocator knows of a run: its priority, and when it was last given a channel."""

    id: int
    priority: int
    served_s: float
    prewired: bool = False  # its first cells are on the first channels that will do, in the bench's order
    held: bool = False  # it may start nothing new


@dataclass(eq=False)
class ChannelRequest:
    """What one test wants of the bench and what it has been granted, from its start to its end."""

    owner: Owner
    position: int
    label: str
    cell: str  # the one of its cells that is to be wired
    requirements: Requirements
    returning: bool = False  # from the shelf or a dead channel, in the middle of its test
    due_s: float | None = None  # from the shelf
    storage_end_s: float = inf  # the storage date of this test, or of a later one of its cell
    only: str | None = None
    channel: str | None = None
    group: ChamberGroup | None = None
    entry: Reservation | None = None
    booking: Reservation | None = None
    asked_s: float = 0.0
    placed_s: float | None = None  # while it works on a channel
    placing: bool = False  # its cell is on its way to the channel
    granted: "asyncio.Future[None] | None" = None

    @property
    def name(self) -> str:
        return f"cell {self.label} of run {self.owner.id}"

    def yields_to(self, entry: Reservation, now_s: float) -> bool:
        """Whether it must keep clear of a reservation. Cells with one storage date never block each other."""
        return entry.kind != "planned" or not now_s < self.storage_end_s <= entry.storage_end_s

    def hold_s(self, now_s: float) -> float:
        """The longest that it would keep a channel from now."""
        shelving = self.requirements.shelving
        after_s = shelving.after_s if shelving else self.requirements.hold_s
        if self.due_s is not None:
            return max(self.due_s - now_s, 0.0) + after_s
        return max(self.requirements.hold_s, after_s) if self.returning else self.requirements.hold_s
