"""A plan's [simulate] table: what the simulated cells are like, and what goes wrong."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from procedures.cell import Cell
from procedures.steps import Value
from procedures.text_input import quoted
from sim.faults import KINDS, MOMENTARY_KINDS, Fault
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


def _answer(value: object) -> Value:
    if isinstance(value, bool):
        return value
    return number(value) if isinstance(value, int | float) else text(value)


def _size(value: object) -> float:
    if isinstance(value, str) and re.search(r"[%KkCc]\s*$", value):
        return measure(value, "fraction" if "%" in value else "temperature_difference")
    if isinstance(value, str) and re.search(r"[AV]\s*$", value):
        return measure(value, "current" if value.rstrip().endswith("A") else "voltage")
    return number(value)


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
    size: Annotated[float, BeforeValidator(_size)] | None = None


class SimulateKeys(SimulatedCellKeys):
    """The keys of [simulate]."""

    seed: Seed = 1
    room_temperature: Celsius = 20.0
    room_humidity: Annotated[float, quantity("fraction", "%", 0, 1)] = 0.6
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
        Fault(f.kind, f.at, f.lasts, f.channel or f.instrument, f.size, f.cell)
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
    )


def _refuse_wrong_keys(fault: FaultKeys, key: str) -> None:
    strikes = KINDS.get(fault.kind, "computer")
    given = {"channel": fault.channel, "instrument": fault.instrument, "cell": fault.cell}
    # A cell is named by its ID, or else by the channel that it is on.
    given.pop("channel" if strikes == "cell" and fault.cell is None else strikes, None)
    unused: dict[str, object] = {**given, "size": fault.size if strikes == "computer" else None}
    unused["for"] = fault.lasts if fault.kind in ("disk_full", *MOMENTARY_KINDS) else None
    for name, value in unused.items():
        if value is not None:
            cause = f"The fault {fault.kind} strikes the {strikes}, and takes no such key."
            raise StationError(cause, "Leave it out.", key=f"{key}.{name}")
