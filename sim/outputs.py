"""How supplies, loads and source-measure units behave electrically, whatever commands they take."""

from collections.abc import Callable
from math import copysign, inf
from typing import Literal, Self

from sim.circuit import Circuit
from sim.faults import Fault
from sim.sensor import Sensor

Trip = Literal["OV", "OC", "OP"]

DRAIN_A = 0.015
DRAIN_FLOOR_V = 0.05  # a supply that is off can empty a cell, but not reverse it


def crossing(volts: Callable[[float], float], limit_v: float, low_a: float, high_a: float) -> float:
    """The current at which a rising curve meets a voltage, or the nearer bound (the Illinois method)."""
    low_v = volts(low_a) - limit_v
    if low_v >= 0:
        return low_a
    high_v = volts(high_a) - limit_v
    if high_v <= 0:
        return high_a
    side = 0
    for _ in range(40):
        current_a = (low_a * high_v - high_a * low_v) / (high_v - low_v)
        error_v = volts(current_a) - limit_v
        if abs(error_v) < 1e-6:
            break
        if error_v > 0:
            high_a, high_v, low_v, side = current_a, error_v, low_v / 2 if side > 0 else low_v, 1
        else:
            low_a, low_v, high_v, side = current_a, error_v, high_v / 2 if side < 0 else high_v, -1
    return current_a


class Output:
    """One output of an instrument: its settings, and the current that they drive.

    Read it through `now()` and alter it through `edit()`, so that its circuit is up to date.
    """

    def __init__(self, instrument: str, port: str, circuit: Circuit, max_a: float, max_v: float) -> None:
        self.instrument, self.port, self.max_a, self.max_v = instrument, port, max_a, max_v
        self.flow_a = 0.0
        self.mode = "UR"
        self.noted = (False, 0.0)
        self.on_s = self.passed_ah = self.passed_wh = 0.0  # since it was last switched on
        self.ignores_off: list[Fault] = []  # the faults in force that make it do so
        self.voltmeter, self.ammeter = Sensor("voltage", self._read_v), Sensor("current", self._read_a)
        self.wire(circuit)
        self.reset()

    def reset(self) -> None:
        self.on = False
        self.set_a = 0.0
        self.set_v = 0.0
        self.remote_sense = False
        self.trip: Trip | None = None

    def wire(self, circuit: Circuit) -> None:
        self.circuit = circuit
        circuit.edit().outputs.append(self)

    def now(self) -> Self:
        self.circuit.sync()
        return self

    def edit(self) -> Self:
        self.circuit.edit()
        return self

    def switch(self, on: bool) -> None:
        if self.now().ignores_off and not on:
            return
        if on and not self.on:
            self.on_s = self.passed_ah = self.passed_wh = 0.0
        self.edit().on = on
        self.circuit.sync()

    def measure_a(self) -> float:
        return self.ammeter.read() or 0.0

    def measure_v(self) -> float:
        return self.voltmeter.read() or 0.0

    def _read_a(self) -> float:
        return self.circuit.sync().reading_a(self.flow_a, chief=not self.circuit.shunted)

    def _read_v(self) -> float:
        circuit = self.circuit.sync()
        if self._senses():
            true_v = circuit.probed_v() if circuit.sense_wired else 0.0
        else:
            true_v = circuit.far_v() + self.flow_a * circuit.lead_ohm
        return circuit.reading_v(true_v, chief=not circuit.metered)

    # What the circuit calls.

    def asked_a(self) -> float:
        return self.set_a

    def regulate(self) -> float:
        """The current that it drives into the cell now. Sets `mode`."""
        raise NotImplementedError

    def cuts_out(self) -> bool:
        """Whether it switches itself off, at the currents just found."""
        if "instrument_trip" in self.circuit.faults.active and self.asked_a():
            self.trip = "OV"
        return self.trip is not None

    def undisturbed_s(self) -> float:
        """For how long no cut-off of its own is expected."""
        return inf

    def ran(self, duration_s: float) -> None:
        self.on_s += duration_s

    def _senses(self) -> bool:
        return self.remote_sense

    def _seen_v(self, current_a: float) -> float:
        """The voltage by which it regulates, if it drove this current as well as what flows."""
        circuit = self.circuit
        if not self._senses():
            return circuit.far_v(current_a) + current_a * circuit.lead_ohm
        sensed = circuit.sense_wired and "open_sense" not in circuit.faults.active
        return circuit.far_v(current_a) if sensed else 0.0

    def _present_v(self) -> float:
        return self._seen_v(0.0) + (0.0 if self._senses() else self.flow_a * self.circuit.lead_ohm)

    def _driven_a(self, current_a: float) -> float:
        """The current that a setting gives, with the channel's faults. Sets `mode`."""
        self.mode = "CC"
        faults = self.circuit.faults
        if faults.active:
            if "wrong_current" in faults.active:
                current_a *= faults.size("wrong_current", 0.8)
            if "constant_voltage" in faults.active and current_a > 0:
                self.mode = "CV"
                current_a *= faults.size("constant_voltage", 0.5)
        return current_a


class Supply(Output):
    """A power supply's output, which holds a constant current up to its voltage setting."""

    def reset(self) -> None:
        super().reset()
        self.ovp_on, self.ovp_v = False, 1.1 * self.max_v
        self.ocp_on, self.ocp_a = False, 1.1 * self.max_a
        self.trips_in_cc = False

    def _read_a(self) -> float:
        """A supply does not measure what it drains while it is off."""
        return super()._read_a() if self.now().on else 0.0

    def _read_v(self) -> float:
        circuit = self.circuit.sync()
        if circuit.supply_isolated or (circuit.diode_v and not self._senses()):
            return circuit.reading_v(self._present_v(), chief=False) if self.on else 0.0
        return super()._read_v()

    def regulate(self) -> float:
        if not self.on:
            self.mode = "UR"
            return self._drained_a() if "supply_drain" in self.circuit.faults.active else 0.0
        if self.circuit.supply_isolated:
            self.mode = "CV"
            return 0.0
        current_a = self._driven_a(self.set_a)
        if self._seen_v(current_a) <= self.set_v:
            return current_a
        current_a = crossing(self._seen_v, self.set_v, 0.0, current_a)
        self.mode = "CV" if current_a > 0 or self.set_v == 0 or self.circuit.diode_v else "UR"
        return current_a

    def cuts_out(self) -> bool:
        if self.ovp_on and self._present_v() > self.ovp_v + 1e-5:
            self.trip = "OV"
        elif (self.trips_in_cc and self.mode == "CC") or (self.ocp_on and self.flow_a > self.ocp_a):
            self.trip = "OC"
        return super().cuts_out()

    def _drained_a(self) -> float:
        circuit = self.circuit
        if circuit.diode_v or circuit.supply_isolated:
            return 0.0
        return crossing(circuit.far_v, DRAIN_FLOOR_V, -abs(circuit.faults.size("supply_drain", DRAIN_A)), 0.0)

    def _seen_v(self, current_a: float) -> float:
        # Sense leads go to the cell, beyond the diode.
        return super()._seen_v(current_a) + (0.0 if self.remote_sense else self.circuit.diode_v)

    def _present_v(self) -> float:
        circuit = self.circuit
        if circuit.supply_isolated:
            return self.set_v
        # A diode keeps the cell's voltage from the supply's own terminals.
        volts = super()._present_v()
        return min(volts, self.set_v) if circuit.diode_v and not self.remote_sense else volts


class Load(Output):
    """An electronic load's input. Its settings are magnitudes, and the current that it draws is negative."""

    max_w = inf
    min_ohm = 0.0

    def reset(self) -> None:
        super().reset()
        self.function = "CURR"
        self.range_a = self.max_a
        self.von_v, self.von_latch = 0.0, False
        self.ocp_on, self.ocp_a = False, self.max_a
        self.opp_on, self.opp_w = False, self.max_w
        self.ceiling_v = self.max_v
        self.timer_on, self.timer_s = False, 10.0
        self.battery = False
        self.battery_a, self.battery_range_a = 0.0, self.max_a
        self.battery_von_v: float | None = None  # where battery mode has a Von of its own
        self.stop_v_on, self.stop_v = False, 0.0
        self.stop_mah_on, self.stop_mah = False, 0.0
        self.stop_s_on, self.stop_s = False, 0.0
        self._started = False
        self._last_v = self._fall_v_per_s = self._last_step_s = 0.0

    def asked_a(self) -> float:
        return -(self.battery_a if self.battery else self.set_a)

    def regulate(self) -> float:
        self.mode = "UR"
        if not self.on:
            self._started = False
            return 0.0
        floor_v = self.battery_von_v if self.battery and self.battery_von_v is not None else self.von_v
        if self.von_latch:
            self._started = self._started or self._seen_v(0.0) > floor_v
            if not self._started:
                return 0.0
            floor_v = -inf
        if self.battery or self.function == "CURR":
            wanted_a = self._driven_a(self.asked_a())
        elif self.function == "VOLT":
            wanted_a, floor_v = -self.max_a, max(floor_v, self.set_v)
        else:
            return 0.0  # resistance and power modes stay at their idle levels
        current_a = crossing(self._spare_v, 0.0, wanted_a, 0.0)
        # Without the latch it stops and starts as the cell sags and recovers, which on average holds Von.
        current_a = crossing(self._seen_v, floor_v, current_a, 0.0)
        if current_a != wanted_a:
            self.mode = "UR"
        return current_a

    def cuts_out(self) -> bool:
        volts = self._present_v()
        if self._last_step_s:
            self._fall_v_per_s = (self._last_v - volts) / self._last_step_s
        self._last_v, self._last_step_s = volts, 0.0
        if volts > self.ceiling_v:
            self.trip = "OV"
        elif self.ocp_on and -self.flow_a > self.ocp_a:
            self.trip = "OC"
        elif -self.flow_a * volts > (self.opp_w if self.opp_on else 1.02 * self.max_w):
            self.trip = "OP"
        if self.battery and self.stop_v_on and self.flow_a < 0 and volts < self.stop_v - 1e-5:
            return True
        return self._counted_s() <= 1e-6 or super().cuts_out()

    def undisturbed_s(self) -> float:
        if self.battery and self.stop_v_on and self._fall_v_per_s > 0 and self.flow_a < 0:
            return min(self._counted_s(), (self._last_v - self.stop_v) / self._fall_v_per_s)
        return self._counted_s()

    def ran(self, duration_s: float) -> None:
        self.on_s += duration_s
        self._last_step_s = duration_s
        drawn_ah = -self.flow_a * duration_s / 3600
        self.passed_ah += drawn_ah
        self.passed_wh += drawn_ah * self._last_v

    def _counted_s(self) -> float:
        """Until a timer or the capacity stop runs out."""
        left_s = self.timer_s - self.on_s if self.timer_on else inf
        if self.battery and self.stop_s_on:
            left_s = min(left_s, self.stop_s - self.on_s)
        if self.battery and self.stop_mah_on and self.flow_a < 0:
            left_s = min(left_s, (self.stop_mah / 1000 - self.passed_ah) * 3600 / -self.flow_a)
        return left_s

    def _spare_v(self, current_a: float) -> float:
        """What is left of the cell's voltage after the leads and the load's own least resistance."""
        return self.circuit.far_v(current_a) + current_a * (self.circuit.lead_ohm + self.min_ohm)


class SourceMeasure(Output):
    """A source-measure unit, which drives current either way and can reverse a cell."""

    off_limit = 0.1  # in the normal off state, its current limit as a fraction of the range

    def reset(self) -> None:
        super().reset()
        self.function = "VOLT"
        self.range_a, self.auto_range = 1e-4, True
        self.limit_a, self.limit_v = 105e-6, 21.0
        self.off_states = {"CURR": "NORM", "VOLT": "NORM"}

    def asked_a(self) -> float:
        if self.function == "CURR":
            return self.set_a
        return copysign(self.limit_a, self.set_v - self.circuit.probed_v())

    def regulate(self) -> float:
        self.mode = "CV"
        if not self.on:
            if self.off_states[self.function] == "HIMP":
                return 0.0
            limit_a = self.off_limit * (self.range_a if self.function == "CURR" else self.limit_a)
            return self._hold(0.0, -limit_a, limit_a)
        if self.function == "VOLT":
            low_a, high_a = self._driven_a(-self.limit_a), self._driven_a(self.limit_a)
            if self._seen_v(low_a) >= self.set_v:
                self.mode = "CC"
                return low_a
            return high_a if self._seen_v(high_a) <= self.set_v else self._hold(self.set_v, low_a, high_a)
        current_a = self._driven_a(self.set_a)
        volts = self._seen_v(current_a)
        if volts > self.limit_v:
            # It clamps, even if that takes all the current that it can draw from the cell.
            return self._hold(self.limit_v, -self.max_a, current_a)
        return self._hold(-self.limit_v, current_a, self.max_a) if volts < -self.limit_v else current_a

    def _hold(self, volts: float, low_a: float, high_a: float) -> float:
        self.mode = "CV"
        return crossing(self._seen_v, volts, low_a, high_a)

    def _senses(self) -> bool:
        return self.remote_sense and self.on
