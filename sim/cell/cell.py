"""A cell or battery as its terminals and a thermocouple see it."""

from math import sqrt
from random import Random
from typing import TypeVar

from sim.cell.defects import Defects
from sim.cell.physics import Physics
from sim.cell.replay import Replay
from sim.cell.sizing import holds_it_h
from sim.cell.traits import GOOD_CAPACITY, traits_of
from sim.faults import Fault
from sim.spec import CellSpec

_NOISE_V = 0.0002  # the most, for one cell
_AC_SHARE = 0.6  # of the DC resistance, the part that is left at 1 kHz
_BURSTS_AFTER_IT_H = 0.3  # of reversal
_OPENS_AT_C = 35.0  # in a short circuit, a cell that bursts open conducts until it is this warm
_DEFECTIVE_RESISTANCE = 20.0  # times a good cell's


T = TypeVar("T", "Cell", Physics, Replay, Defects)


def _clone(original: T) -> T:
    clone = object.__new__(type(original))
    for name in original.__slots__:
        setattr(clone, name, getattr(original, name))
    return clone


class Cell:
    """A cell, or a battery of like cells in series. Charging current is positive."""

    __slots__ = (
        "_defects",
        "_noise_span_v",
        "_per_ah",
        "_physics",
        "_random",
        "_replay",
        "_series",
        "burst",
        "spec",
    )

    def __init__(self, spec: CellSpec, seed: int, ambient_c: float) -> None:
        self.spec = spec
        self.burst = False
        traits = traits_of(spec)
        capacity = GOOD_CAPACITY if spec.capacity is None else max(spec.capacity, 0.001)
        holds = holds_it_h(traits, capacity)
        self._physics = Physics(traits, holds, capacity, spec.initial_charge, ambient_c)
        self._defects = Defects(self._physics, spec) if spec.has_defect else None
        self._per_ah = 1.0 / spec.rated_ah
        self._series = spec.series
        self._random = Random(seed).random
        self._replay: Replay | None = None
        self._noise_span_v = _NOISE_V * sqrt(spec.series)
        if spec.charge_trace or spec.discharge_trace:
            self._replay = Replay(self._physics, spec.charge_trace, spec.discharge_trace, spec.series)
            self._noise_span_v = 0.0  # a recording brings its own

    def __copy__(self) -> "Cell":
        """An independent copy, which shares only the source of noise."""
        twin = _clone(self)
        twin._physics = _clone(self._physics)
        if self._replay is not None:
            twin._replay = _clone(self._replay)
            twin._replay.model = twin._physics
        if self._defects is not None:
            twin._defects = _clone(self._defects)
            twin._defects.model = twin._physics
        return twin

    def voltage_v(self, current_a: float) -> float:
        """The whole battery's voltage now, if that current flowed. It is free of noise."""
        rate_it = current_a * self._per_ah
        if self._defects is not None and (volts := self._defects.voltage_v(rate_it)) is not None:
            return self._series * volts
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
        advance, rate_it = (self._replay or physics).advance, current_a * self._per_ah
        if self._defects is None:
            seconds = advance(rate_it, longest_s, ambient_c)
        else:
            seconds = self._defects.advance(advance, rate_it, longest_s, ambient_c)
        reversed_long = physics.reversed_it_h > _BURSTS_AFTER_IT_H
        if reversed_long and self.spec.bursts:
            self.burst = True
        if self.spec.bursts_open and (reversed_long or (self.burst and physics.temperature_c > _OPENS_AT_C)):
            self.suffer(Fault("burst_cell"))
        return seconds

    def suffer(self, fault: Fault) -> None:
        """Let a defect begin now."""
        defects = self._defects = self._defects or Defects(self._physics, self.spec)
        match fault.kind:
            case "dead_cell":
                defects.dead = True
            case "open_cell":
                defects.open = True
            case "shorted_cell":
                defects.shorted = True
            case "flat_cell":
                defects.go_flat((fault.size or 0.0) / self._series)
            case "runaway_cell":
                defects.run_away()
            case "burst_cell":
                self.burst = defects.open = True

    def heat(self, watts: float) -> None:
        """Heat it from now on with this much power, beyond what its current makes."""
        self._physics.extra_heat_w = watts * self._per_ah / self._series

    def short(self, heating: float) -> None:
        """Wire it into a short circuit, in which its current warms it `heating` times as much."""
        self._physics.heat_gain = heating
        self.burst = self.burst or self.spec.bursts or self.spec.bursts_open

    @property
    def temperature_c(self) -> float:
        return self._physics.temperature_c

    @property
    def ac_ohm(self) -> float:
        drop_v = self._physics.drop_v_per_it if self._defects is None else self._defects.drop_v_per_it()
        return _AC_SHARE * drop_v * self._per_ah * self._series

    @property
    def conducts(self) -> bool:
        return self._defects is None or not self._defects.open

    @property
    def is_defective(self) -> bool:
        """Whether it has burst, or shows a defect of its own. A cell that is only weak does not."""
        showing = self._defects is not None and self._defects.showing
        return showing or self.burst or self.spec.resistance >= _DEFECTIVE_RESISTANCE

    @property
    def leaked(self) -> bool:
        return self.spec.leaks or self.burst
