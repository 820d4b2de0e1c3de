"""Carries a slow scanner's accuracy over to an output's own voltmeter, which can be read at any moment."""

from collections import deque
from itertools import pairwise
from math import inf, isnan

_STEADY_V = 0.002  # readings are compared only where the voltage moves less than this between samples
_SUSPECT_V = 0.01  # a greater change of the difference needs a second scan to confirm it
_SCAN_S = 0.5  # a scanned value may be this much older than its time


class VoltageTransfer:
    """Keeps the difference between the two meters, for the current that is flowing."""

    def __init__(self) -> None:
        self._own: deque[tuple[float, float]] = deque(maxlen=64)
        self._offset_v = self._idle_offset_v = 0.0
        self._suspect_v, self._scanned_s, self._is_idle = inf, -inf, True

    def begin(self, lead_drop_v: float, *, is_idle: bool) -> None:
        """The current has changed. Until the next scan, the leads are taken to drop what is expected."""
        self._own.clear()
        self._offset_v, self._suspect_v, self._is_idle = self._idle_offset_v + lead_drop_v, inf, is_idle

    def correct(self, time_s: float, own_v: float, scanned_s: float, scanned_v: float) -> float:
        """The cell's voltage now, from the output's reading and the scanner's latest."""
        self._own.append((time_s, own_v))
        if isnan(scanned_v):
            return scanned_v
        around = [
            pair
            for pair in pairwise(self._own)
            if pair[1][0] >= scanned_s - _SCAN_S and pair[0][0] <= scanned_s
        ]
        if around and scanned_s != self._scanned_s and around[0][0][0] <= scanned_s - _SCAN_S:
            self._scanned_s = scanned_s
            if all(abs(after[1] - before[1]) < _STEADY_V for before, after in around):
                self._compare(scanned_v - around[-1][0][1])
        return own_v + self._offset_v

    def _compare(self, offset_v: float) -> None:
        if min(abs(offset_v - self._offset_v), abs(offset_v - self._suspect_v)) < _SUSPECT_V:
            self._offset_v = offset_v
            self._idle_offset_v = offset_v if self._is_idle else self._idle_offset_v
        self._suspect_v = offset_v
