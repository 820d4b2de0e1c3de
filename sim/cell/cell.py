"""A cell or battery as its terminals and a thermocouple see it."""

from math import sqrt
from random import Random
from typing import TypeVar

from sim.cell.physics import Physics
from sim.cell.replay import Replay
from sim.cell.sizing import holds_it_h
from sim.cell.traits import GOOD_CAPACITY, traits_of
from sim.spec import CellSpec

_NOISE_V = 0.0002  # the most, for one cell
_AC_SHARE = 0.6  # of the DC resistance, the part that is left at 1 kHz
_BURSTS_AFTER_IT_H = 0.3  # of reversal


T = TypeVar("T", "Cell", Physics, Replay)


def _clone(original: T) -> T:
    clone = object.__new__(type(original))
    for name in original.__slots__:
        setattr(clone, name, getattr(original, name))
    return clone


class Cell:
    """A cell, or a battery of like cells in series. Charging current is positive."""

    __slots__ = ("_noise_span_v", "_per_ah", "_physics", "_random", "_replay", "_series", "burst", "spec")

    def __init__(self, spec: CellSpec, seed: int, ambient_c: float) -> None:
        self.spec = spec
        self.burst = False
        traits = traits_of(spec)
        capacity = GOOD_CAPACITY if spec.capacity is None else max(spec.capacity, 0.001)
        holds = holds_it_h(traits, capacity)
        self._physics = Physics(traits, holds, capacity, spec.initial_charge, ambient_c)
        self._per_ah = 1.0 / spec.rated_ah
        self._series = spec.series
        self._random = Random(seed).random
        self._replay: Replay | None = None
        self._noise_span_v = _NOISE_V * sqrt(spec.series)
        if spec.charge_trace or spec.discharge_trace:
            self._replay = Replay(self._physics, spec.charge_trace, spec.discharge_trace)
            self._noise_span_v = 0.0  # a recording brings its own

    def __copy__(self) -> "Cell":
        """An independent copy, which shares only the source of noise."""
        twin = _clone(self)
        twin._physics = _clone(self._physics)
        if self._replay is not None:
            twin._replay = _clone(self._replay)
            twin._replay.model = twin._physics
        return twin

    def voltage_v(self, current_a: float) -> float:
        """The whole battery's voltage now, if that current flowed. It is free of noise."""
        rate_it = current_a * self._per_ah
        if self._replay is not None and (recorded_v := self._replay.voltage_v(rate_it)) is not None:
            return recorded_v
        return self._series * self._physics.voltage_v(rate_it)

    def noise_v(self) -> float:
        return self._noise_span_v * (self._random() - self._random())

    def advance(self, current_a: float, longest_s: float, ambient_c: float) -> float:
        """Take one sub-step of at most `longest_s`, and return its length.

        Sub-steps are short where the voltage moves fast, so that the caller can check cut-offs between them.
        """
        physics = self._physics
        seconds = (self._replay or physics).advance(current_a * self._per_ah, longest_s, ambient_c)
        if physics.reversed_it_h > _BURSTS_AFTER_IT_H and self.spec.bursts:
            self.burst = True
        return seconds

    def heat(self, watts: float) -> None:
        """Heat it from now on with this much power, beyond what its current makes."""
        self._physics.extra_heat_w = watts * self._per_ah / self._series

    def short(self, heating: float) -> None:
        """Wire it into a short circuit, in which its current warms it `heating` times as much."""
        self._physics.heat_gain = heating
        self.burst = self.burst or self.spec.bursts

    @property
    def temperature_c(self) -> float:
        return self._physics.temperature_c

    @property
    def ac_ohm(self) -> float:
        return _AC_SHARE * self._physics.drop_v_per_it * self._per_ah * self._series

    @property
    def leaked(self) -> bool:
        return self.spec.leaks or self.burst
