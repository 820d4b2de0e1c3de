"""Predicts from a copy of a cell when its voltage will move, so that a dry run can skip samples."""

from copy import copy

from sim.circuit import Circuit

_FINEST_S = 0.02


def seconds_until_moved(circuit: Circuit, change_v: float, within_s: float) -> float:
    """When the voltage will have changed by `change_v` at the present current; or `within_s`, if later."""
    circuit.sync()
    if circuit.specimen is None or not circuit.current_a:
        return within_s
    cell, current_a = copy(circuit.specimen.cell), circuit.current_a
    ambient_c = circuit.air.now_c()
    sign = 1.0 if change_v > 0 else -1.0
    goal_v = cell.voltage_v(current_a) + change_v
    elapsed_s, short_v = 0.0, abs(change_v)
    while elapsed_s < within_s - _FINEST_S:
        taken_s = cell.advance(current_a, within_s - elapsed_s, ambient_c)
        left_v = sign * (goal_v - cell.voltage_v(current_a))
        if left_v <= 0:
            return elapsed_s + taken_s * short_v / (short_v - left_v)
        elapsed_s, short_v = elapsed_s + taken_s, left_v
    return within_s
