"""Works out what a test needs of the bench: which channels, for how long, and at what temperatures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from math import inf

from procedures.cell import Cell
from procedures.outline import expected_s, longest_s, outline
from procedures.steps import DAY_S, HOUR_S, Ask, MeasureAc, Rest, Step, Store
from procedures.test import Test
from station.config.bench import Bench, Channel
from station.evaluation.time_windows import due_s, is_shelved
from station.scheduling.capability import obstacles

_CHAMBER_TRAVEL_S = 2 * HOUR_S
_LONG_S = 7 * DAY_S


@dataclass(frozen=True)
class Shelving:
    """A long rest away from the channel."""

    step: Rest | Store
    soonest_s: float  # from getting a channel until the rest begins
    after_s: float  # the longest that the test goes on after it

    @property
    def is_dated(self) -> bool:
        """Whether the cell's age fixes its end, so that waiting only shortens it."""
        return isinstance(self.step, Store) and self.step.by_age


@dataclass(frozen=True, eq=False)
class Requirements:
    """What one test needs of the bench. The cells of a run that get the same test share one."""

    cell: Cell
    channels: tuple[str, ...]  # those with the least special equipment first
    programme: Hashable | None  # equal for tests that can share a chamber; None if all at room temperature
    hold_s: float  # the longest that it keeps a channel, up to any shelving
    expected_s: float  # the same, for a good cell
    shelving: Shelving | None

    @property
    def is_long(self) -> bool:
        return self.expected_s > _LONG_S

    def storage_end_s(self, now_s: float) -> float:
        """When its storage ends, if the cell's age fixes that and it is still ahead. Otherwise infinity."""
        if self.shelving and self.shelving.is_dated:
            end_s = due_s(self.shelving.step, self.cell, now_s)
            return end_s if end_s > now_s + 1 else inf
        return inf

    def span_s(self, now_s: float) -> float:
        """The longest that it takes, with any time on the shelf."""
        shelf = self.shelving
        return self.hold_s + (due_s(shelf.step, self.cell, now_s) - now_s + shelf.after_s if shelf else 0.0)


def signature(steps: Sequence[Step]) -> Hashable:
    """Equal for cycles that keep in step through a chamber's temperatures."""
    return tuple((step.kind, step.ambient.target_c, getattr(step, "duration_s", None)) for step in steps)


def _scarcity(bench: Bench, channel: Channel) -> tuple[bool, ...]:
    reverses = channel.sink is not None and bench.rating(channel.sink).reverses
    return (channel.enclosed, channel.chamber is not None, channel.resistance is not None, reverses)


def requirements_of(bench: Bench, cell: Cell, test: Test, today: date) -> Requirements:
    shape = outline(test, cell, today)
    capable = [it for it in bench.channels.values() if not obstacles(bench, it, cell, test, today)]
    capable.sort(key=lambda channel: _scarcity(bench, channel))
    at_room = all(step.ambient.is_room for step in shape.steps)
    steps = [step for cycle in shape.cycles for step in cycle.steps]
    # A chamber may have to be cleared of idle cells, and a resistance be measured by hand.
    visits = test.cells + test.hazardous + (not at_room)
    visits += sum(isinstance(it, MeasureAc) or (isinstance(it, Ask) and not it.closing) for it in steps)
    # Each visit may wait for working hours, and so may the start of the cycle that leads to it.
    waits_s = visits * HOUR_S + 2 * visits * bench.hours.longest_closed_s
    if not at_room:
        waits_s += (len(shape.ambients_c) + 3) * _CHAMBER_TRAVEL_S
    hold_s, usual_s, shelving = shape.longest_s, shape.expected_s, None
    for index, step in enumerate(steps):
        if at_room and is_shelved(step):
            assert isinstance(step, Rest | Store)
            hold_s = sum(longest_s(before, cell, today) for before in steps[:index])
            usual_s = sum(expected_s(before, cell, today) for before in steps[:index])
            after_s = max(shape.longest_s - hold_s - longest_s(step, cell, today), 0.0) + DAY_S / 2
            timed_s = sum(before.duration_s for before in steps[:index] if isinstance(before, Rest))
            shelving = Shelving(step, timed_s, after_s)
            break
    return Requirements(
        cell=cell,
        channels=tuple(channel.name for channel in capable),
        programme=None if at_room else tuple(signature(cycle.steps) for cycle in shape.cycles),
        hold_s=hold_s + waits_s,
        expected_s=usual_s,
        shelving=shelving,
    )
