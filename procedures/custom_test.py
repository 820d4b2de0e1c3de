"""A laboratory's own test, from a list of steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from procedures.clauses.discharge import timed
from procedures.quantity import format_rate
from procedures.steps import ANY_ROOM, Ambient, Charge, Cycle, Discharge, Procedure, Rest, Step
from procedures.test import ProcedureError, Test

_FULL_CHARGE_S = 1.2 * 3600  # at 1 It


def own_test(
    name: str,
    steps: Sequence[Step],
    repeat: int = 1,
    minimum_s: float | None = None,
    ambient_c: float | None = None,
) -> Test:
    """A test that runs the steps `repeat` times.

    Its last discharge must last `minimum_s`; with no minimum, that duration is only recorded.
    """
    if not steps:
        raise ProcedureError("The test has no steps.", 'Give at least one, such as "Rest for 1 h".', "steps")
    if repeat < 1:
        raise ProcedureError("The steps must run at least once.", "Give 1 or more.", "repeat")
    for number, step in enumerate(steps, 1):
        if not _has_an_ending(step):
            cause = f"Nothing ends step {number}."
            raise ProcedureError(cause, "Give it a time, a voltage, or for a charge −ΔV or ΔT/Δt.", "steps")
    last = max((index for index, step in enumerate(steps) if isinstance(step, Discharge)), default=None)
    if minimum_s is not None:
        _check_minimum(None if last is None else steps[last], minimum_s)
    ambient = ANY_ROOM if ambient_c is None else Ambient(float(ambient_c))
    cycle = tuple(
        replace(step, ambient=ambient, measured=index == last and _is_measured(step, minimum_s))
        if isinstance(step, Discharge)
        else replace(step, ambient=ambient)
        for index, step in enumerate(steps)
    )
    procedure = partial(_procedure, cycle, repeat, last, minimum_s)
    return Test(name, procedure, readings=() if ambient_c is None else (15,))


def _is_measured(step: Discharge, minimum_s: float | None) -> bool:
    """Whether the discharge's duration is a result, so that an interruption voids it."""
    return step.until_v is not None or minimum_s is not None


def _has_an_ending(step: Step) -> bool:
    if isinstance(step, Charge):
        return any((step.duration_s, step.until_v, step.minus_dv_v, step.dt_dt_k_per_min))
    return not isinstance(step, Discharge) or step.duration_s is not None or step.until_v is not None


def _check_minimum(last: Step | None, minimum_s: float) -> None:
    if not isinstance(last, Discharge):
        cause = "The minimum is a limit on the last discharge, and the test has none."
        raise ProcedureError(cause, "Add a discharge, or leave the minimum out.", "minimum")
    if last.duration_s is not None and last.duration_s < minimum_s:
        cause = "The last discharge is timed to end before this minimum, so no cell could pass."
        raise ProcedureError(cause, "Lengthen the discharge, or lower the minimum.", "minimum")


def _is_part_charge(steps: tuple[Step, ...], redo: tuple[Step, ...] | None) -> bool:
    """Whether the steps add to the charge that the cell came with, and would not fill an empty one."""
    charges = [step for step in steps if isinstance(step, Charge)]
    if not redo or any(step.minus_dv_v or step.dt_dt_k_per_min for step in charges):
        return False
    return sum(step.rate_it * (step.duration_s or 0.0) for step in charges) < _FULL_CHARGE_S


def _redo(steps: tuple[Step, ...], last: int | None) -> tuple[Step, ...] | None:
    """The steps that prepare the cell to repeat a void cycle, or None if it cannot be repeated."""
    if last is None:
        return None
    first_charge = next((index for index in range(last) if isinstance(steps[index], Charge)), None)
    if first_charge is None:
        return None  # the charge that was being measured is gone
    if any(isinstance(step, Discharge) and step.until_v is not None for step in steps[:first_charge]):
        return ()
    # Finish the discharge, so that a cell that is still full is not charged again.
    cut = steps[last]
    assert isinstance(cut, Discharge)
    finish = replace(cut, until_v=cut.until_v or 1.0, measured=False)
    return (finish, *(step for step in steps[last + 1 :][:1] if isinstance(step, Rest)))


def _procedure(steps: tuple[Step, ...], repeat: int, last: int | None, minimum_s: float | None) -> Procedure:
    redo = _redo(steps, last)
    for number in range(1, repeat + 1):
        results = yield Cycle(
            steps, number=number, redo=redo, redo_loses_charge=number == 1 and _is_part_charge(steps, redo)
        )
    if last is not None and isinstance(discharge := steps[last], Discharge):
        yield timed(f"discharge at {format_rate(discharge.rate_it)}", results[last], minimum_s, repeat)
