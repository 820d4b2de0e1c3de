"""When a channel is next sampled."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from math import inf
from typing import Protocol

from station.hardware.chamber import FRESH_S

_APART_S = 0.0618  # no small multiple of it is near a whole second


class Sampler(Protocol):
    def next_s(self, now_s: float, due_s: float, max_interval_s: float) -> float:
        """Return the time of the next sample, given when the last was due."""

    def moved_s(self, channel: str, change_v: float, within_s: float) -> float:
        """How soon the channel's voltage will have changed by so much, if that is known and sooner."""

    def turn_s(self, now_s: float) -> float:
        """When a test that is ready may begin."""

    def room_fresh_s(self, now_s: float) -> float:
        """How old a reading of the room may be."""


class SteadySampler:
    """For the real clock, where anything can happen at any time."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._turn_s = -inf

    def next_s(self, now_s: float, due_s: float, max_interval_s: float) -> float:
        # From the last due time, so that the time a sample takes does not add up.
        return max(min(due_s + self._interval_s, now_s + max_interval_s), now_s)

    def moved_s(self, channel: str, change_v: float, within_s: float) -> float:
        return within_s

    def turn_s(self, now_s: float) -> float:
        # Channels that began together would queue at the instruments that they share, every second.
        self._turn_s = max(now_s, self._turn_s + _APART_S)
        return self._turn_s

    def room_fresh_s(self, now_s: float) -> float:
        return FRESH_S


class SparseSampler:
    """For a dry run. The simulator says when to look; what is seen still comes through the drivers."""

    def __init__(
        self,
        foresee_s: Callable[[str, float, float], float],
        moments_s: Iterable[float] = (),
        longest_s: float = inf,
    ) -> None:
        """`moments_s` are when a mishap begins or ends, which a real station would see at once."""
        self._foresee_s = foresee_s
        self._moments_s = sorted(moments_s)
        self._longest_s = longest_s

    def next_s(self, now_s: float, due_s: float, max_interval_s: float) -> float:
        next_s = now_s + min(max_interval_s, self._longest_s)
        passed = bisect_right(self._moments_s, now_s)
        if passed:
            next_s = min(next_s, now_s + max(1.0, 0.1 * (now_s - self._moments_s[passed - 1])))
        if passed < len(self._moments_s):
            moment_s = self._moments_s[passed]
            next_s = min(next_s, moment_s - 0.5 if now_s < moment_s - 0.51 else moment_s + 0.01)
        return next_s

    def moved_s(self, channel: str, change_v: float, within_s: float) -> float:
        return self._foresee_s(channel, change_v, within_s)

    def turn_s(self, now_s: float) -> float:
        return now_s

    def room_fresh_s(self, now_s: float) -> float:
        passed = bisect_right(self._moments_s, now_s)
        return min(0.05 * (now_s - self._moments_s[passed - 1]), 1800.0) if passed else 1800.0
