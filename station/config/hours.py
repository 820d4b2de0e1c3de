"""The laboratory's working hours, when an operator can attend to the bench."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import count, pairwise
from zoneinfo import ZoneInfo

EVERY_DAY = frozenset(range(7))
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class WorkingHours:
    """Open from `opens` to `closes`, both included. Hours that close at or before they open run overnight."""

    days: frozenset[int] = EVERY_DAY  # Monday is 0
    opens: time = time(0)
    closes: time = time(0)
    time_zone: str | None = None  # None is the computer's
    holidays: frozenset[date] = frozenset()

    def __post_init__(self) -> None:
        if not self.days & EVERY_DAY:
            raise ValueError("Working hours need at least one day.")

    @property
    def always(self) -> bool:
        return self.days == EVERY_DAY and self.opens == self.closes and not self.holidays

    def next_open(self, unix_s: float) -> float:
        """The first open instant from `unix_s` on."""
        if self.always:
            return unix_s
        shifts = self._shifts(self._day_of(unix_s) - _DAY, 1)
        return next(max(start_s, unix_s) for start_s, end_s in shifts if end_s >= unix_s)

    def last_open(self, unix_s: float, margin_s: float = 0) -> float:
        """The latest open instant up to `unix_s` that leaves `margin_s` of its day, or else the whole day."""
        if self.always:
            return unix_s
        start_s, end_s = next(shift for shift in self._shifts(self._day_of(unix_s), -1) if shift[0] <= unix_s)
        if self.opens == self.closes and self.next_open(end_s + 1) == end_s + 1:
            return unix_s  # round the clock: the next day carries straight on
        return min(unix_s, max(start_s, end_s - margin_s))

    @cached_property
    def longest_closed_s(self) -> float:
        """The longest that anything can wait for a person, with holidays and the end of summer time."""
        if self.always:
            return 0.0
        shifts = self._shifts(date(2027, 1, 1), 1)  # any year shows both changes of the clock
        year = [next(shifts) for _ in range(54 * len(self.days))]
        gaps_s = [after[0] - before[1] for before, after in pairwise(year)]
        gaps_s += [next(self._shifts(day, 1))[0] - next(self._shifts(day, -1))[1] for day in self.holidays]
        return max(gaps_s)

    @property
    def _zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.time_zone) if self.time_zone else None

    def _day_of(self, unix_s: float) -> date:
        return datetime.fromtimestamp(unix_s, self._zone).date()

    def _shifts(self, first: date, direction: int) -> Iterator[tuple[float, float]]:
        """When each working day opens and closes, going forwards or backwards from `first`."""
        for offset in count(0, direction):
            day = first + offset * _DAY
            if day.weekday() in self.days and day not in self.holidays:
                last_day = day if self.closes > self.opens else day + _DAY
                yield (
                    datetime.combine(day, self.opens, self._zone).timestamp(),
                    datetime.combine(last_day, self.closes, self._zone).timestamp(),
                )
