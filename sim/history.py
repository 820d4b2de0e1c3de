"""What really happened to one cell: the truth against which a run's record and verdict can be judged.

Call `Rig.keep_history()` before the run, and `Rig.history(cell)` after it. Times are the rig's clock's,
currents are positive in a charge, and voltages are the whole battery's own: free of noise, of the leads and
contacts, and of any fault of a sensor.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from operator import attrgetter
from typing import NamedTuple

from sim.air import Air
from sim.cell import Cell

SAME_CURRENT = 0.001  # currents within this fraction of each other are one stretch
_LEAST_A = 1e-6
# Over a longer step the cell is copied, so that any moment inside the step can be worked out again.
# Shorter steps are merged until the voltage or the temperature has moved by this much.
_SHORT_STEP_S, _MERGED_V, _MERGED_K = 5.0, 0.0005, 0.02


class _Point(NamedTuple):
    time_s: float
    voltage_v: float
    case_c: float
    # For a long step that ends here: the cell as it began, its current, and the air's temperature.
    step: tuple[Cell, float, float] | None = None


@dataclass(slots=True)
class Stretch:
    """A span in which a cell stayed in one place, at one current. A rest is a stretch at 0 A."""

    start_s: float
    end_s: float
    channel: str | None  # None on the shelf
    charge_ah: float = 0.0  # exactly what passed its terminals, a supply's drain included
    _points: list[_Point] = field(default_factory=list, repr=False)

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def current_a(self) -> float:
        return 3600 * self.charge_ah / self.duration_s

    def voltage_v(self, time_s: float) -> float:
        """The cell's own voltage at a time in this stretch."""
        return self._at(time_s).voltage_v

    def crossing_s(self, level_v: float) -> float | None:
        """When its voltage first rose to this level in a charge, or else fell to it. None if it never did."""
        sign = 1.0 if self.charge_ah > 0 else -1.0
        if sign * (self._points[0].voltage_v - level_v) >= 0:
            return self.start_s
        for before, after in pairwise(self._points):
            if sign * (after.voltage_v - level_v) >= 0:
                early_s, late_s = before.time_s, after.time_s
                while late_s - early_s > 1e-3:
                    middle_s = (early_s + late_s) / 2
                    if sign * (self.voltage_v(middle_s) - level_v) >= 0:
                        late_s = middle_s
                    else:
                        early_s = middle_s
                return late_s
        return None

    def cases_c(self, from_s: float, to_s: float) -> list[float]:
        """Its temperature at each end of a span, and wherever in between it may have turned."""
        inside = [point.case_c for point in self._points if from_s < point.time_s < to_s]
        return [self._at(from_s).case_c, *inside, self._at(to_s).case_c]

    def _at(self, time_s: float) -> _Point:
        points = self._points
        index = bisect_left(points, time_s, key=attrgetter("time_s"))
        if index in (0, len(points)) or points[index].time_s == time_s:
            return points[min(index, len(points) - 1)]
        before, after = points[index - 1], points[index]
        if after.step is None:
            share = (time_s - before.time_s) / (after.time_s - before.time_s)
            volts = before.voltage_v + share * (after.voltage_v - before.voltage_v)
            return _Point(time_s, volts, before.case_c + share * (after.case_c - before.case_c))
        cell, current_a, ambient_c = after.step
        cell, left_s = copy(cell), time_s - before.time_s
        while left_s > 1e-9:
            left_s -= cell.advance(current_a, left_s, ambient_c)
        return _Point(time_s, cell.voltage_v(current_a), cell.temperature_c)


class History:
    """One cell's life as `stretches`, in order and with no gaps. Each span defaults to the whole life."""

    def __init__(self) -> None:
        self.stretches: list[Stretch] = []
        self._airs: list[Air] = []  # the air around each stretch
        self._first_a = inf  # the current at which the last stretch began

    def between(self, from_s: float = -inf, to_s: float = inf) -> list[Stretch]:
        """The stretches that overlap a span."""
        return [self.stretches[index] for index, _, _ in self._clipped(from_s, to_s)]

    def charge_ah(self, from_s: float = -inf, to_s: float = inf) -> float:
        """The net charge that went into the cell in a span."""
        parts = self._clipped(from_s, to_s)
        return sum(self.stretches[i].current_a * (end_s - start_s) / 3600 for i, start_s, end_s in parts)

    def crossing_s(self, level_v: float, from_s: float = -inf, to_s: float = inf) -> float | None:
        """When the cell's voltage first fell to a level, in the discharging stretches that overlap a span."""
        times_s = (it.crossing_s(level_v) for it in self.between(from_s, to_s) if it.charge_ah < 0)
        return next((time_s for time_s in times_s if time_s is not None and time_s <= to_s), None)

    def case_range_c(self, from_s: float = -inf, to_s: float = inf) -> tuple[float, float]:
        """The lowest and highest temperature of its case. Raises ValueError for a span outside its life."""
        found = [
            c for index, *span in self._clipped(from_s, to_s) for c in self.stretches[index].cases_c(*span)
        ]
        return min(found), max(found)

    def air_range_c(self, from_s: float = -inf, to_s: float = inf) -> tuple[float, float]:
        """Likewise for the air around it, wherever it was at each moment."""
        found = [c for index, *span in self._clipped(from_s, to_s) for c in self._airs[index].range_c(*span)]
        return min(found), max(found)

    def _clipped(self, from_s: float, to_s: float) -> Iterator[tuple[int, float, float]]:
        for index in range(
            bisect_right(self.stretches, from_s, key=attrgetter("end_s")), len(self.stretches)
        ):
            stretch = self.stretches[index]
            if stretch.start_s >= to_s:
                return
            yield index, max(stretch.start_s, from_s), min(stretch.end_s, to_s)

    # The circuit calls these two around each step that the cell takes.

    def begin(
        self, cell: Cell, time_s: float, current_a: float, longest_s: float, channel: str | None, air: Air
    ) -> None:
        same = abs(current_a - self._first_a) <= SAME_CURRENT * abs(current_a) + _LEAST_A
        if not same or self.stretches[-1].channel != channel:
            first = _Point(time_s, cell.voltage_v(current_a), cell.temperature_c)
            self.stretches.append(Stretch(time_s, time_s, channel, 0.0, [first]))
            self._airs.append(air)
            self._first_a = current_a
        self._current_a = current_a
        self._before = copy(cell) if longest_s > _SHORT_STEP_S else None

    def end(self, cell: Cell, time_s: float, ambient_c: float) -> None:
        stretch, current_a = self.stretches[-1], self._current_a
        stretch.charge_ah += current_a * (time_s - stretch.end_s) / 3600
        stretch.end_s = time_s
        points, volts, case_c = stretch._points, cell.voltage_v(current_a), cell.temperature_c
        if self._before is not None:
            points.append(_Point(time_s, volts, case_c, (self._before, current_a, ambient_c)))
            return
        if len(points) > 1 and points[-1].step is None:
            kept = points[-2]
            if abs(volts - kept.voltage_v) < _MERGED_V and abs(case_c - kept.case_c) < _MERGED_K:
                points.pop()
        points.append(_Point(time_s, volts, case_c))
