"""Samples: stored as whole numbers, and read back as numpy arrays in SI units, with NaN for no reading."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection

if TYPE_CHECKING:
    import numpy as np

    Samples = np.ndarray[Any, np.dtype[np.void]]

SampleRow = tuple[int, int, int, int | None, int | None, int | None, int | None]

# `step` is the `seq` of the sample's step.
FIELDS = ("time_s", "step", "voltage_v", "current_a", "temperature_c", "ambient_c")
SCALES = (1e3, 1, 1e6, 1e6, 1e2, 1e2)
_COLUMNS = "time_ms, seq, voltage_uv, current_ua, case_centi_c, ambient_centi_c"
_SELECT = f"SELECT {_COLUMNS} FROM samples WHERE test_id = ?"
_FOREVER_MS = 2**62


def sample_row(
    test_id: int,
    seq: int,
    time_s: float,
    voltage_v: float | None,
    current_a: float | None,
    case_c: float | None,
    ambient_c: float | None,
) -> SampleRow:
    return (
        test_id,
        round(time_s * 1e3),
        seq,
        None if voltage_v is None else round(voltage_v * 1e6),
        None if current_a is None else round(current_a * 1e6),
        None if case_c is None else round(case_c * 1e2),
        None if ambient_c is None else round(ambient_c * 1e2),
    )


def add_samples(connection: Connection, rows: list[SampleRow]) -> None:
    if rows:
        connection.exec_driver_sql("INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


def _array(rows: Sequence[Any]) -> "Samples":
    import numpy as np

    table = np.array(list(map(tuple, rows)), dtype=float).reshape(-1, len(FIELDS))
    array = np.empty(len(table), dtype=[(name, "i8" if name == "step" else "f8") for name in FIELDS])
    for index, (name, scale) in enumerate(zip(FIELDS, SCALES, strict=True)):
        array[name] = table[:, index] / scale
    return array


def no_samples() -> "Samples":
    return _array([])


def _span_ms(from_s: float | None, to_s: float | None) -> tuple[int, int]:
    def bounded_ms(time_s: float) -> int:
        return round(max(-_FOREVER_MS, min(_FOREVER_MS, time_s * 1e3)))

    return (
        -_FOREVER_MS if from_s is None else bounded_ms(from_s),
        _FOREVER_MS if to_s is None else bounded_ms(to_s),
    )


def count_samples(connection: Connection, test_id: int) -> int:
    query = "SELECT count(*) FROM samples WHERE test_id = ?"
    return int(connection.exec_driver_sql(query, (test_id,)).scalar_one())


def iter_samples(
    connection: Connection,
    test_id: int,
    from_s: float | None = None,
    to_s: float | None = None,
    chunk: int = 20_000,
) -> Iterator["Samples"]:
    """A test's samples in order, a chunk at a time."""
    query = f"{_SELECT} AND time_ms BETWEEN ? AND ? ORDER BY time_ms, seq"
    with connection.exec_driver_sql(query, (test_id, *_span_ms(from_s, to_s))) as result:
        while rows := result.fetchmany(chunk):
            yield _array(rows)


def thin_samples(
    connection: Connection,
    test_id: int,
    from_s: float | None = None,
    to_s: float | None = None,
    points: int = 1500,
) -> "Samples":
    """Samples for a curve: all if they are few, else about `points`. The time taken depends only on that."""
    first_ms, last_ms = _span_ms(from_s, to_s)
    within = f"{_SELECT} AND time_ms BETWEEN ? AND ?"
    span = (test_id, first_ms, last_ms)
    rows = connection.exec_driver_sql(
        f"{within} ORDER BY time_ms, seq LIMIT ?", (*span, 2 * points + 1)
    ).all()
    if len(rows) <= 2 * points:
        return _array(rows)
    first_ms = rows[0][0]
    last_ms = connection.exec_driver_sql(f"{within} ORDER BY time_ms DESC LIMIT 1", span).one()[0]
    # One seek in the key for each point. Evenly spaced ones would show a rest of months and miss its steps,
    # so each step's last sample is sought too, while the steps are few enough.
    ends_ms = connection.exec_driver_sql(
        "SELECT CAST((start_s + duration_s) * 1000 AS INTEGER) AS end_ms FROM steps "
        "WHERE test_id = ? AND end_ms BETWEEN ? AND ? LIMIT ?",
        (test_id, first_ms, last_ms, points),
    ).scalars()
    marks = {first_ms + (last_ms - first_ms) * index // points for index in range(points + 1)}
    if len(edges := list(ends_ms)) < points:
        marks.update(edge - 1 for edge in edges)
    # The plus keeps SQLite from scanning that range in place of seeking.
    query = (
        f"{_SELECT} AND time_ms IN (SELECT (SELECT max(time_ms) FROM samples WHERE test_id = ? "
        "AND time_ms <= value) FROM json_each(?)) AND +time_ms >= ? ORDER BY time_ms, seq"
    )
    return _array(connection.exec_driver_sql(query, (test_id, test_id, str(sorted(marks)), first_ms)).all())
