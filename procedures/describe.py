"""Steps, limits and whole tests in words, for people to tick off against the standard."""

from dataclasses import dataclass, field

from procedures.cell import Cell
from procedures.outline import walk
from procedures.quantity import format_duration, format_quantity, format_rate
from procedures.steps import (
    HOUR_S,
    Ambient,
    Ask,
    Charge,
    Check,
    Cycle,
    Discharge,
    Finding,
    MeasureAc,
    Rest,
    Short,
    Step,
    Store,
)
from procedures.test import Test

_BLOCK = 50
_ASKS = {
    "leak": "Look for leaks",
    "burst": "See whether the cell has burst",
    "vent": "Confirm that the cell has a vent",
    "marking": "Read the marking",
    "dimensions": "Measure the cell",
    "bump": "Bump the cell",
    "wire_string": "Wire the string and short it",
}


def describe(step: Step, cell: Cell) -> str:
    """One short line. Final voltages are the whole battery's, and only a chamber's temperature is named."""
    where = "" if step.ambient.is_room else f", at {step.ambient.target_c:g} °C"
    return _action(step, cell) + where


def _action(step: Step, cell: Cell) -> str:
    match step:
        case Charge() | Discharge():
            verb = "Force" if isinstance(step, Discharge) and step.forced else step.kind.capitalize()
            amps = format_quantity(cell.amps(step.rate_it), "A")
            return f"{verb} at {format_rate(step.rate_it)} ({amps}) {_endings(step, cell)}"
        case Rest():
            return f"{'Soak' if step.soak else 'Rest'} for {rest_window(step)}"
        case Store(by_age=True):
            return f"Store until the day before the cell is {step.months} months old"
        case Store():
            return f"Store for {step.months} months"
        case MeasureAc():
            return "Measure the resistance at 1 kHz"
        case Short():
            return (
                f"Short through {format_quantity(step.ohm, 'ohm')} for {format_duration(step.duration_s)}, "
                f"or until the case has lost {step.fall * 100:g} % of its rise"
            )
        case Ask():
            return _ASKS.get(step.topic, step.text)


def _endings(step: Charge | Discharge, cell: Cell) -> str:
    endings = []
    if step.duration_s is not None:
        endings.append(f"for {format_duration(step.duration_s, exact=True)}")
    if step.until_v is not None:
        endings.append(f"to {format_quantity(step.until_v * cell.series, 'V')}")
    if isinstance(step, Charge):
        if step.minus_dv_v is not None:
            each = " a cell" if cell.series > 1 else ""
            endings.append(f"to −ΔV {format_quantity(step.minus_dv_v, 'V')}{each}")
        if step.dt_dt_k_per_min is not None:
            endings.append(f"to ΔT/Δt {step.dt_dt_k_per_min:g} K/min")
    return " or ".join(endings)


def rest_window(step: Rest) -> str:
    """Such as "30 min" or "1 to 4 h"."""
    if step.longest_s is None:
        return format_duration(step.duration_s, exact=True)
    size, unit = (HOUR_S, "h") if step.duration_s >= HOUR_S else (60, "min")
    return f"{step.duration_s / size:g} to {step.longest_s / size:g} {unit}"


def describe_ambient(ambient: Ambient) -> str:
    """Such as "20 ± 5 °C, humidity 65 ± 20 %"; empty where nothing is judged."""
    parts = []
    if ambient.tolerance_c is not None:
        parts.append(f"{ambient.target_c:g} ± {ambient.tolerance_c:g} °C")
    if ambient.mean_tolerance_c is not None:
        parts.append(f"mean ± {ambient.mean_tolerance_c:g} °C")
    if ambient.humidity_pct is not None:
        low, high = ambient.humidity_pct
        parts.append(f"humidity {(low + high) / 2:g} ± {(high - low) / 2:g} %")
    return ", ".join(parts)


def describe_limit(check: Check) -> str:
    """Such as "at least 5 h", "13.8 mm to 14.5 mm" or "recorded, no limit"."""
    return describe_bounds(check.unit, check.minimum, check.maximum, check.under)


def describe_bounds(unit: str, minimum: float | None, maximum: float | None, under: float | None) -> str:
    """As `describe_limit`, for a stored result, whose unit may be one that a check no longer takes."""
    bounds = (minimum, maximum, under)
    low, high, below = (None if bound is None else format_quantity(bound, unit) for bound in bounds)
    if low and high:
        return f"{low} to {high}"
    words = (("at least", low), ("at most", high), ("under", below))
    return " and ".join(f"{word} {bound}" for word, bound in words if bound) or "recorded, no limit"


@dataclass
class Part:
    """Consecutive cycles with the same steps, and the limits that are checked after them."""

    steps: tuple[Step, ...]
    first: int | None = None
    last: int | None = None  # None after a numbered `first`: it goes on until the cell is worn out
    members: int = 1
    limits: list[str] = field(default_factory=list)

    @property
    def heading(self) -> str:
        if self.members > 1:
            return f"Each of {self.members} cells"
        if self.first is None:
            return ""
        if self.last is None:
            return f"Cycle {self.first} onwards"
        if self.last == self.first:
            return f"Cycle {self.first}"
        return f"Cycles {self.first} {'and' if self.last == self.first + 1 else 'to'} {self.last}"


def fold(test: Test, cell: Cell) -> list[Part]:
    """The test as a good cell runs it, with equal cycles merged. Endurance shows only its first block."""
    parts: list[Part] = []
    beyond = False
    for item in walk(test, cell):
        if isinstance(item, Cycle):
            beyond = beyond or (test.topic == "cycles" and (item.number or 0) > _BLOCK)
            if beyond:
                continue
            if parts and item.number is not None and item.number == parts[-1].first:
                parts[-1].steps += item.steps
            else:
                parts.append(Part(item.steps, item.number, item.number))
        elif isinstance(item, Check | Finding):
            beyond = beyond and not (isinstance(item, Check) and item.unit == "cycles")
            parts = parts or [Part(())]
            parts[-1].limits.append(item.name if isinstance(item, Finding) else _limit(item))
    merged: list[Part] = []
    for part in parts:
        if merged and merged[-1].steps == part.steps and (merged[-1].first is None) == (part.first is None):
            merged[-1].last = part.last
            merged[-1].members += part.first is None and test.cells > 1
            merged[-1].limits += part.limits
        else:
            merged.append(part)
    numbered = [part for part in merged if part.first is not None]
    if test.open_ended and test.topic != "cycles" and numbered:
        numbered[-1].last = None
    return merged


def _limit(check: Check) -> str:
    return f"{check.name}: {describe_limit(check)}"


def step_line(step: Step, cell: Cell) -> tuple[str, str]:
    """A step in full: what is done, and in which conditions."""
    conditions = [describe_ambient(step.ambient)]
    if step.case_max_c is not None:
        conditions.append(f"case ≤ {step.case_max_c:g} °C")
    return step.text if isinstance(step, Ask) else _action(step, cell), ", ".join(filter(None, conditions))
