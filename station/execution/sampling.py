"""Decides when a channel is next sampled."""

from math import floor, inf
from typing import Protocol

from procedures.steps import Charge, Discharge
from station.evaluation.cutoff import Cutoff
from station.hardware.chamber import ROOM_FRESH_S
from station.store.records import StepRecord

_WATCH_S = 2.5
_APART_S = 0.0618  # no small multiple of it is near a whole second
_CYCLER_APART_S = 1 + _APART_S  # a change of step takes a cycler a dozen requests


class Sampler(Protocol):
    """Times the samples: steadily on a real bench, and sparsely in a dry run."""

    def next_s(self, now_s: float, due_s: float, max_interval_s: float, cycler: str | None = None) -> float:
        """Return the time of the next sample, given when the last was due, and the channel's cycler."""

    def current_interval_s(
        self,
        step: Charge | Discharge,
        record: StepRecord,
        elapsed_s: float,
        cutoff: Cutoff | None,
        most_s: float,
    ) -> float:
        """Return how long a charge or a discharge may go unsampled, which is at most `most_s`."""

    def rest_interval_s(self, record: StepRecord) -> float:
        """Return how long a rest may go unsampled."""

    def turn_s(self, now_s: float, cycler: str | None) -> float:
        """When a test that is ready may begin."""

    def room_fresh_s(self, now_s: float) -> float:
        """How old a reading of the room may be."""

    @property
    def spares_scanners(self) -> bool:
        """Whether a sample may use a scanner's last reading, where nothing is changing."""

    def watch_s(self, now_s: float) -> float:
        """When the supervisor next looks at the bench. It is infinite if nothing more can happen there."""


class SteadySampler:
    """Samples at a fixed interval, and sooner near a final voltage."""

    spares_scanners = True

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._turns_s: dict[str | None, float] = {}
        self._phases_s: dict[str, float] = {}
        self._looks = 0

    def next_s(self, now_s: float, due_s: float, max_interval_s: float, cycler: str | None = None) -> float:
        if cycler:
            # A cycler's channels fall due together, so that one poll serves them all. Cyclers take turns.
            phase_s = self._phases_s.setdefault(cycler, len(self._phases_s) * 10 * _APART_S)
            due_s = phase_s + floor((due_s - phase_s) / self._interval_s + 0.001) * self._interval_s
        # From the last due time, so that the time a sample takes does not add up.
        return max(min(due_s + self._interval_s, now_s + max_interval_s), now_s)

    def current_interval_s(
        self,
        step: Charge | Discharge,
        record: StepRecord,
        elapsed_s: float,
        cutoff: Cutoff | None,
        most_s: float,
    ) -> float:
        return min(most_s, cutoff.max_interval_s()) if cutoff else most_s

    def rest_interval_s(self, record: StepRecord) -> float:
        return inf

    def turn_s(self, now_s: float, cycler: str | None) -> float:
        # Channels that began together would queue at the instruments that they share, every second.
        free_s = self._turns_s.get(cycler, -inf) + (_CYCLER_APART_S if cycler else _APART_S)
        self._turns_s[cycler] = max(now_s, free_s)
        return self._turns_s[cycler]

    def room_fresh_s(self, now_s: float) -> float:
        return ROOM_FRESH_S

    def watch_s(self, now_s: float) -> float:
        # Spread out, so that the looks do not all queue ahead of the same samples.
        self._looks += 1
        return now_s + _WATCH_S + self._looks * _APART_S % 1.0
