"""Defects of a cell's own: dead, open, shorted, flat, running away, or burst."""

from collections.abc import Callable
from math import exp, inf

from sim.cell.physics import IDLE_IT, RESERVE, Physics
from sim.spec import CellSpec

OPEN_V_PER_IT = 1e9
RUNAWAY_W_PER_AH = 6.0  # about 6 K/min

_DEAD_V_PER_IT = 200.0  # a few thousandths of It pass, at the voltages that a bench can apply
_SHORT_V_PER_IT = 0.02
_SHORT_IT = 2.0  # the rate at which an internal short turns the cell's charge to heat
_NOMINAL_V = 1.2
_FALLING = 0.2  # the last part of `flat_after`, in which the voltage falls to zero
_RECOVERY_IT_H = 0.0003  # the charge that brings a flat cell 63 % of the way back: 11 s at 0.1 It
# The charge since the last discharge at which a runaway starts. A standard charge is 1.6 It·h.
_RUNAWAY_IT_H = {"charge": 0.5, "overcharge": 1.7, None: inf}

Advance = Callable[[float, float, float], float]


class Defects:
    """Changes what a sound cell's equations give. A cell with no defect has none of these, and runs faster.

    Currents are in It, and voltages are those of one cell.
    """

    __slots__ = (
        "_charged_it_h",
        "_flat_after_s",
        "_runaway_it_h",
        "_standing_s",
        "dead",
        "flatness",
        "model",
        "open",
        "ran_away",
        "shorted",
    )

    def __init__(self, model: Physics, spec: CellSpec) -> None:
        self.model = model
        self.dead, self.open, self.shorted = spec.dead, spec.open, spec.shorted
        self.ran_away = False
        self.flatness = 0.0  # the fraction of its open-circuit voltage that it has lost
        self._flat_after_s = spec.flat_after or inf
        self._runaway_it_h = _RUNAWAY_IT_H[spec.runs_away]
        self._standing_s = self._charged_it_h = 0.0
        if spec.flat or spec.shorted:
            self.go_flat(0.0)

    @property
    def showing(self) -> bool:
        """Whether a defect has shown itself. A flat cell that has recovered is sound again."""
        return self.dead or self.open or self.shorted or self.ran_away or self.flatness > 0.0

    def go_flat(self, volts: float) -> None:
        """Lose all charge, and fall to this open-circuit voltage."""
        self.model.fill = 0.0
        self.flatness = min(max(1.0 - volts / self.model.voltage_v(0.0), 0.0), 1.0)

    def run_away(self) -> None:
        """From now on, heat up whenever it is charged."""
        self._runaway_it_h = 0.0

    def drop_v_per_it(self) -> float:
        if self.open or self.shorted:
            return OPEN_V_PER_IT if self.open else _SHORT_V_PER_IT
        return _DEAD_V_PER_IT if self.dead else self.model.drop_v_per_it

    def voltage_v(self, rate_it: float) -> float | None:
        """None where the sound cell's voltage holds."""
        if self.open or self.shorted:
            return rate_it * self.drop_v_per_it()
        if not (self.dead or self.flatness):
            return None
        model = self.model
        volts = (1.0 - self.flatness) * model.voltage_v(0.0) + rate_it * self.drop_v_per_it()
        return volts if rate_it >= 0.0 else min(volts, model.voltage_v(rate_it))

    def advance(self, sound: Advance, rate_it: float, longest_s: float, ambient_c: float) -> float:
        """Take one sub-step by way of the sound cell's `advance`, and return its length."""
        heat_w = 0.0
        if self.open or self.dead or self.shorted:
            rate_it = 0.0  # whatever passes the terminals does not reach the electrodes
            if self.shorted and self.model.fill > RESERVE:
                rate_it, heat_w = -_SHORT_IT, _SHORT_IT * _NOMINAL_V
        charging = rate_it > IDLE_IT
        if charging:
            it_h_per_s = rate_it / 3600.0
            if self.flatness:
                longest_s = min(longest_s, 0.5 * _RECOVERY_IT_H / it_h_per_s)
            if (left_it_h := self._runaway_it_h - self._charged_it_h) > 1e-9:
                longest_s = min(longest_s, left_it_h / it_h_per_s)
            else:
                self.ran_away, heat_w = True, RUNAWAY_W_PER_AH

        outside_w = self.model.extra_heat_w
        self.model.extra_heat_w += heat_w
        seconds = sound(rate_it, longest_s, ambient_c)
        self.model.extra_heat_w = outside_w

        if charging:
            self._standing_s = 0.0
            self._charged_it_h += it_h_per_s * seconds
            self.flatness *= exp(-it_h_per_s * seconds / _RECOVERY_IT_H)
            if self.flatness < 0.001:
                self.flatness = 0.0
        elif rate_it < -IDLE_IT:
            self._charged_it_h = 0.0
        else:
            self._standing_s += seconds
            fallen = (self._standing_s / self._flat_after_s - 1.0) / _FALLING + 1.0
            if fallen > self.flatness:
                self.model.fill, self.flatness = 0.0, min(fallen, 1.0)
        return seconds
