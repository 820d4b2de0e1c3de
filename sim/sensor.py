"""The faults that spoil what an instrument reads: frozen, wild, noisy and offset readings."""

from collections.abc import Callable
from random import Random
from typing import Literal

from sim.circuit import Circuit
from sim.timeline import Window

Quantity = Literal["voltage", "current", "temperature"]

WILD_V = 0.99
WILD_S = 0.25
NOISE_V = 0.002
OFFSET_V = 0.05
_NOISE_K_PER_V = 100.0


class Sensor:
    """One quantity that an instrument measures on a channel. A reading of None is an open input."""

    def __init__(self, quantity: Quantity, measure: Callable[[], float | None]) -> None:
        self._quantity, self._measure = quantity, measure
        self.read = measure  # it costs nothing until a fault is injected
        self._windows: list[Window] = []
        self._held: dict[Window, float | None] = {}  # the value that a fault makes it repeat
        self._first_read_s: dict[Window, float] = {}

    @property
    def has_faults(self) -> bool:
        return bool(self._windows)

    def inject(self, window: Window, circuit: Circuit, seed: float, on_repeat: Callable[[], None]) -> None:
        """`on_repeat` is called at each reading that repeats an old conversion, which gets no fresh noise."""
        if self._quantity != "voltage" and window.fault.kind in ("wild_conversion", "voltage_offset"):
            return
        self._circuit, self._random, self._on_repeat = circuit, Random(seed), on_repeat
        self._windows.append(window)
        self.read = self._read_with_faults
        if window.fault.kind == "frozen_readings":
            circuit.schedule(window.start_s, lambda: self._held.update({window: self._measure()}))

    def _read_with_faults(self) -> float | None:
        value, now_s = self._measure(), self._circuit.sync().time_s
        for window in self._windows:
            fault = window.fault
            if now_s < window.start_s:
                continue
            if fault.kind == "wild_conversion":
                # Timed from the first reading that meets it, so that it cannot fall between two samples.
                if now_s - self._first_read_s.setdefault(window, now_s) < (fault.duration_s or WILD_S):
                    self._on_repeat()
                    return fault.size_or(WILD_V)
            elif now_s >= window.end_s:
                continue
            elif fault.kind == "frozen_readings":
                self._on_repeat()
                return self._held.setdefault(window, value)  # a cycler may log at the very instant
            elif value is not None and fault.kind == "voltage_offset":
                value += fault.size_or(OFFSET_V)
            elif value is not None:
                scale = {"voltage": 1.0, "current": value, "temperature": _NOISE_K_PER_V}[self._quantity]
                value += scale * fault.size_or(NOISE_V) * self._random.uniform(-1.0, 1.0)
        return value
