"""Keeps a log's columns of numbers in temporary files, so that a long log never fills the memory."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np

Array = np.ndarray[Any, Any]
CHUNK_ROWS = 65_536
_IN_MEMORY_BYTES = 1_000_000
_SAMPLE_COLUMNS = {
    "voltage_v": "voltage",
    "current_a": "current",
    "temperature_c": "temperature",
    "ambient_c": "ambient",
}


class Spool:
    """Named columns of floats, all of one length. A column that was never written reads as NaN."""

    def __init__(self) -> None:
        self.rows = 0
        self._files: dict[str, IO[bytes]] = {}
        self._open = ExitStack()

    def __contains__(self, name: str) -> bool:
        return name in self._files

    def append(self, columns: dict[str, Array]) -> None:
        for name, values in columns.items():
            self.write(name, self.rows, values)
        self.rows += len(columns["line"])

    def write(self, name: str, start: int, values: Array) -> None:
        if name not in self._files:
            self._files[name] = self._open.enter_context(SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115
        self._files[name].seek(8 * start)
        self._files[name].write(np.asarray(values, dtype=float).tobytes())

    def read(self, name: str, start: int, stop: int) -> Array:
        """Return rows `start` up to `stop`, with NaN for those before the first row or after the last."""
        values = np.full(stop - start, np.nan)
        first, last = max(start, 0), min(stop, self.rows)
        if name in self._files and first < last:
            self._files[name].seek(8 * first)
            values[first - start : last - start] = np.frombuffer(self._files[name].read(8 * (last - first)))
        return values

    def at(self, name: str, rows: Array) -> Array:
        """Return the values in some rows, which must be in rising order."""
        values = np.full(len(rows), np.nan)
        for start, stop in self.spans():
            first, last = np.searchsorted(rows, [start, stop])
            if first < last:
                values[first:last] = self.read(name, start, stop)[rows[first:last] - start]
        return values

    def spans(self) -> Iterator[tuple[int, int]]:
        """Yield the start and stop of each chunk of rows."""
        return ((start, min(start + CHUNK_ROWS, self.rows)) for start in range(0, self.rows, CHUNK_ROWS))

    def chunks(self, name: str) -> Iterator[Array]:
        return (self.read(name, *span) for span in self.spans())

    def change(self, name: str, function: Callable[[Array], Array]) -> None:
        if name in self._files:
            for start, stop in self.spans():
                self.write(name, start, function(self.read(name, start, stop)))

    def rename(self, old: str, new: str) -> None:
        self._files[new] = self._files.pop(old)

    def drop(self, name: str) -> None:
        if name in self._files:
            self._files.pop(name).close()

    def keep_only_samples(self) -> None:
        for name in self._files.keys() - {"time", *_SAMPLE_COLUMNS.values()}:
            self.drop(name)

    def largest(self, name: str) -> float:
        """Return the largest magnitude in a column, or 0."""
        return max(float(np.fmax.reduce(np.abs(values), initial=0)) for values in self.chunks(name))

    def resolution(self, name: str) -> float:
        """Return the size of the last decimal place that a column uses, or 0 if there are over nine."""
        values = self.at(name, np.arange(0, self.rows, 1 + self.rows // 10_000))
        values = values[~np.isnan(values)]
        whole = (n for n in range(10) if np.allclose(values, values.round(n), rtol=1e-12, atol=1e-15))
        return next((10.0**-n for n in whole), 0.0)

    def samples(self, start: int, stop: int, first_rows: Array, origin_s: float) -> Array:
        """Return some rows as samples. `first_rows` holds the first row of each step."""
        if "time" not in self:
            raise ValueError("The log has been closed.")
        layout = [("time_s", "f8"), ("step", "i8"), *((name, "f8") for name in _SAMPLE_COLUMNS)]
        chunk = np.empty(stop - start, dtype=layout)
        chunk["time_s"] = (self.read("time", start, stop) - origin_s).round(6)
        chunk["step"] = np.searchsorted(first_rows, np.arange(start, stop), side="right") - 1
        for field, name in _SAMPLE_COLUMNS.items():
            chunk[field] = self.read(name, start, stop)
        return chunk

    def close(self) -> None:
        self._files.clear()
        self._open.close()


def filled(values: Array, before: float = np.nan) -> Array:
    """Return the values with each NaN replaced by the last number above it, or by `before`."""
    values = np.insert(values, 0, before)
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))][1:]
