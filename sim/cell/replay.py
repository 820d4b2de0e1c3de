"""Recordings played back in place of the model's voltage and temperature."""

from bisect import bisect_right
from collections.abc import Sequence

from sim.cell.physics import IDLE_IT, RESERVE, Physics
from sim.spec import Trace

_STEP_S = 10.0
_PAUSE_S = 30.0  # a longer break in the current ends a charge or discharge
# A recording starts at its own room's temperature. The gap closes too slowly to look like a runaway.
_CLOSING_K_PER_S = 0.2 / 60.0


class _Recording:
    __slots__ = ("_start_s", "_temperatures_c", "_trace", "_warm_times_s", "length_s")

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._start_s = trace.time_s[0]
        self.length_s = trace.time_s[-1] - self._start_s
        known = [(t, c) for t, c in zip(trace.time_s, trace.temperature_c, strict=False) if c is not None]
        self._warm_times_s = [time_s for time_s, _ in known]
        self._temperatures_c = [case_c for _, case_c in known]

    def voltage_v(self, played_s: float) -> float:
        return _interpolate(self._trace.time_s, self._trace.voltage_v, self._start_s + played_s)

    def temperature_c(self, played_s: float) -> float | None:
        if not self._temperatures_c:
            return None
        return _interpolate(self._warm_times_s, self._temperatures_c, self._start_s + played_s)


class Replay:
    """Advances the model cell, and tracks which recording is playing and how far it has got."""

    __slots__ = (
        "_charge",
        "_direction",
        "_discharge",
        "_gap_k",
        "_idle_s",
        "_played_s",
        "_playing",
        "_spent_v",
        "model",
    )

    def __init__(self, model: Physics, charge: Trace | None, discharge: Trace | None, series: int) -> None:
        self.model, self._spent_v = model, 1.02 * series
        self._charge = _Recording(charge) if charge else None
        self._discharge = _Recording(discharge) if discharge else None
        self._playing: _Recording | None = None
        self._direction = 0  # of the last current that flowed
        self._played_s = 0.0
        self._idle_s = 0.0
        self._gap_k = 0.0

    def voltage_v(self, rate_it: float) -> float | None:
        """The whole battery's recorded voltage, or None where the model's holds."""
        recording, played_s = self._cue(rate_it)
        if self._discharge and self._direction == 1 and abs(rate_it) <= IDLE_IT:
            return 1.01 * self._discharge.voltage_v(0.0)  # so that the recording does not begin with a leap
        return recording.voltage_v(played_s) if recording else None

    def advance(self, rate_it: float, longest_s: float, ambient_c: float) -> float:
        model = self.model
        if abs(rate_it) <= IDLE_IT or longest_s <= 0.0:
            seconds = model.advance(rate_it, longest_s, ambient_c)
            self._idle_s += seconds
            return seconds

        recording, played_s = self._playing, self._played_s = self._cue(rate_it)
        self._direction = 1 if rate_it > 0.0 else -1
        self._idle_s = 0.0
        if recording is None:
            return model.advance(rate_it, longest_s, ambient_c)

        if played_s == 0.0 and (first_c := recording.temperature_c(0.0)) is not None:
            self._gap_k = model.temperature_c - first_c
        if played_s < recording.length_s:
            longest_s = min(longest_s, _STEP_S)
        # A recording may outlast the model's charge, which must not reverse the cell behind it.
        model.fill = max(model.fill, 2.0 * RESERVE)
        seconds = model.advance(rate_it, longest_s, ambient_c)
        self._played_s += seconds
        if rate_it < 0.0 and recording.voltage_v(self._played_s) < self._spent_v:
            model.fill = 2.0 * RESERVE  # so that it rests like the spent cell that was recorded
        if (case_c := recording.temperature_c(self._played_s)) is not None:
            closed_k = _CLOSING_K_PER_S * seconds
            self._gap_k -= min(max(self._gap_k, -closed_k), closed_k)
            if not model.extra_heat_w:
                model.temperature_c = case_c + self._gap_k
        return seconds

    def _cue(self, rate_it: float) -> tuple[_Recording | None, float]:
        """What would play if this current flowed now, and from where."""
        if rate_it > IDLE_IT:
            goes_on = self._direction == 1 and self._idle_s <= _PAUSE_S
            return self._charge, self._played_s if goes_on else 0.0
        if rate_it >= -IDLE_IT:
            return None, 0.0
        if self._direction == 1:
            return self._discharge, 0.0
        if self._playing is None or self._idle_s > _PAUSE_S:
            return None, 0.0
        if self._idle_s > 0.0 and self._played_s >= self._playing.length_s:
            return None, 0.0  # played out, and a last value that held for ever could never end a discharge
        return self._playing, self._played_s


def _interpolate(times_s: Sequence[float], values: Sequence[float], time_s: float) -> float:
    after = bisect_right(times_s, time_s)
    if after == 0:
        return values[0]
    if after == len(times_s):
        return values[-1]
    share = (time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])
