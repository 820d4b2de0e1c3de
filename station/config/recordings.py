"""Reads a recording: a real cell's data file, which the simulator replays."""

from sim.spec import Trace
from station.config.tables import read_numbers, read_table
from station.errors import StationError

_TIME = ("time_s", "test_time_second", "Test Time / s")
_VOLTAGE = ("voltage_v", "voltage_volt")
_TEMPERATURE = ("temp_c", "temperature_c")


def read_recording(name: str, data: bytes) -> Trace:
    """Return the times, voltages and temperatures in a file's bytes. `name` is for error messages."""
    rows = read_table(name, data, _TIME, _VOLTAGE, optional=[_TEMPERATURE])
    if len(rows) < 2:
        raise StationError("A recording needs at least two rows.", "Check that it is whole.", file=name)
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
