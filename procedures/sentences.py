"""Steps written as sentences, such as "Charge at 0.5 It for 132 min or until -dV 5 mV"."""

import re

from procedures.cell import Cell
from procedures.quantity import parse_quantity, parse_rate
from procedures.steps import ANY_ROOM, DAY_S, Charge, Discharge, Rest, Step
from procedures.test import ProcedureError
from procedures.text_input import quoted, tidy

_EXAMPLES = {
    "charge": "Charge at 0.5 It for 132 min or until -dV 5 mV",
    "discharge": "Discharge at 1 A until 1.0 V",
    "rest": "Rest for 30 min",
}
_ENDINGS = {
    "duration_s": "time",
    "until_v": "voltage",
    "minus_dv_v": "−ΔV",
    "dt_dt_k_per_min": "ΔT/Δt",
}
_JOINT = re.compile(r",? (?:or (?:for|until|to|after)|or|for|until|to)\b ?", re.IGNORECASE)
_DELTA = r"(?:d|Δ|delta ?)"
_MINUS_DV = re.compile(rf"(?:an? )?(?:- ?|minus )?{_DELTA}v(?: of| ?[=≥>:]+)? ?-?(.*)", re.IGNORECASE)
_DT_DT = re.compile(rf"(?:an? )?{_DELTA}t ?/ ?{_DELTA}t(?: of| ?[=≥>:]+)? ?(.*)", re.IGNORECASE)
_HIGHEST_V = 2.0
_LONGEST_S = 3650 * DAY_S
_RATES_IT = (1e-5, 100.0)


def parse_step(text: str, cell: Cell) -> Step:
    """A charge, discharge or rest that ends on the first of its endings. Voltages are per cell."""
    line = tidy(text, "step").rstrip(".")
    verb, _, rest = line.partition(" ")
    verb = verb.lower()
    if verb not in _EXAMPLES:
        raise ProcedureError(
            f"The step {quoted(text)} must begin with Charge, Discharge or Rest.",
            f'For example: "{_EXAMPLES["charge"]}".',
        )
    try:
        return _step(verb, f" {rest}", cell)
    except ProcedureError as error:
        remedy = error.remedy or f'For example: "{_EXAMPLES[verb]}".'
        raise ProcedureError(f"In the step {quoted(text)}: {error.cause}", remedy) from None


def _step(verb: str, words: str, cell: Cell) -> Step:
    head, *tails = (part.strip() for part in _JOINT.split(words))
    if verb == "rest":
        endings = _endings([head, *tails] if head else tails)
        if set(endings) != {"duration_s"}:
            raise ProcedureError("A rest needs a time, and takes nothing else.")
        return Rest(endings["duration_s"], ambient=ANY_ROOM)
    current = re.sub(r"^(?:at|with|@) ?", "", head, flags=re.IGNORECASE)
    if not current:
        raise ProcedureError("The current is missing.")
    rate_it = parse_rate(current, cell.rated_ah)
    if not _RATES_IT[0] <= rate_it <= _RATES_IT[1]:
        raise ProcedureError(
            f"The current is {rate_it:g} It, which is no test of a nickel cell.",
            "Check its unit, and the rated capacity.",
        )
    endings = _endings(tails)
    if not endings:
        raise ProcedureError("Nothing ends it.")
    duration_s, until_v = endings.pop("duration_s", None), endings.pop("until_v", None)
    if verb == "discharge":
        if endings:
            raise ProcedureError("A discharge ends only on time or on voltage.")
        return Discharge(rate_it, duration_s, until_v=until_v, ambient=ANY_ROOM)
    return Charge(
        rate_it,
        duration_s,
        until_v=until_v,
        minus_dv_v=endings.get("minus_dv_v"),
        dt_dt_k_per_min=endings.get("dt_dt_k_per_min"),
        ambient=ANY_ROOM,
    )


def _endings(parts: list[str]) -> dict[str, float]:
    endings: dict[str, float] = {}
    for part in parts:
        name, value = _ending(part)
        if name in endings:
            raise ProcedureError(f"It has two endings on {_ENDINGS[name]}.", "Keep one.")
        if value <= 0:
            raise ProcedureError(f"The {_ENDINGS[name]} must be above zero.")
        endings[name] = value
    if endings.get("until_v", 0) > _HIGHEST_V:
        raise ProcedureError(
            f"{endings['until_v']:g} V is too high for one nickel cell.",
            "Voltages in steps are per cell: divide a battery's by its cells in series.",
        )
    if endings.get("minus_dv_v", 0) > 0.1:
        raise ProcedureError("No cell's voltage falls that far.", "Give −ΔV per cell, such as 5 mV.")
    if endings.get("duration_s", 0) > _LONGEST_S:
        raise ProcedureError("It lasts over ten years.", "Check the time and its unit.")
    return endings


def _ending(part: str) -> tuple[str, float]:
    if match := _DT_DT.fullmatch(part):
        return "dt_dt_k_per_min", parse_quantity(match[1], "temperature_rate")
    if match := _MINUS_DV.fullmatch(part):
        return "minus_dv_v", parse_quantity(match[1], "voltage")
    if re.search(r"(?:v|volts?)$", part, re.IGNORECASE):
        return "until_v", parse_quantity(part, "voltage")
    if re.fullmatch(r"[0-9., ]+", part):
        raise ProcedureError(f"{quoted(part)} has no unit.")
    return "duration_s", parse_quantity(part, "time")
