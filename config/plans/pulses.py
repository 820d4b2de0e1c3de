"""A laboratory's own procedure, which own-procedure.toml runs."""

from procedures.cell import Cell
from procedures.steps import HOUR_S, MINUTE_S, Charge, Check, Discharge, Procedure, Rest


def pulses(cell: Cell) -> Procedure:
    """Count the five-minute pulses at 0.5 It that a charged cell gives."""
    yield Discharge(0.2, until_v=1.0, measured=False)
    yield Charge(0.1, 16 * HOUR_S)
    yield Rest(1 * HOUR_S)
    count = 0
    while count < 40:
        pulse = yield Discharge(0.5, 5 * MINUTE_S, until_v=1.0)
        if pulse.ended_by == "voltage":
            break
        count += 1
        yield Rest(1 * MINUTE_S)
    yield Check("whole pulses", count, "cycles", minimum=20)
