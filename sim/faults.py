"""The faults that can be injected into a simulated bench. docs/simulator.md describes each."""

from dataclasses import dataclass

# Each kind of fault, and the part of the bench that it affects.
KINDS = {
    "dead_cell": "cell",
    "open_cell": "cell",
    "shorted_cell": "cell",
    "flat_cell": "cell",
    "runaway_cell": "cell",
    "burst_cell": "cell",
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
    "supply_drain": "channel",
    "bad_contact": "channel",
    "loose_thermocouple": "channel",
    "welded_relay": "channel",
    "output_on": "output",
    "output_off": "output",
    "ignores_off": "output",
    "current_knob": "output",
    "voltage_knob": "output",
    "sense_off": "output",
    "other_test": "output",
    "wild_conversion": "sensor",
    "frozen_readings": "sensor",
    "reading_noise": "sensor",
    "voltage_offset": "sensor",
    "late_reply": "instrument",
    "garbled_reply": "instrument",
    "disconnect": "instrument",
    "wrong_instrument": "instrument",
    "deaf": "instrument",
    "slow_replies": "instrument",
    "lost_command": "instrument",
    "lost_reply": "instrument",
    "cut_reply": "instrument",
    "stale_error": "instrument",
    "restart": "instrument",
    "swapped_ports": "instrument",
    "no_serial_number": "instrument",
    "chamber_stuck": "instrument",
    "chamber_drift": "instrument",
    "chamber_runaway": "instrument",
    "chamber_alarm": "instrument",
    "chamber_standby": "instrument",
    "room_drift": "room",
    "mains_dip": "room",
}

# These stay with the cell, wherever it is moved.
CELL_KINDS = frozenset(kind for kind, part in KINDS.items() if part == "cell")
# An operator who checks a channel's wiring finds these.
WIRING_KINDS = frozenset(
    {
        "no_cell",
        "reversed_cell",
        "wrong_cell_count",
        "open_sense",
        "open_thermocouple",
        "bad_contact",
        "loose_thermocouple",
        "swapped_ports",
        "frozen_readings",  # which a hand meter shows
    }
)
# These are no reason to blame the bench when a test stops.
NOT_THE_BENCH = CELL_KINDS | {"thermal_runaway"}
# These happen at one moment, so they have no duration.
MOMENTARY_KINDS = CELL_KINDS | {
    "output_on",
    "output_off",
    "current_knob",
    "voltage_knob",
    "sense_off",
    "stale_error",
    "chamber_standby",
}
# Each of these strikes one message: the next, or the next that holds the fault's `command`.
MESSAGE_KINDS = frozenset({"lost_command", "lost_reply", "cut_reply"})


@dataclass(frozen=True)
class Fault:
    """One fault: what goes wrong, where, when and for how long.

    A fault of a cell strikes the `cell` that it names. Otherwise it strikes the cell that is on the
    channel `target` at that time, or the next to be put there.

    A fault of an output or a sensor takes either an instrument, perhaps with a `port`, or a channel. A
    channel stands for its source, or for whichever instrument reads its voltage.
    """

    kind: str
    at_s: float = 0.0  # from the rig's start
    duration_s: float | None = None  # None: for good
    target: str | None = None  # a channel's or an instrument's name; None: the first that the kind can strike
    size: float | None = None  # where the kind has one: a current's factor, a drift in kelvin
    cell: str | None = None
    port: str | None = None  # None: the first output that is wired, or every sensor
    command: str | None = None  # some text in the message that is struck, in either case
    other: str | None = None  # the instrument that the target swaps with; None: the next of its model

    @property
    def passes(self) -> bool:
        """Whether the bench is as it was once this has had its effect."""
        brief = {"wild_sample", "wild_conversion", "restart", "mains_dip"}
        return self.duration_s is not None or self.kind in brief | MOMENTARY_KINDS | MESSAGE_KINDS

    def size_or(self, default: float) -> float:
        return default if self.size is None else self.size
