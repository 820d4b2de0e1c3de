"""A plan's [simulate] table: what the simulated cells are like, and what goes wrong."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from procedures.cell import Cell
from procedures.steps import Value
from procedures.text_input import quoted
from sim.faults import KINDS, MESSAGE_KINDS, MOMENTARY_KINDS, Fault
from sim.spec import CellSpec
from station.config.files import Attachments
from station.config.keys import (
    Celsius,
    Duration,
    Flag,
    Keys,
    Name,
    Named,
    Seed,
    Several,
    Text,
    choice,
    measure,
    nearest,
    number,
    quantity,
    ratio,
    text,
    whole,
)
from station.config.plan import Outage, Simulate
from station.config.recordings import read_recording
from station.errors import StationError

MAX_FAULTS = 1000
_OUTAGE_S = 60.0
_COMPUTER = ("crash", "power_cut", "disk_full")
_TRACES = ("discharge_trace", "charge_trace")
# The sizes that are neither a factor nor a number of kelvin.
_SIZES = {
    "flat_cell": "voltage",
    "wild_conversion": "voltage",
    "reading_noise": "voltage",
    "voltage_offset": "voltage",
    "supply_drain": "current",
    "bad_contact": "resistance",
    "thermal_runaway": "power",
    "slow_replies": "time",
    "late_reply": "time",
}


def _answer(value: object) -> Value:
    if isinstance(value, bool):
        return value
    return number(value) if isinstance(value, int | float) else text(value)


def _size(value: object, kind: str) -> float:
    """Read the size of a fault of this kind: a bare number in the base unit, or a quantity."""
    if not isinstance(value, str) or not re.search(r"[^0-9.,\s]\s*$", value):
        return number(value)
    if kind in _SIZES:
        return measure(value, _SIZES[kind])
    return measure(value, "fraction" if "%" in value else "temperature_difference")


Multiple = Annotated[float, ratio(0.001, 1000)]


class SimulatedCellKeys(Keys):
    """The keys that describe a simulated cell, named as the fields of CellSpec."""

    capacity: Annotated[float, quantity("fraction", "%", 0.01, 10)] | None = None
    cycle_life: Annotated[int, whole(1, 1_000_000)] | None = None
    initial_charge: Annotated[float, quantity("fraction", "%", 0, 1)] | None = None
    resistance: Multiple | None = None
    cold_loss: Multiple | None = None
    self_discharge: Multiple | None = None
    charge_acceptance: Multiple | None = None
    overcharge_wear: Multiple | None = None
    storage_wear: Multiple | None = None
    short_heating: Multiple | None = None
    leaks: Flag | None = None
    bursts: Flag | None = None
    bursts_open: Flag | None = None
    dead: Flag | None = None
    open: Flag | None = None
    shorted: Flag | None = None
    flat: Flag | None = None
    flat_after: Duration | None = None
    runs_away: Annotated[str, choice("charge", "overcharge")] | None = None
    discharge_trace: Text | None = None
    charge_trace: Text | None = None
    answers: Named[Annotated[Any, BeforeValidator(_answer)]] = Field(default={})


class FaultKeys(Keys):
    """The keys of one [[simulate.faults]]."""

    kind: Annotated[str, choice(*KINDS, *_COMPUTER)]
    at: Annotated[float, quantity("time", "s", 0, 1e9)] = 0.0
    lasts: Duration | None = Field(default=None, alias="for")
    channel: Name | None = None
    instrument: Name | None = None
    cell: Name | None = None
    port: Name | None = None
    command: Name | None = None
    other: Name | None = Field(default=None, alias="with")
    size: (
        Annotated[float, BeforeValidator(lambda value, info: _size(value, info.data.get("kind")))] | None
    ) = None


class SimulateKeys(SimulatedCellKeys):
    """The keys of [simulate]."""

    seed: Seed = 1
    room_temperature: Celsius = 20.0
    room_humidity: Annotated[float, quantity("fraction", "%", 0, 1)] = 0.6
    scanner_read_time: Annotated[float, quantity("time", "s", 0, 10)] | None = None
    cells: Named[SimulatedCellKeys] = Field(default={})
    faults: Several[FaultKeys] = Field(default=[], max_length=MAX_FAULTS)


def read_simulate(keys: SimulateKeys, cell: Cell, ids: Sequence[str], attachments: Attachments) -> Simulate:
    marking = cell.designation
    good = CellSpec(
        marking.chemistry,
        marking.shape,
        marking.effective_rate,
        marking.options,
        marking.series,
        cell.rated_ah,
    )
    known = set(ids)
    named = [(name, f"simulate.cells.{name}") for name in keys.cells]
    named += [(it.cell, f"simulate.faults[{n}].cell") for n, it in enumerate(keys.faults, 1) if it.cell]
    for name, key in named:
        if name not in known and re.sub(r" extra [0-9]$", "", name) not in known:
            cause = f"The plan has no cell {quoted(name)}."
            raise StationError(cause, nearest(name, ids, "cells"), key=key)
    for fault_number, fault in enumerate(keys.faults, 1):
        _refuse_wrong_keys(fault, f"simulate.faults[{fault_number}]")

    traces: dict[str, Any] = {}

    def spec(base: CellSpec, given: SimulatedCellKeys, key: str) -> CellSpec:
        changes = given.model_dump(include=set(SimulatedCellKeys.names()) - {"answers"}, exclude_none=True)
        for trace in _TRACES:
            if (path := changes.get(trace)) is not None:
                if path not in traces:
                    traces[path] = read_recording(path, attachments.get(path, f"{key}.{trace}"))
                changes[trace] = traces[path]
        return replace(base, **changes)

    default = spec(good, keys, "simulate")
    cells = {name: spec(default, given, f"simulate.cells.{name}") for name, given in keys.cells.items()}
    faults = tuple(
        Fault(f.kind, f.at, f.lasts, f.channel or f.instrument, f.size, f.cell, f.port, f.command, f.other)
        for f in keys.faults
        if f.kind in KINDS
    )
    answers = dict.fromkeys(ids, keys.answers) if keys.answers else {}
    answers |= {name: keys.answers | given.answers for name, given in keys.cells.items() if given.answers}
    return Simulate(
        default,
        seed=keys.seed,
        cells=cells,
        room_c=keys.room_temperature,
        humidity_pct=round(keys.room_humidity * 100, 9),
        faults=faults,
        outages=tuple(
            Outage(f.at, f.lasts or _OUTAGE_S, outputs_stay_on=f.kind == "power_cut")
            for f in sorted(keys.faults, key=lambda fault: fault.at)
            if f.kind in ("crash", "power_cut")
        ),
        disk_full_at_s=min((f.at for f in keys.faults if f.kind == "disk_full"), default=None),
        answers=answers,
        scanner_read_s=keys.scanner_read_time,
    )


def _refuse_wrong_keys(fault: FaultKeys, key: str) -> None:
    kind, strikes = fault.kind, KINDS.get(fault.kind, "computer")
    of_a_port = strikes in ("output", "sensor")
    allowed = {
        # Where either of two keys can name the target, only one may.
        "channel": strikes == "channel"
        or (strikes == "cell" and fault.cell is None)
        or (of_a_port and fault.instrument is None),
        "instrument": strikes == "instrument" or of_a_port,
        "cell": strikes == "cell",
        "port": of_a_port and fault.instrument is not None,
        "command": kind in MESSAGE_KINDS,
        "with": kind == "swapped_ports",
        "size": strikes != "computer",
        "for": kind not in ("disk_full", *MOMENTARY_KINDS),
    }
    for name in fault.model_dump(by_alias=True, exclude_none=True):
        if not allowed.get(name, True):
            cause = f"The fault {kind} strikes the {strikes}, and takes no such key."
            raise StationError(cause, "Leave it out.", key=f"{key}.{name}")
    if kind in _SIZES and kind != "voltage_offset" and (fault.size or 0) < 0:
        raise StationError(
            f"The size of {kind} cannot be negative.", "Leave out the sign.", key=f"{key}.size"
        )
