"""The bench keys that drivers read, and the values that each may take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True)
class PortSettings:
    """The serial settings, time-out and line endings of a connection."""

    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: float = 1
    flow_control: str = "none"
    timeout_s: float = 3.0
    read_termination: str = "\n"
    write_termination: str = "\n"

    def overridden(self, options: Mapping[str, Any]) -> "PortSettings":
        return replace(self, **{key: options[key] for key in PORT_OPTIONS if key in options})


PORT_OPTIONS = frozenset(field.name for field in fields(PortSettings))
FLOW_CONTROLS = ("none", "xon_xoff", "rts_cts", "dtr_dsr")

Rule = tuple[Callable[[Any], bool], str]


def _one_of(*choices: object) -> Rule:
    return (
        lambda value: not isinstance(value, bool) and value in choices,
        "one of " + ", ".join(map(repr, choices)).replace("'", '"'),
    )


def _whole(low: int, high: int) -> Rule:
    return lambda value: type(value) is int and low <= value <= high, f"a whole number from {low} to {high}"


def _number(low: float, high: float) -> Rule:
    return (
        lambda value: type(value) in (int, float) and low <= value <= high,
        f"a number from {low} to {high}",
    )


_FLAG: Rule = (lambda value: isinstance(value, bool), "true or false")
_ENDS = ("\n", "\r", "\r\n")

_RULES: dict[str, Rule] = {
    "baud_rate": _whole(50, 4_000_000),
    "data_bits": _one_of(7, 8),
    "parity": _one_of("none", "odd", "even", "mark", "space"),
    "stop_bits": _one_of(1, 1.5, 2),
    "flow_control": _one_of(*FLOW_CONTROLS),
    "timeout_s": _number(0.01, 120),
    "read_termination": _one_of(*_ENDS),
    "write_termination": _one_of(*_ENDS, ""),
    "identity": (lambda value: isinstance(value, str) and bool(value.strip()), "some text"),
    "basic_commands": _FLAG,
    "battery_slot": _whole(1, 10),
    "cascade": _FLAG,
    "chamber_index": _whole(1, 32),
    "event_output": _whole(1, 8),
    "humidity_full_scale_v": _number(0.1, 10),
    "humidity_loop": _whole(1, 4),
    "keep_humidity": _FLAG,
    "loop": _whole(1, 4),
    "pace_s": _number(0, 2),
    "rs485_address": _whole(1, 32),
    "terminals": _one_of("front", "rear"),
    "thermocouple": _one_of(*"BEJKNRST"),
    "watchdog_s": _number(30, 3600),
}


def check_values(options: Mapping[str, Any]) -> None:
    """Raises ValueError(key, cause) for the first value that a driver could not use."""
    for key, value in options.items():
        if key in _RULES and not _RULES[key][0](value):
            raise ValueError(key, f"This must be {_RULES[key][1]}, not {value!r}.")
