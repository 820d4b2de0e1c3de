"""How a cycler's channel behaves electrically, and how its steps end, whichever protocol controls it."""

from math import inf
from typing import Literal

from sim.circuit import SHORTEST_STEP_S
from sim.outputs import Output, crossing
from sim.sensor import Sensor

OTHER_TEST = "cathode-trial-7"

Ending = Literal["time", "voltage", "safety", "screen"]


class Channel(Output):
    """A constant current of either sign, which tapers rather than drive the cell past its clamps."""

    min_v = 0.0  # the lowest to which it can discharge

    def reset(self) -> None:
        super().reset()
        self.test_name = ""
        self.low_clamp_v, self.high_clamp_v = -inf, inf
        self.low_end_v, self.high_end_v, self.ends_s = -inf, inf, inf  # what ends the step
        self.safe_min_v, self.safe_max_v, self.safe_a, self.safe_ah = -inf, inf, inf, inf
        self._last_v = self._slope_v_per_s = self._last_step_s = 0.0

    @property
    def now_s(self) -> float:
        """The time that the circuit has reached, which lags the clock while it is catching up."""
        return self.circuit.time_s

    # What each maker's channel supplies.

    def is_free(self) -> bool:
        raise NotImplementedError

    def begin_other_test(self, name: str, current_a: float) -> None:
        raise NotImplementedError

    def clear(self) -> None:
        """Make a channel whose test has stopped free for the next."""

    def resume_at_screen(self) -> None:
        """Someone sets a stopped step going again, if the cycler allows that."""

    def ended(self, ending: Ending) -> None:
        """Change the channel's state, as its step has ended. This may run while the circuit catches up."""
        raise NotImplementedError

    # What people do at the cycler.

    @property
    def runs_other_test(self) -> bool:
        return self.now().on and self.test_name == OTHER_TEST

    def start_other_test(self, current_a: float) -> None:
        """Someone clears whatever the channel holds, and starts a test of their own, which has no end."""
        self.stop_at_screen()
        self.clear()
        self.begin_other_test(OTHER_TEST, current_a)

    def end_other_test(self) -> None:
        if self.test_name == OTHER_TEST:
            self.stop_at_screen()
            self.clear()

    def stop_at_screen(self) -> None:
        if not self.refresh().is_free():
            self.end("screen")

    def lose_power(self) -> None:
        """The cycler's computer keeps its tests through a power cut, but does not go on with them."""
        self.stop_at_screen()

    def refresh(self) -> "Channel":
        """Advance to the present, including what can happen to a channel while no current flows."""
        return self.now()

    # For the protocols.

    def drive(self, current_a: float) -> None:
        """Pass this current from now on. At 0 A the output is off."""
        self.edit().set_a, self.trip = current_a, None
        if current_a:
            self.switch(True)
        else:
            self._go_off()

    def end(self, ending: Ending) -> None:
        self.edit().ended(ending)
        self._go_off()

    def _go_off(self) -> None:
        # Not by `switch`: under the fault ignores_off, it is the protocol that refuses a client's stop.
        self.edit().on = False
        self.circuit.sync()

    def reading_v(self) -> float:
        """The voltage that the cycler reads, as of the time that the circuit has reached."""
        return self._sensed(self.voltmeter) if self.voltmeter.has_faults else self._read_v()

    def reading_a(self) -> float:
        return self._sensed(self.ammeter) if self.ammeter.has_faults else self._read_a()

    def _sensed(self, sensor: Sensor) -> float:
        with self.circuit.standing_still():
            return sensor.read() or 0.0

    def _read_v(self) -> float:
        return self.circuit.reading_v(self._present_v(), chief=not self.circuit.metered)

    def _read_a(self) -> float:
        return self.circuit.reading_a(self.flow_a, chief=not self.circuit.shunted)

    def counted_ah(self) -> float:
        return self.passed_ah / self.circuit.current_error.gain

    def deadline_s(self) -> float:
        return self.ends_s

    # For the circuit.

    def regulate(self) -> float:
        if not (self.on and self.set_a):
            self.mode = "CC" if self.on else "UR"
            return 0.0
        wanted_a = self._driven_a(self.set_a)
        volts = self._seen_v(wanted_a)
        if wanted_a > 0 and volts > (limit_v := min(self.high_clamp_v, self.max_v)):
            self.mode = "CV"
            return crossing(self._seen_v, limit_v, 0.0, wanted_a)
        if wanted_a < 0 and volts < (limit_v := max(self.low_clamp_v, self.min_v)):
            self.mode = "CV"
            return crossing(self._seen_v, limit_v, wanted_a, 0.0)
        return wanted_a

    def cuts_out(self) -> bool:
        ending = self._ending()
        if ending:
            self.ended(ending)
        return ending is not None

    def undisturbed_s(self) -> float:
        left_s = self.deadline_s() - self.now_s
        limit_v = self.high_end_v if self.set_a > 0 else self.low_end_v
        if abs(limit_v) < inf:
            if not self.on_s:
                return min(left_s, SHORTEST_STEP_S)
            # Half of the way at a time, since the voltage moves ever faster towards the end of a step.
            if self._slope_v_per_s and (reached_s := (limit_v - self._last_v) / self._slope_v_per_s) > 0:
                return min(left_s, reached_s / 2)
        return left_s

    def ran(self, duration_s: float) -> None:
        super().ran(duration_s)
        self._last_step_s = duration_s
        passed_ah = abs(self.flow_a) * duration_s / 3600
        self.passed_ah += passed_ah
        self.passed_wh += passed_ah * self._last_v

    def _ending(self) -> Ending | None:
        # Its limits act on what it reads, so a sensor's fault can end a step, or keep one from ending.
        faulty = self.voltmeter.has_faults
        volts = self.reading_v() if faulty else self.circuit.voltage_error.reading(self._present_v())
        if self._last_step_s:
            self._slope_v_per_s = (volts - self._last_v) / self._last_step_s
        self._last_v, self._last_step_s = volts, 0.0
        # A step lasts for at least one tick of the controller.
        if self.on_s and not self.low_end_v + 1e-5 < volts < self.high_end_v - 1e-5:
            return "voltage"
        beyond = abs(self.flow_a) > self.safe_a or self.passed_ah > self.safe_ah
        if self.on_s and (beyond or not self.safe_min_v - 1e-5 <= volts <= self.safe_max_v + 1e-5):
            return "safety"
        if super().cuts_out():
            return "safety"
        return "time" if self.now_s >= self.deadline_s() - 1e-6 else None

    def _senses(self) -> bool:
        return self.circuit.sense_wired  # where they are not, the sense leads are joined at its terminals
