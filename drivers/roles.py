"""The small roles that a driver can fill, and how its calls can fail.

Every call blocks, and the station makes all of one instrument's calls from one thread.
Charging current is positive. Voltages are those at the terminals: the whole battery's.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol


class InstrumentError(Exception):
    """An instrument did not do what was asked."""


class LinkError(InstrumentError):
    """No connection, or a late or garbled reply. The link is closed, and opening it again may cure this."""


class WrongInstrument(InstrumentError):
    """Something else answers at the address."""


class Refused(InstrumentError):
    """The instrument reported an error, or a setting read back wrong."""


class CutOut(Refused):
    """A load was off again straight after being switched on, with no trip and no error.

    That is what its cut-off does if the cell cannot carry the current at all; but no load says so.
    """


class NoReading(InstrumentError):
    """An overflow, an open sensor or a bad contact."""


class Timer(Protocol):
    """The clock by which a driver paces itself, real or virtual."""

    def now(self) -> float: ...

    def block(self, duration_s: float) -> None: ...


@dataclass(frozen=True)
class Identity:
    """An instrument's reply to the identity query, and its serial number, which is empty if it gives none."""

    text: str
    serial: str


@dataclass(frozen=True)
class Setting:
    """One constant-current step, with the limits that the instrument should enforce itself if it can."""

    current_a: float
    limit_v: float  # a ceiling in a charge; a cut-off in a discharge, negative if it is to reverse the cell
    ceiling_v: float  # above any voltage that this cell can show: for ranges and compliance
    peak_a: float  # the largest magnitude before the output is next off: for ranges
    longest_s: float | None = None  # a time that the step should never reach, for the instrument's timer
    exact_s: float | None = None  # the time of a timed step, for an instrument with an exact timer


class Switching(NamedTuple):
    """When an output was last told to go on, to go off, or to change its current.

    A sending that was seen to have no effect does not count. So the output obeyed at `first_sent_s` or
    later, and by `confirmed_s`. If the two sendings are one, and the confirmation came soon, it obeyed then.
    """

    to: Literal["on", "off"] | float  # a number is a current
    first_sent_s: float
    last_sent_s: float
    confirmed_s: float | None = None  # None until the instrument has been seen to obey


class Output(Protocol):
    """A source, a sink, or a source-measure unit, which is both."""

    def prepare(self, setting: Setting) -> None:
        """With the output off: set, arm, read back, and read the error queue."""

    def switch_on(self) -> float:
        """Switch on and confirm it. Returns the time at which the command left.

        After a LinkError, this and the next two may be called again. If the instrument turns out to have
        obeyed already, a built-in driver returns the time of that earlier command.
        """

    def change_current(self, current_a: float) -> float:
        """Step to another current of the same sign, staying on. Returns the time that the command left."""

    def switch_off(self) -> float:
        """Switch off, from any state, and confirm it. Returns the time at which the command left."""

    def is_on(self) -> bool:
        """The output's real state, from one query that changes nothing."""

    def measure(self) -> tuple[float, float]:
        """Volts and amps, with the output on."""

    def measure_current(self) -> float:
        """Amps alone, with the output on, for a channel whose voltage something else measures."""

    def measure_voltage(self) -> float:
        """The cell's voltage, with the output off. Only if the port's rating has `reads_idle`."""

    def trouble(self) -> str | None:
        """Why the current may not be what was set: a trip, constant voltage, an output that went off."""


def has_lost_sense(output: Output) -> bool:
    """Whether somebody has switched its remote sense off. False if its driver cannot tell."""
    ask = getattr(output, "has_lost_sense", None)
    return bool(callable(ask) and ask())


class PulsedOutput(Output, Protocol):
    """An output that times a pulse, reads its end and switches off, all by itself."""

    def start_pulse(self, current_a: float, duration_s: float) -> float:
        """Like `change_current`, but it cannot be repeated. Nothing can be measured until the pulse ends."""

    def finish_pulse(self) -> tuple[float, float]:
        """Volts and amps at the end of the pulse, for which it waits. The output is then off.

        Raises NoReading if the pulse did not run to its end. It may be called again after a LinkError.
        """


Quantity = Literal["voltage", "temperature", "humidity"]


@dataclass(frozen=True)
class Input:
    """One input of a meter, and the quantity that is wired to it."""

    port: str
    quantity: Quantity
    largest_v: float = 10.0


class Meter(Protocol):
    """An instrument that reads voltages, temperatures or humidities on named inputs."""

    def configure(self, inputs: list[Input]) -> None:
        """Set up these inputs, and forget any others."""

    def read(self, ports: list[str]) -> list[float | None]:
        """V, °C or % for each port, in the order asked, from one scan. None is an overflow or open sensor."""


class Chamber(Protocol):
    """A temperature chamber."""

    def set_temperature(self, target_c: float) -> None:
        """Set, read back, and start the chamber if it stands still."""

    def temperature(self) -> float: ...

    def trouble(self) -> str | None: ...

    def stop(self) -> None:
        """Stop heating and cooling; or, where it cannot be stopped, go to room temperature."""


class ChamberState(NamedTuple):
    """Whether a chamber is running or stands by, and what it is in alarm about."""

    running: bool | None  # None if its controller cannot tell
    alarm: str | None = None  # such as "it has an alarm (1,12)"

    @property
    def trouble(self) -> str | None:
        return self.alarm or ("it is not running" if self.running is False else None)


def chamber_state(chamber: Chamber) -> ChamberState:
    """Ask a chamber for its state. If its driver has no `state` method, any trouble counts as an alarm."""
    ask = getattr(chamber, "state", None)
    return ask() if callable(ask) else ChamberState(None, chamber.trouble())


class ResistanceMeter(Protocol):
    """A meter for a cell's internal resistance at 1 kHz."""

    def measure_resistance(self, ceiling_v: float) -> float:
        """Ohms at 1 kHz."""


class Relay(Protocol):
    """One contact of a relay board, which connects a cell to its instruments."""

    def set_closed(self, closed: bool) -> None:
        """Connect or isolate the cell, and confirm it."""
