"""What a cycler reports of a channel, and the programs and logs of one that runs steps by itself.

A port is one of the cycler's channels, named as on its own screen. Charging current is positive.
"""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum
from typing import NamedTuple

from drivers.roles import Refused


class Busy(Refused):
    """The port holds someone else's test, or the cycler cannot reach it. It was left alone."""


class StopRefused(Refused):
    """Our test may still be running. Nothing else is wrong, so the same call can be tried again."""


class State(Enum):
    """What a port is doing. From RUNNING to TRIPPED, it describes a test of ours."""

    IDLE = "idle"  # no current flows, and we may start
    RUNNING = "running"
    FINISHED = "finished"  # a limit of the step itself, or the end of the program, ended it
    STOPPED = "stopped"  # someone stopped or paused it at the cycler, or the cycler's watchdog did
    TRIPPED = "tripped"  # a safety limit or a fault of the cycler ended it
    BUSY = "busy"  # it holds someone else's test
    UNKNOWN = "unknown"  # the cycler has no contact with the port, so current may or may not flow


class PortStatus(NamedTuple):
    """One port, as one poll found it. A voltage or current of None is one that the cycler could not read."""

    state: State
    ours: bool  # whether the port's latest test is one that a station started
    test_name: str
    voltage_v: float | None
    current_a: float | None
    time_s: float  # when the cycler was asked, by the link's clock
    cause: str = ""  # in words, why it is in any state but IDLE or RUNNING

    @property
    def may_be_on(self) -> bool:
        """Whether a test of ours may be passing current."""
        return self.ours and self.state in (State.RUNNING, State.UNKNOWN)

    @property
    def is_available(self) -> bool:
        return self.state not in (State.BUSY, State.UNKNOWN)


@dataclass(frozen=True)
class Step:
    """A constant current, or a rest at 0 A. It ends at whichever of its limits comes first."""

    current_a: float
    duration_s: float  # always given, so that no step can run for ever
    until_v: float | None = None


@dataclass(frozen=True)
class Program:
    """Steps for a cycler to run by itself, with the safety limits that end the whole test."""

    steps: tuple[Step, ...]
    min_v: float
    max_v: float
    max_a: float  # a magnitude, for both directions
    max_ah: float | None = None  # in any one step
    record_s: float = 10.0  # the log gets a row at least this often, and at each end of a step
    record_v: float | None = None  # and whenever the voltage has moved this far


class LogRow(NamedTuple):
    """One row of a cycler's own log. None is a figure that it could not measure."""

    position: int  # from 1
    step: int  # the index in `Program.steps`
    step_s: float
    voltage_v: float | None
    current_a: float | None
    capacity_ah: float | None  # a magnitude, since the step began
    cycler_time: datetime  # by the cycler's computer, to a second and with no time zone


class Log(NamedTuple):
    """Some consecutive rows of a test's log."""

    rows: list[LogRow]
    caught_up: bool  # the cycler's computer holds no later row now
    complete: bool  # the test has ended, and no later row will come
