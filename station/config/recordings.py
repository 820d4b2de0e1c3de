"""Reads a recording: a real cell's data file, which the simulator replays."""

import io
from math import isnan

from procedures.stored_format import is_format_1
from sim.spec import Trace
from station.config.logs import ChoiceNeeded, LogOptions
from station.config.tables import read_numbers, read_table
from station.errors import StationError

MAX_RECORDING_ROWS = 200_000


def read_recording(name: str, data: bytes) -> Trace:
    """Return the times, voltages and temperatures in a file's bytes. `name` is for error messages.

    The file can be any log that can be imported, and needs no current. Rows with no voltage are left out.
    """
    trace = _read_as_format_1(name, data) if is_format_1() else _read_as_log(name, data)
    if len(trace.time_s) < 2:
        raise StationError("A recording needs at least two rows.", "Check that it is whole.", file=name)
    return trace


def _read_as_log(name: str, data: bytes) -> Trace:
    from station.config.logs.reader import read

    try:
        log = read(io.BytesIO(data), LogOptions(), name, replay=True)
    except ChoiceNeeded as error:  # a plan has no keys for the answers, so the file itself must give them
        remedy = "Save one cell's samples with decimal points, headed `Time (s)` and `Voltage (V)`."
        raise StationError(error.cause, remedy, file=name, key=error.key) from None
    with log:
        if log.rows > MAX_RECORDING_ROWS:
            raise StationError(
                f"There are over {MAX_RECORDING_ROWS} rows.", "Make the table shorter.", file=name
            )
        columns = ["time_s", "voltage_v", "temperature_c"]
        rows = [row for chunk in log.samples() for row in chunk[columns].tolist() if not isnan(row[1])]
    return Trace(
        tuple(round(time_s + log.origin_s, 6) for time_s, _, _ in rows),
        tuple(voltage_v for _, voltage_v, _ in rows),
        tuple(None if isnan(case_c) else case_c for _, _, case_c in rows),
    )


def _read_as_format_1(name: str, data: bytes) -> Trace:
    """Read a recording that the first release stored with a run, exactly as that release did."""
    time, voltage = ("time_s", "test_time_second", "Test Time / s"), ("voltage_v", "voltage_volt")
    rows = read_table(name, data, time, voltage, optional=[("temp_c", "temperature_c")])
    times_s: list[float] = []
    voltages_v: list[float] = []
    columns = read_numbers(name, rows, "time_s"), read_numbers(name, rows, "voltage_v")
    for row, time_s, voltage_v in zip(rows, *columns, strict=True):
        place = f"line {row.line}"
        if time_s is None or voltage_v is None:
            cause = "The time or the voltage is missing."
            raise StationError(cause, "Fill it in, or delete the row.", file=name, key=place)
        if times_s and time_s < times_s[-1]:
            raise StationError("The time runs backwards.", "Sort the rows by time.", file=name, key=place)
        times_s.append(time_s)
        voltages_v.append(voltage_v)
    return Trace(tuple(times_s), tuple(voltages_v), tuple(read_numbers(name, rows, "temp_c")))
