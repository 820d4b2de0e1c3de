"""Finds the moment at which a charge or a discharge reached its final voltage."""

from math import inf

BACKSTOP_V = 0.1  # for each cell: how far the instrument's own cut-off lies beyond the step's
THAW_V = 0.015  # a reading that stood still does not move by so much in one sample, unless it was frozen
CONFIRMATIONS = 3  # samples in a row, so that one wild sample ends nothing
# Of the time so far: how closely the crossing is sought, and how long the voltage must stay beyond it.
_SHARE = 0.0005
LONGEST_HOLD_S = 5.0
_CONVERSION_S = 0.3  # the least time after which the same reading counts as a new one


class Cutoff:
    """Interpolates between the samples either side of the limit, once later ones have confirmed it."""

    def __init__(
        self,
        limit_v: float,
        series: int,
        start_s: float,
        *,
        rising: bool,
        forced: bool,
        conversion_s: float = 0.0,
    ) -> None:
        self._conversion_s = max(conversion_s, _CONVERSION_S)
        self._counted = (-inf, inf)  # the time and voltage of the last sample that confirmed the crossing
        self._sign = -1.0 if rising else 1.0
        self.limit_v, self.forced, self.series = limit_v, forced, series
        self._start_s = start_s
        self.before: tuple[float, float] | None = None  # the last time and headroom short of the limit
        self.time_s: float | None = None  # set while a crossing awaits confirmation
        self.bracket_s = 0.0  # between the samples either side of it
        self.leap_v = 0.0  # and how far the voltage moved between them
        self._beyond = 0
        self._seen_s = start_s
        self._fall_v_per_s = 0.0

    @property
    def is_sudden(self) -> bool:
        """Whether the voltage leapt past the limit, as it also does when a lead comes off."""
        return not self.forced and self.leap_v > BACKSTOP_V * self.series

    def headroom_v(self, voltage_v: float) -> float:
        return self._sign * (voltage_v - self.limit_v)

    def add(self, time_s: float, voltage_v: float) -> None:
        self._seen_s = time_s
        headroom_v = self.headroom_v(voltage_v)
        if headroom_v > 0:
            if self.before and time_s > self.before[0]:
                self._fall_v_per_s = (self.before[1] - headroom_v) / (time_s - self.before[0])
            self.before, self.time_s, self._beyond = (time_s, headroom_v), None, 0
            return
        if voltage_v != self._counted[1] or time_s - self._counted[0] >= self._conversion_s:
            self._beyond, self._counted = self._beyond + 1, (time_s, voltage_v)
        if self.time_s is None:
            before_s, before_v = self.before or (self._start_s, 0.0)
            self.bracket_s, self.leap_v = time_s - before_s, before_v - headroom_v
            self.time_s = before_s + (self.bracket_s * before_v / self.leap_v if before_v else 0.0)

    def guess(self, by_s: float) -> float:
        """When it came, if the instrument's cut-off acted by then, before any sample showed it."""
        if self.time_s is not None or self.before is None:
            return self.time_s or self._start_s
        self.bracket_s = by_s - self.before[0]
        due_s = self.max_interval_s()
        return self.before[0] + (due_s if due_s < self.bracket_s else self.bracket_s / 2)

    def _hold_s(self) -> float:
        return min(max(_SHARE * (self._seen_s - self._start_s), 0.05), LONGEST_HOLD_S)

    def is_confirmed(self, *, urgent: bool) -> bool:
        """It is `urgent` where waiting out the hold would harm the cell."""
        if self.time_s is None or self._beyond < CONFIRMATIONS:
            return False
        return urgent or self._seen_s - self.time_s >= self._hold_s()

    def max_interval_s(self) -> float:
        """How long the next sample can wait."""
        if self.time_s is not None:
            return self._hold_s() / (CONFIRMATIONS - 1)
        if self.before is None or self._fall_v_per_s <= 0:
            return inf
        return max(self.before[1] / self._fall_v_per_s, self._hold_s())
