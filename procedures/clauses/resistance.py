"""Internal resistance, by alternating and by direct current. The standards set no limit."""

from procedures.clauses.charging import REST_1_TO_4_H, standard_charge
from procedures.edition import Request
from procedures.quantity import format_rate
from procedures.steps import Check, Cycle, Discharge, MeasureAc, Note, Procedure, Result, Step
from procedures.tables import Table

Currents = tuple[float, float]


def resistance(request: Request, ac: bool, dc: Table[Currents] | None) -> Procedure:
    """Charge and rest. AC comes first, and DC follows with no recharge."""
    request.rule("The voltage is measured through contacts of its own.")
    steps: list[Step] = [*standard_charge(request), REST_1_TO_4_H]
    ac_at = len(steps)
    if ac:
        steps.append(MeasureAc())
    if dc:
        if request.designation.chemistry == "NiMH" and request.designation.shape == "prismatic":
            request.rely_on(3)
        request.rule("DC: R = (U1 − U2) / (I2 − I1), from the end of each of the two discharges.")
        low_it, high_it = request.look_up(dc)
        steps += [Discharge(low_it, 10.0), Discharge(high_it, 3.0, straight_on=True)]
    results = yield Cycle(tuple(steps), number=1, redo=())
    if ac:
        yield _recorded("AC resistance", results[ac_at].ohm)
    if dc:
        yield _recorded("DC resistance", _slope_ohm(results[-2], results[-1]))
        for name, rate_it, result in zip(("U1", "U2"), (low_it, high_it), results[-2:], strict=True):
            if result.end_v is not None and result.ended_by == "time":
                yield Check(f"voltage {name} at {format_rate(rate_it)}", result.end_v, "V")


def _slope_ohm(low: Result, high: Result) -> float | None:
    if low.end_v is None or high.end_v is None or low.end_a is None or high.end_a is None:
        return None
    if (low.ended_by, high.ended_by) != ("time", "time") or high.end_a <= low.end_a:
        return None
    return (low.end_v - high.end_v) / (high.end_a - low.end_a)


def _recorded(name: str, ohm: float | None) -> Check | Note:
    if ohm is None:
        return Note(f"The {name} is not known, as its measurement did not run to the end.", deviation=True)
    return Check(name, ohm, "ohm")
