"""The short circuit of the surface temperature test: cells in series, the last one reversed."""

from collections.abc import Sequence

from sim.cell.cell import Cell

_LIMITER_IT = 1.3  # what the protective device of an S cell lets through
_UNLIMITED_IT = 200.0
_BUNDLED = 1.25  # cells in a string warm one another
_MOST_IT_S = 15.0  # the charge that may pass before the current is worked out again


class ShortedString:
    """A shorted string. The other cells overcharge the reversed one, which turns the charge to heat."""

    __slots__ = ("_cells", "_current_a", "_most_a", "_ohm", "_rated_ah")

    def __init__(self, cells: Sequence[Cell], ohm: float) -> None:
        self._cells = tuple(cells)
        self._ohm = ohm
        self._rated_ah = min(cell.spec.rated_ah for cell in cells)
        limited = any("S" in cell.spec.options for cell in cells)
        self._most_a = self._rated_ah * (_LIMITER_IT if limited else _UNLIMITED_IT)
        # One poor cell shows in the string wherever it sits.
        heating = _BUNDLED * max(cell.spec.short_heating for cell in cells)
        for cell in cells:
            cell.short(heating)
        self._current_a = self._solve_a()

    def voltage_v(self, current_a: float = 0.0) -> float:
        """The voltage across the short, which swamps any current from outside."""
        return self._current_a * self._ohm

    @property
    def currents_a(self) -> list[float]:
        """The current into each cell now."""
        return [*[-self._current_a] * (len(self._cells) - 1), self._current_a]

    def advance(self, current_a: float, longest_s: float, ambient_c: float) -> float:
        flowing_a = self._current_a
        seconds = min(longest_s, _MOST_IT_S / max(flowing_a / self._rated_ah, 0.01))
        for cell in self._cells:
            signed_a = flowing_a if cell is self._cells[-1] else -flowing_a
            left_s = seconds
            while left_s > 0.0:
                left_s -= cell.advance(signed_a, left_s, ambient_c)
        self._current_a = self._solve_a()
        return seconds

    @property
    def temperature_c(self) -> float:
        """That of the hottest case."""
        return max(cell.temperature_c for cell in self._cells)

    def _solve_a(self) -> float:
        if self._spare_v(self._most_a) >= 0.0:
            return self._most_a
        low_a, high_a = 0.0, self._most_a
        for _ in range(20):
            middle_a = 0.5 * (low_a + high_a)
            low_a, high_a = (middle_a, high_a) if self._spare_v(middle_a) > 0.0 else (low_a, middle_a)
        return low_a

    def _spare_v(self, current_a: float) -> float:
        *driving, driven = self._cells
        driving_v = sum(cell.voltage_v(-current_a) for cell in driving)
        return driving_v - driven.voltage_v(current_a) - current_a * self._ohm
