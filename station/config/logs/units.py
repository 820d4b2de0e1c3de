"""Converts a log's columns to seconds, volts, amperes, ampere-hours and °C, or asks for their units."""

import numpy as np

from procedures.text_input import listed
from station.config.logs.clocks import Dates, unit_by_dates
from station.config.logs.columns import unit_question
from station.config.logs.formats import Format
from station.config.logs.headings import SIZES, Column
from station.config.logs.log import LogWarning
from station.config.logs.options import OFFERS, ChoiceNeeded, LogOptions
from station.config.logs.spool import Array, Spool

COUNTERS = ("counter", "charge_counter", "discharge_counter")
_MOST_V = 200.0  # above this, a cell's "volts" are more likely millivolts
_LEAST_MV = 50.0


def convert(
    spool: Spool,
    layout: Format,
    columns: dict[str, Column],
    parts: dict[str, int],
    dates: Dates | None,
    options: LogOptions,
    warnings: list[LogWarning],
) -> None:
    """Convert every column in place. `parts` says how many parts each time has, as 3 for h:mm:ss."""
    written = {name: column.unit for name, column in columns.items()}
    doubts: dict[str, str] = {}
    clock = next((name for name in ("time", "step_time") if name in spool), None)
    units = {name: "s" for name in ("time", "step_time") if parts.get(name) == 3}
    for name in ("time", "step_time"):
        if parts.get(name) == 2 and ":" not in (written[name] or ""):
            written[name] = None  # a heading in minutes does not say whether 12:30 ends in minutes
    if clock:
        by_dates = unit_by_dates(spool, clock, dates)
        unit = units.get(clock) or options.time_unit or written.get(clock) or by_dates
        if (
            unit
            and by_dates
            and SIZES[unit] != SIZES[by_dates]
            and not options.time_unit
            and clock not in units
        ):
            doubts["time"] = (
                f"By the dates, the time is in {OFFERS['time_unit'][by_dates]}, and not in {unit}."
            )
        units[clock] = unit or ""
        if clock == "time" and "step_time" not in units:
            same_form = parts.get("time") == parts.get("step_time")
            same = same_form and written.get("step_time") in (None, written.get("time"))
            units["step_time"] = units["time"] if same else written.get("step_time") or ""
            if not units["step_time"]:
                spool.drop("step_time")

    units["voltage"] = options.voltage_unit or written["voltage"] or ""
    largest = float(np.median(np.abs(_some_values(spool, "voltage"))))
    if not options.voltage_unit and units["voltage"] == "V" and largest > _MOST_V:
        if layout.millivolts_as_volts:
            units["voltage"] = "mV"
            text = (
                f"The voltage is headed as volts, but values such as {largest:.0f} were read as millivolts."
            )
            warnings.append(LogWarning("unit", text))
        else:
            doubts["voltage"] = f"The voltage is headed as volts, but has values such as {largest:.0f}."
    elif not options.voltage_unit and units["voltage"] == "mV" and 0 < spool.largest("voltage") < _LEAST_MV:
        doubts["voltage"] = f"The voltage is headed as millivolts, but has values such as {largest:g}."
    if "current" in spool:
        units["current"] = options.current_unit or written["current"] or ""

    unknown = [name for name in (clock, "voltage", "current") if name and units.get(name) == ""]
    if unknown or doubts:
        asked = [name.removeprefix("step_") for name in unknown]
        causes = [f"The file does not give the unit of the {listed(asked)}."] if asked else []
        raise ChoiceNeeded(
            " ".join([*causes, *doubts.values()]), [unit_question(it) for it in (*asked, *doubts)]
        )

    units |= {name: written[name] or f"{units['current']}h" for name in COUNTERS if name in spool}
    for name, unit in units.items():
        if unit and SIZES[unit] != 1:
            _scale(spool, name, SIZES[unit])
    for name in ("temperature", "ambient"):
        if name in spool:
            _to_celsius(spool, name, written[name])


def _some_values(spool: Spool, name: str) -> Array:
    values = spool.at(name, np.arange(0, spool.rows, 1 + spool.rows // 1000))
    return values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)


def _scale(spool: Spool, name: str, size: float) -> None:
    # Dividing by 1000 gives exactly 1.25 for 1250, which multiplying by 0.001 need not.
    spool.change(name, lambda values: values * size if size > 1 else values / round(1 / size))


def _to_celsius(spool: Spool, name: str, unit: str | None) -> None:
    """Convert a temperature. With no sensor fitted, cyclers write 0 throughout, or a number such as 999."""

    def celsius(values: Array) -> Array:
        values = (values - 32) / 1.8 if unit == "F" else values - 273.15 if unit == "K" else values
        return np.where((values > -100) & (values < 300), values, np.nan)

    if spool.largest(name) == 0:
        spool.drop(name)
    spool.change(name, celsius)
