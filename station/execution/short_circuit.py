"""The step executor for a string of cells that the operator has shorted: it watches the case warm."""

from procedures.steps import Short
from station.evaluation.cutoff import CONFIRMATIONS
from station.execution.step_executor import StepOrder
from station.hardware.errors import CellTrip

_LEAST_RISE_K = 1.0  # under this, a fall of the case temperature is only noise


async def run_short_circuit(order: StepOrder[Short]) -> str:
    """Record the greatest rise above the case's temperature from before the operator closed the circuit."""
    step, monitor, record = order.step, order.monitor, order.monitor.record
    base_c, cooled = monitor.context.history.case_c, 0
    recent_c: list[float] = []
    record.rise_k = 0.0
    while record.duration_s < step.duration_s and cooled < CONFIRMATIONS:
        if (sample := await monitor.read_resting(wired=False)) and sample.case_c is not None:
            await monitor.observe(sample.case_c)
            if base_c is None or (not recent_c and sample.case_c < base_c):
                base_c = sample.case_c
            # The median of three, so that one wild sample is no peak.
            recent_c = [*recent_c[-2:], sample.case_c]
            rise_k = sorted(recent_c)[(len(recent_c) - 1) // 2] - base_c
            record.rise_k = max(record.rise_k, rise_k)
            has_cooled = record.rise_k >= _LEAST_RISE_K and rise_k <= (1 - step.fall) * record.rise_k
            cooled = cooled + 1 if has_cooled else 0
        monitor.plan_next(min(max(record.duration_s / 100, 1.0), step.duration_s - record.duration_s + 0.01))
    if record.rise_k < _LEAST_RISE_K:
        raise CellTrip(
            "The case did not warm: a cell is open, the string was not shorted, or the sensor is off"
        )
    return "cooled" if cooled >= CONFIRMATIONS else "time"
