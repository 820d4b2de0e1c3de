"""Estimates the uncertainty of a result, so that one close to its limit can be marked marginal."""

import math
from datetime import date

from procedures.cell import Cell
from procedures.designation import CELL_V
from procedures.outline import outline
from procedures.quantity import format_rate
from procedures.steps import HOUR_S, Check, Discharge
from procedures.test import Test
from station.config.accuracy import error_of
from station.config.bench import Bench, Channel
from station.config.budget import CLOCK_FRACTION, SWITCHING_S, electrical_rows, voltage_row

# Near the end of a discharge, 0.1 V per cell is taken to be 3 % of its duration.
_FRACTION_PER_V = 0.3


def uncertainty(
    bench: Bench, channel: Channel, cell: Cell, test: Test, check: Check, today: date
) -> float | None:
    """Return the uncertainty in the check's unit, or None if unknown or no instrument gave the value."""
    discharges = [step for step in outline(test, cell, today).steps if isinstance(step, Discharge)]

    def errors(step: Discharge) -> tuple[float, float] | None:
        """Return the error of the current in A and of the voltage in V, or None if either is unknown."""
        current = next(electrical_rows(bench, channel, cell, test, step, today), None)
        voltage = voltage_row(bench, channel, cell, test, step, (step.until_v or CELL_V) * cell.series)
        if current is None or current.error is None or voltage.error is None:
            return None
        return current.error, voltage.error

    if check.unit == "s":
        fractions = []
        for step in _source_discharges(check, cell, discharges):
            if (both := errors(step)) is None:
                return None
            fractions.append(both[0] / cell.amps(step.rate_it) + _FRACTION_PER_V * both[1] / cell.series)
        return SWITCHING_S + check.value * (CLOCK_FRACTION + max(fractions)) if fractions else None
    if check.unit == "K" and channel.temperature:
        return error_of(bench, channel.temperature, "temperature", check.value)
    if check.unit == "ohm" and "AC" in check.name:
        return error_of(bench, channel.resistance, "resistance", check.value) if channel.resistance else None
    pulses = [step for step in discharges if step.duration_s is not None]
    if check.unit == "ohm" and len(pulses) == 2 and pulses[0].rate_it != pulses[1].rate_it:
        first, second = errors(pulses[0]), errors(pulses[1])
        if first and second:
            step_a = abs(cell.amps(pulses[1].rate_it - pulses[0].rate_it))
            return (first[1] + second[1] + abs(check.value) * (first[0] + second[0])) / step_a
    return None


def _source_discharges(check: Check, cell: Cell, discharges: list[Discharge]) -> list[Discharge]:
    """Find the discharges behind a duration: those matching its current, else its name, else all."""
    measured = [step for step in discharges if step.measured]
    current_a = (check.capacity_ah or 0.0) * HOUR_S / check.value if check.value else 0.0
    return (
        [step for step in measured if math.isclose(cell.amps(step.rate_it), current_a, rel_tol=0.1)]
        or [step for step in measured if f" {format_rate(step.rate_it)}" in check.name]
        or measured
    )
