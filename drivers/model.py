"""What is known of a model without connecting to it: its roles, ratings and accuracy, and its driver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol

from drivers.roles import Chamber, Identity, Meter, Output, Relay, ResistanceMeter, Timer

if TYPE_CHECKING:
    from pyvisa import ResourceManager

Role = Literal["source", "sink", "meter", "chamber", "resistance", "relay"]
Figure = Literal["current_setting", "current_reading", "voltage_reading", "temperature", "resistance"]
Tracer = Callable[[str, bytes], None]  # ">" for sent or "<" for received, and the bytes


@dataclass(frozen=True)
class Accuracy:
    """± (fraction of the value + offset), on the range that reaches `up_to`."""

    fraction: float
    offset: float
    up_to: float = float("inf")
    confirmed: bool = True
    sinking: bool = False  # it holds in a discharge, in place of the figures that are not so marked


@dataclass(frozen=True)
class Safeguards:
    """What an output enforces by itself once it is prepared, so that it still holds if the computer dies."""

    timer_s: float = 0.0  # it switches off after the setting's `longest_s`, if that is no more than this
    exact_timer: bool = False  # and after `exact_s`, rounded up to a whole second, if that fits
    # At a discharge's `limit_v`, it switches off, or it holds that voltage and stays on.
    floor: Literal["off", "hold"] | None = None
    watchdog_s: float = 0.0  # it switches off once it has been neither read nor asked its state for so long
    one_current: bool = False  # it has no timer or floor in a step whose `peak_a` is above its current
    pulse: bool = False  # it is a `PulsedOutput`


@dataclass(frozen=True)
class Rating:
    """The limits and abilities of one output."""

    max_a: float
    max_v: float
    max_w: float
    min_a: float = 0.0
    min_ohm: float = 0.0  # a load needs this times its current at its terminals
    reverses: bool = False
    senses: bool = False
    reads_idle: bool = True  # can measure the cell's voltage while no current flows
    accuracy: Mapping[Figure, tuple[Accuracy, ...]] = field(default_factory=dict)  # overrides the model's
    idle_wears: bool = False  # each such reading works a relay, so take them seldom
    safeguards: Safeguards = Safeguards()
    derating: tuple[tuple[float, float], ...] = ()  # above so many volts, only so many amps

    def max_a_at(self, ceiling_v: float) -> float:
        """The most current, on the voltage range that reaches `ceiling_v`."""
        return min([self.max_a, *(limit_a for above_v, limit_a in self.derating if ceiling_v > above_v)])


class Driver(Protocol):
    """The connection to one instrument. The objects for its roles stay valid across `close` and `open`."""

    def open(self) -> Identity:
        """Connect, check the model, drop stale replies and old errors, and set up. Switches nothing."""

    def close(self) -> None:
        """Release the connection. Never raises, and may be called twice."""

    def switch_off_unheard(self) -> None:
        """Tell each output in use to go off, where replies are missing or garbled. Never raises."""

    def output(self, port: str, sense: bool = False) -> Output: ...

    def meter(self) -> Meter: ...

    def chamber(self) -> Chamber: ...

    def resistance_meter(self) -> ResistanceMeter: ...

    def relay(self, port: str) -> Relay: ...


@dataclass(frozen=True)
class Wire:
    """Where and how a driver connects."""

    manager: "ResourceManager"
    address: str
    timer: Timer
    options: Mapping[str, Any] = field(default_factory=dict)
    tracer: Tracer | None = None


@dataclass(frozen=True)
class Model:
    """One kind of instrument: its name in bench files, what it can do, and how to build its driver."""

    name: str
    title: str
    roles: frozenset[Role]
    driver: Callable[[Wire], Driver]  # builds it, and does no I/O
    outputs: Mapping[str, Rating] = field(default_factory=dict)  # by port: "1", "2", ...
    accuracy: Mapping[Figure, tuple[Accuracy, ...]] = field(default_factory=dict)  # smallest range first
    range_c: tuple[float, float] | None = None  # a chamber's; the bench file gives it for a bare controller
    input_pattern: str = ""  # a regular expression for a meter's or relay's port names
    options: frozenset[str] = frozenset()  # the bench keys that this driver reads, beyond the port settings
    unconfirmed: tuple[str, ...] = ()  # commands that no maker's document confirms
    # Two reads that are closer together than this may give one conversion twice.
    conversion_s: float = 0.3
    # The steps in which it reads. A reading rightly stays the same until its quantity has moved so far.
    resolution_v: float = 0.01
    resolution_a: float = 0.01
    resolution_k: float = 0.1
    relay_operations: int = 0  # how many each input's relay lasts, if it is a scanner
    tells_serial: bool = True  # every unit gives its serial number, so that two can be told apart
    # Where options change what the outputs enforce, this gives their safeguards for a bench file's options.
    safeguards_for: Callable[[Mapping[str, Any]], Safeguards] | None = None

    def with_options(self, options: Mapping[str, Any]) -> "Model":
        """This model, as a bench file's options set it up."""
        if self.safeguards_for is None:
            return self
        safeguards = self.safeguards_for(options)
        outputs = {port: replace(rating, safeguards=safeguards) for port, rating in self.outputs.items()}
        return replace(self, outputs=outputs)
