"""Keeps the timetable of when each channel is, or may be, in use."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal

from procedures.steps import HOUR_S

# A `strict` return from the shelf has a window; a `dated` one is only a deviation if it is late.
# A `planned` one is for a test that has not begun, of a cell that has a storage date to keep.
Kind = Literal["held", "strict", "dated", "planned", "queued"]
BOOKED: tuple[Kind, ...] = ("strict", "dated", "planned")


@dataclass(eq=False)
class Reservation:
    """A stretch of time for which some channels are in use or kept free."""

    kind: Kind
    channels: tuple[str, ...]
    start_s: float
    end_s: float
    why: str
    cells: int = 1  # bookings for one storage date share an entry, as there may be thousands
    storage_end_s: float = inf  # the storage date that a `planned` one is for


class Reservations:
    """The reservations of every channel."""

    def __init__(self) -> None:
        self._entries: dict[str, list[Reservation]] = defaultdict(list)

    def add(self, entry: Reservation) -> Reservation:
        for other in self.on(entry.channels) if entry.kind in ("dated", "planned") else ():
            if (other.kind, other.start_s, other.end_s) == (entry.kind, entry.start_s, entry.end_s):
                other.cells += 1
                return other
        for channel in entry.channels:
            self._entries[channel].append(entry)
        return entry

    def remove(self, entry: Reservation | None) -> None:
        if entry:
            entry.cells -= 1
            for channel in () if entry.cells else entry.channels:
                self._entries[channel].remove(entry)

    def on(self, channels: Iterable[str]) -> list[Reservation]:
        return [entry for channel in channels for entry in self._entries[channel]]


def end_of(entry: Reservation, now_s: float) -> float:
    """An entry that has outlasted its estimate still stands until it is removed."""
    return max(entry.end_s, now_s + HOUR_S)


def clashes(entries: Iterable[Reservation], start_s: float, end_s: float, now_s: float) -> list[Reservation]:
    return [entry for entry in entries if entry.start_s < end_s and start_s < end_of(entry, now_s)]


def first_gap(
    entries: Iterable[Reservation], length_s: float, now_s: float
) -> tuple[float, Reservation | None]:
    """The earliest start of so long a stretch, and the first entry that is in its way."""
    start_s, blocker = now_s, None
    for entry in sorted(entries, key=lambda entry: entry.start_s):
        if entry.start_s < start_s + length_s and start_s < end_of(entry, now_s):
            start_s, blocker = end_of(entry, now_s), blocker or entry
    return start_s, blocker
