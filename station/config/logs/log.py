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
_MOST_AT_ONCE = 200_000  # samples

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
    first_row: int  # among the log's samples
    rows: int
    start_s: float
    start_doubt_s: float  # with no step clock, it began at some time between two samples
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
    paused_s: float  # time that passed by the dates but not by the test clock, between its samples
    paused_before_s: float  # the same, between the step before and its first sample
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
    exported_results: list[dict[str, str]]  # of the station's own export: the cell's rows of that table
    _spool: "Spool" = field(repr=False)
    _first_rows: "np.ndarray[Any, Any]" = field(repr=False)

    def samples(self) -> Iterator["np.ndarray[Any, np.dtype[np.void]]"]:
        """Yield the samples in order, as record arrays laid out like those of `station.store.samples`.

        The fields are `time_s`, `step`, `voltage_v`, `current_a`, `temperature_c` and `ambient_c`, with NaN
        for no value. `time_s` counts from the start of the first step and never falls, but it can repeat,
        and samples can be under a millisecond apart. This can be called again.
        """
        return (self._samples(*span) for span in self._spool.spans())

    def samples_of(self, steps: range) -> "np.ndarray[Any, np.dtype[np.void]]":
        """Return the samples of some steps in a row. Of over 200,000, all but the last 50,000 are thinned."""
        import numpy as np

        if not steps:
            return self._samples(0, 0)
        last = self.steps[steps[-1]]
        start, stop = self.steps[steps[0]].first_row, last.first_row + last.rows
        if stop - start <= _MOST_AT_ONCE:
            return self._samples(start, stop)
        size, stride = _MOST_AT_ONCE // 4, 1 + (stop - start) // _MOST_AT_ONCE
        early = (
            self._samples(row, min(row + size, stop - size))[::stride].copy()
            for row in range(start, stop - size, size)
        )
        return np.concatenate([*early, self._samples(stop - size, stop)])

    def _samples(self, start: int, stop: int) -> "np.ndarray[Any, np.dtype[np.void]]":
        return self._spool.samples(start, stop, self._first_rows, self.origin_s)

    def close(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
