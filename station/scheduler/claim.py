"""A test's hold on the bench, and the run on whose behalf it competes."""

import asyncio
from dataclasses import dataclass

from station.scheduler.cohort import Cohort
from station.scheduler.diary import Entry
from station.scheduler.needs import Needs


@dataclass(eq=False)
class Owner:
    """A run, as it competes for the bench."""

    id: int
    priority: int
    served_s: float
    prewired: bool = False  # its first cells are on the first channels that will do, in the bench's order
    held: bool = False  # it may start nothing new


@dataclass(eq=False)
class Claim:
    """From a test's first request to its end."""

    owner: Owner
    position: int
    label: str
    cell: str  # the one of its cells that is to be wired
    needs: Needs
    returning: bool = False  # from the shelf or a dead channel, in the middle of its test
    due_s: float | None = None  # from the shelf
    only: str | None = None
    channel: str | None = None
    cohort: Cohort | None = None
    entry: Entry | None = None
    booking: Entry | None = None
    asked_s: float = 0.0
    seated_s: float | None = None  # while it works on a channel
    placing: bool = False  # its cell is on its way to the channel
    granted: "asyncio.Future[None] | None" = None

    @property
    def name(self) -> str:
        return f"cell {self.label} of run {self.owner.id}"

    def hold_s(self, now_s: float) -> float:
        """The longest that it would keep a channel from now."""
        shelving = self.needs.shelving
        after_s = shelving.after_s if shelving else self.needs.hold_s
        if self.due_s is not None:
            return max(self.due_s - now_s, 0.0) + after_s
        return max(self.needs.hold_s, after_s) if self.returning else self.needs.hold_s
