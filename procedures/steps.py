"""What a procedure can ask for, and what it gets back.

A procedure is a generator. It yields a step and receives its `Result`, or yields a `Cycle` and receives
one result for each of its steps. It yields `Check`, `Finding` and `Note` to say what it concludes.
It must be deterministic, because resuming replays it against the recorded results.

Currents are multiples of It, and voltages are per cell.
"""

from collections.abc import Generator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal

MINUTE_S = 60.0
HOUR_S = 3600.0
DAY_S = 86400.0


@dataclass(frozen=True)
class Ambient:
    """The air around the cell. A bound that is None is not judged."""

    target_c: float
    tolerance_c: float | None = 2.0
    mean_tolerance_c: float | None = None
    humidity_pct: tuple[float, float] | None = None

    @property
    def is_room(self) -> bool:
        return self.target_c == 20.0


ROOM = Ambient(20.0, 5.0)
ANY_ROOM = Ambient(20.0, None)


@dataclass(frozen=True, kw_only=True)
class _Step:
    kind: ClassVar[str]
    ambient: Ambient = ROOM
    case_max_c: float | None = None  # the test's ceiling, which is a condition and not a safety limit


@dataclass(frozen=True)
class Charge(_Step):
    """Constant current, until the first of the endings given."""

    kind: ClassVar[str] = "charge"
    rate_it: float
    duration_s: float | None = None
    _: KW_ONLY
    until_v: float | None = None
    minus_dv_v: float | None = None
    dt_dt_k_per_min: float | None = None


@dataclass(frozen=True)
class Discharge(_Step):
    """Constant current, until the first of the endings given. With no voltage, a safety floor ends it."""

    kind: ClassVar[str] = "discharge"
    rate_it: float
    duration_s: float | None = None
    _: KW_ONLY
    until_v: float | None = None
    measured: bool = True  # an interruption voids a measured discharge; any other just goes on
    forced: bool = False  # driven to zero or into reversal, which a load cannot do
    straight_on: bool = False  # steps from the cycle's previous discharge with the current left on


@dataclass(frozen=True)
class Rest(_Step):
    """Open circuit for `duration_s`, or for a window from there to `longest_s`."""

    kind: ClassVar[str] = "rest"
    duration_s: float
    longest_s: float | None = None
    _: KW_ONLY
    soak: bool = False  # timed from when the ambient enters its band

    @property
    def aim_s(self) -> float:
        """Reading 9: aim 1 % into a window, and keep the remainder as slack."""
        if self.longest_s is None:
            return self.duration_s
        return min(self.duration_s * 1.01, self.longest_s)


@dataclass(frozen=True)
class Store(_Step):
    """Open circuit for calendar months; or, `by_age`, until the day before the cell is that old."""

    kind: ClassVar[str] = "rest"
    months: int
    _: KW_ONLY
    by_age: bool = False


@dataclass(frozen=True)
class MeasureAc(_Step):
    """The 1 kHz resistance, from the channel's meter or else from the operator. Gives `Result.ohm`."""

    kind: ClassVar[str] = "resistance"


@dataclass(frozen=True)
class Short(_Step):
    """Watch the case of a string that the operator has shorted, until it has lost `fall` of its rise."""

    kind: ClassVar[str] = "short"
    ohm: float
    duration_s: float
    fall: float


Value = bool | float | str


@dataclass(frozen=True)
class Field:
    """One thing for the operator to enter. `expected` is what a good cell gives, and sets the type."""

    name: str
    label: str
    expected: Value
    unit: str = ""


@dataclass(frozen=True)
class Ask(_Step):
    """Work for hands or eyes. With no fields, the operator only confirms that it is done."""

    kind: ClassVar[str] = "operator"
    topic: str
    text: str
    fields: tuple[Field, ...] = ()
    _: KW_ONLY
    closing: bool = False  # only more closing questions follow, so the cell can go on to its next test


Step = Charge | Discharge | Rest | Store | MeasureAc | Short | Ask


@dataclass(frozen=True)
class Cycle:
    """Steps that run back to back.

    The station may make a cell wait before a cycle, and between a discharge and a charge, but nowhere else.
    If an interruption spoils the cycle, the station runs `redo` and then the cycle again, unseen by the
    procedure. Where `redo` is None the test allows no repeat, and is invalid.
    """

    steps: tuple[Step, ...]
    _: KW_ONLY
    number: int | None = None
    redo: tuple[Step, ...] | None = None
    member: int = 0  # which of the test's cells, where it takes several


Ending = Literal["time", "voltage", "minus_dv", "dt_dt", "floor", "cooled", "measured", "answer"]


@dataclass(frozen=True)
class Result:
    """What a step gave. Voltages are per cell; current and capacity are magnitudes."""

    duration_s: float
    ended_by: Ending
    capacity_ah: float = 0.0
    end_v: float | None = None
    end_a: float | None = None
    rise_k: float | None = None  # the case's greatest rise above its temperature at the start
    ohm: float | None = None
    answers: Mapping[str, Value] = field(default_factory=dict)


Unit = Literal["s", "cycles", "ohm", "K", "mm"]


@dataclass(frozen=True)
class Check:
    """A measured value beside its limits. With no limit, the value is only recorded."""

    name: str
    value: float
    unit: Unit = "s"
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    under: float | None = None  # a maximum that itself fails
    capacity_ah: float | None = None  # the capacity to report with a discharge
    cycle: int | None = None  # the cycle or try that gave the value
    at_least: bool = False  # the test was stopped early, so the true value may be higher

    @property
    def verdict(self) -> Literal["pass", "fail", "recorded"]:
        if self.minimum is None and self.maximum is None and self.under is None:
            return "recorded"
        # Durations count to the nearest second; other values are only rid of float noise.
        value = int(self.value + 0.5) if self.unit == "s" else round(self.value, 9)
        within = (
            (self.minimum is None or value >= self.minimum)
            and (self.maximum is None or value <= self.maximum)
            and (self.under is None or value < self.under)
        )
        return "pass" if within else "fail"


@dataclass(frozen=True)
class Finding:
    """A requirement with no number, such as "no leak". Missing it fails the test; meeting it passes nothing
    unless it is `decisive`, as where it is the test's whole point."""

    name: str
    met: bool
    decisive: bool = False


@dataclass(frozen=True)
class Note:
    """A line for the report."""

    text: str
    deviation: bool = False


Conclusion = Check | Finding | Note
Procedure = Generator[Step | Cycle | Conclusion, Any, None]
