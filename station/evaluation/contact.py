"""Looks for the signs that a poor contact, and not an empty cell, ended a discharge."""

from procedures.steps import HOUR_S, Charge, Discharge

# All voltages are for each cell.
_REBOUND_V = 1.25  # a spent cell rests near 1.15 V
_SUDDEN_REBOUND_V = 1.2
_SOON_SHARE = 0.25  # of the time that its rated capacity would last
_DROP_V_PER_IT = 0.4  # four times what a sound cell loses as its current begins
_LEAST_DROP_V = 0.06
_AT_ONCE_S = 5.0
_SURFACE_S = 60.0


class ContactSigns:
    """Follows the valid samples of one discharge."""

    def __init__(self, step: Charge | Discharge, series: int, idle_v: float | None) -> None:
        """`idle_v` is the voltage just before the current began."""
        self._step, self._series = step, series
        self._drop_v = max(_DROP_V_PER_IT * step.rate_it, _LEAST_DROP_V) * series
        self._last = None if idle_v is None else (0.0, idle_v)
        self._fall: tuple[float, float] | None = None  # when it fell in one step, and from where

    def add(self, elapsed_s: float, voltage_v: float) -> None:
        if self._fall and voltage_v > self._fall[1] - self._drop_v / 2:
            self._fall = None  # it came back, so that was a wild sample
        if self._last and not self._fall:
            last_s, last_v = self._last
            # A freshly charged cell falls fast at first, so there only the step from rest counts.
            is_telling = last_s == 0 or last_s > _SURFACE_S
            if is_telling and elapsed_s - last_s <= _AT_ONCE_S and last_v - voltage_v > self._drop_v:
                self._fall = (elapsed_s, last_v)
        self._last = (elapsed_s, voltage_v)

    def sign(self, duration_s: float, idle_v: float | None, *, was_sudden: bool) -> str | None:
        """What points to the contact, given the voltage just after the end. None if nothing does."""
        step = self._step
        if (step.until_v or 0.0) > 1.0 or idle_v is None:
            return None  # such a discharge is meant to leave charge in the cell
        # In the cold or at a high rate a sound cell springs back too, but only after a fair time.
        is_gentle = step.ambient.is_room and step.rate_it <= 1
        is_soon = duration_s * step.rate_it < _SOON_SHARE * HOUR_S
        rebound_v = _SUDDEN_REBOUND_V if was_sudden and is_gentle else _REBOUND_V
        if (is_gentle or is_soon) and idle_v >= rebound_v * self._series:
            return f"The voltage sprang back to {idle_v:.3f} V"
        # A spent cell falls as fast, but only at the very end.
        if is_gentle and self._fall and duration_s - self._fall[0] > max(0.05 * duration_s, 60.0):
            return "The voltage fell in one step, and stayed down"
        return None
