"""The faults that can be injected into a simulated bench."""

from dataclasses import dataclass

# Each kind of fault, and the part of the bench that it affects.
KINDS = {
    "no_cell": "channel",
    "reversed_cell": "channel",
    "wrong_cell_count": "channel",
    "open_sense": "channel",
    "open_thermocouple": "channel",
    "wrong_current": "channel",
    "constant_voltage": "channel",
    "instrument_trip": "channel",
    "overflow": "channel",
    "wild_sample": "channel",
    "thermal_runaway": "channel",
    "late_reply": "instrument",
    "garbled_reply": "instrument",
    "disconnect": "instrument",
    "wrong_instrument": "instrument",
    "chamber_stuck": "instrument",
    "chamber_drift": "instrument",
    "chamber_runaway": "instrument",
    "room_drift": "room",
}


@dataclass(frozen=True)
class Fault:
    """One fault: what goes wrong, where, when and for how long."""

    kind: str
    at_s: float = 0.0  # from the rig's start
    duration_s: float | None = None  # None: for good
    target: str | None = None  # a channel's or an instrument's name; None: the first that the kind can strike
    size: float | None = None  # where the kind has one: a current's factor, a drift in kelvin
