"""A log that has been read: what is known about the file, its steps, its warnings and its samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, Self

if TYPE_CHECKING:
    import numpy as np

    from station.config.logs.spool import Spool

MAX_LOG_BYTES = 4_000_000_000  # of a file, and of what an archive unpacks to
MAX_LOG_ROWS = 50_000_000
MAX_LOG_STEPS = 200_000

WarningKind = Literal["counter", "clock", "gap", "restart", "missing", "unit", "sign", "date", "cut", "void"]


@dataclass(frozen=True)
class LogWarning:
    """Something in a log that does not add up, in a sentence for the user."""

    kind: WarningKind
    text: str
    steps: tuple[int, ...] = ()  # the index of every step that it is about; empty for the whole file


@dataclass(slots=True, kw_only=True)
class LogStep:
    """One step of a log. None means that the file does not show the value."""

    index: int  # in `Log.steps`, and in the samples' `step`; messages count from 1
    kind: Literal["charge", "discharge", "rest"]  # by the current that flowed
    label: str  # the file's own word for the step, such as "CC DChg", or ""
    cycle: int | None  # the file's own number
    rows: int
    start_s: float
    duration_s: float  # up to its last sample
    current_a: float  # the mean over time; charging current is positive
    spread_a: float  # the standard deviation over time
    min_a: float
    max_a: float
    capacity_ah: float  # a magnitude: the counter's where the current bears it out, else `integrated_ah`
    integrated_ah: float
    counter_ah: float | None
    first_v: float | None
    last_v: float | None
    mean_ambient_c: float | None
    longest_gap_s: float  # between two samples, or from the step's start to its first sample
    paused_s: float  # time that passed by the dates but not by the test clock, in or just before the step
    restarted: bool  # the test clock started again here, so the time since the step before is uncertain
    # Only the station's own exports have the rest.
    test: int | None = None
    clause: str | None = None
    void: bool | None = None  # its cycle was repeated after an interruption
    exported: dict[str, str] | None = None  # its whole row in the export's table of steps


@dataclass(kw_only=True)
class Log:
    """One cell's log. Close it, or use `with`, to delete the temporary copy of its samples."""

    name: str
    format: str  # such as "Maccor", or "table" for a file of no known maker
    sha256: str
    started: datetime | None  # at time_s 0. With no time zone, it is by the clock of the cycler's computer
    simulated: bool
    cell: str | None  # the cell's or channel's name, where the file's layout can hold several
    rows: int
    origin_s: float  # what the file's own clock showed at time_s 0
    steps: list[LogStep]
    warnings: list[LogWarning]
    _spool: "Spool" = field(repr=False)

    def samples(self) -> Iterator["np.ndarray[Any, np.dtype[np.void]]"]:
        """Yield the samples in order, as record arrays laid out like those of `station.store.samples`.

        The fields are `time_s`, `step`, `voltage_v`, `current_a`, `temperature_c` and `ambient_c`, with NaN
        for no value. `time_s` counts from the start of the first step and never falls, but it can repeat,
        and samples can be under a millisecond apart. This can be called again.
        """
        return self._spool.samples([step.rows for step in self.steps], self.origin_s)

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
