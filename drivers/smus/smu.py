"""The base class for the outputs of Keithley's source-measure units.

Every step sources its limit voltage, with the step's current as the current limit. So the unit holds
that current until the cell reaches the limit, and can never pass more. A current source has no cut-off in
a discharge, and draws a large current from a cell that stands above its voltage limit.
"""

from abc import abstractmethod

from drivers.instrument import TRIES, Instrument
from drivers.model import Rating, Safeguards
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, peak_a
from drivers.roles import NoReading, Refused, Setting

IDLE_RANGE_A = 0.001  # on a large range, the offset of "0 A" would be a real current
SAFEGUARDS = Safeguards(floor="hold", pulse=True)
CONVERSION_S = 0.02  # every reading makes its own conversion, of one mains cycle
AFTER_PULSE_S = 0.2  # for the reading that ends a pulse, and for the output to go off


class SmuOutput(BasicOutput):
    """The output of a source-measure unit. It reads a cell at rest by sourcing 0 A for a moment."""

    step_a = 1e-6
    current_format = ".7g"
    off_state: tuple[str, ...]
    voltage_limit: str

    def __init__(self, instrument: Instrument, sense: bool, rating: Rating) -> None:
        super().__init__(instrument, "1", sense)
        self.rating, self.max_v = rating, rating.max_v
        self._wanted_a = 0.0
        self._armed = False  # no reading at rest has changed its settings since it was prepared
        self._pulse_end_s: float | None = None  # until the pulse has been read or cut short

    @abstractmethod
    def wiring(self) -> tuple[str, ...]:
        """The commands that choose two or four wires, and what a reading holds."""

    @abstractmethod
    def read(self, sourcing_voltage: bool) -> tuple[float, float]:
        """Volts and amps."""

    @abstractmethod
    def pulse_commands(self, duration_s: float) -> tuple[tuple[str, ...], str]:
        """The commands that set up a pulse, and those that start it, joined into one message."""

    @abstractmethod
    def pulse_started(self) -> bool: ...

    @abstractmethod
    def read_pulse(self) -> tuple[float, float] | None:
        """The volts and amps that a pulse ended with, or None if it took no reading."""

    def check_direction(self, current_a: float) -> None:
        """A source-measure unit both charges and discharges, so any direction is accepted."""

    def connect(self) -> None:
        unit = self.instrument
        # Sent every time: a restart of the unit undoes it, and a serial line does not notice one.
        unit.set_twice(*self.off_state)
        if terminals := unit.options.get("terminals"):
            unit.keep("terminals", f":ROUT:TERM {terminals[:4].upper()}")
        unit.keep("wiring", *self.wiring())

    def arm(self, setting: Setting) -> None:
        unit, limit_v = self.instrument, min(setting.limit_v, self.max_v)
        # The cell's voltage is read on the source's range, so that must reach beyond the limit.
        range_v = min(max(setting.ceiling_v, abs(limit_v)), self.max_v)
        if peak_a(setting) > (most_a := self.rating.max_a_at(range_v)):
            raise Refused(f"It can pass only {most_a:g} A on the range for {range_v:g} V.")
        unit.known.pop("wiring", None)  # somebody may have changed it on the panel
        self.connect()
        unit.known.pop("idle", None)
        unit.set_twice(":SOUR:FUNC VOLT", ':SENS:FUNC "CURR"')
        unit.keep("current range", ":SENS:CURR:RANG:AUTO ON")
        if self.rating.derating:  # the last step's current may be too much for this step's range
            unit.set_twice(self.current_command(IDLE_RANGE_A))
        unit.set_twice(f":SOUR:VOLT:RANG {range_v:.4f}")
        unit.set(f":SOUR:VOLT {limit_v:.4f}")
        self.confirm("voltage", ":SOUR:VOLT?", limit_v, 0.001)
        self.set_current(setting.current_a)
        self._armed, self._wanted_a = True, setting.current_a

    def switch_on(self) -> float:
        if self.setting and not self._armed:
            self.prepare(self.setting)
        return super().switch_on()

    def change_current(self, current_a: float) -> float:
        self._check_same_direction(current_a)
        sent_s = super().change_current(current_a)
        self._wanted_a = current_a
        return sent_s

    def _check_same_direction(self, current_a: float) -> None:
        if current_a * self._wanted_a < 0:
            raise Refused("The current cannot change its direction while the output is on.")

    def start_pulse(self, current_a: float, duration_s: float) -> float:
        unit, (set_up, start) = self.instrument, self.pulse_commands(duration_s)
        self._check_same_direction(current_a)
        if not self.is_on():
            raise Refused("A pulse follows a current that is flowing, but the output is off.")
        unit.carry_out(lambda: unit.set_twice(*set_up))
        # In one message, so that the instrument's count starts with the new current.
        message, self._wanted_a = f"{self.current_command(current_a)};{start}", current_a
        self._pulse_end_s = unit.link.now() + duration_s  # from here on, switching off has to abort it
        for _ in range(TRIES):
            if (sent_s := self.command(current_a, message, self.pulse_started)) is not None:
                self._pulse_end_s = sent_s + duration_s
                return sent_s
        self.switch_off()
        unit.check_errors()
        raise unit.refusal("The pulse did not start.")

    def finish_pulse(self) -> tuple[float, float]:
        if self._pulse_end_s is None:
            raise NoReading("The pulse was cut short, or never started.")
        link = self.instrument.link
        link.hold(self._pulse_end_s + AFTER_PULSE_S - link.now())
        try:
            ran = not self.ask_on() and self.is_set_to(self._wanted_a)
            reading = self.read_pulse() if ran else None
        finally:
            if link.is_open:
                self.switch_off()
        if reading is None or not self._is_of_the_pulse(*reading):
            raise NoReading("The pulse did not run to its end.")
        return reading

    def _is_of_the_pulse(self, voltage_v: float, current_a: float) -> bool:
        """A pulse that was stopped on the panel leaves a reading from before it, or one of no current."""
        at_limit = self.setting is not None and abs(voltage_v - self.setting.limit_v) < 0.01
        return at_limit or abs(current_a - self._wanted_a) <= 0.1 * abs(self._wanted_a)

    def _is_pulsing(self) -> bool:
        """A unit takes no other reading in a pulse, and a 2400 answers nothing at all."""
        end_s = self._pulse_end_s
        return end_s is not None and self.instrument.link.now() < end_s + AFTER_PULSE_S

    def is_on(self) -> bool:
        return self._is_pulsing() or super().is_on()

    def switch_off(self) -> float:
        if self._pulse_end_s is not None:
            self.instrument.set_twice(":ABOR")
        off_s = super().switch_off()
        self._pulse_end_s = None
        return off_s

    def measure(self) -> tuple[float, float]:
        if self._pulse_end_s is not None:
            raise NoReading("The instrument is timing a pulse.")
        return self.read(sourcing_voltage=True)

    def measure_current(self) -> float:
        return self.measure()[1]

    def measure_voltage(self) -> float:
        unit = self.instrument
        if "idle" not in unit.known:
            self.switch_off()
            self._armed = False
            unit.carry_out(self._source_no_current)
        try:
            for _ in range(TRIES):  # with the output off, it would read nothing of the cell
                if self.command("on", self.commands.on, self.ask_on) is not None:
                    return self.read(sourcing_voltage=False)[0]
            raise NoReading("The output did not come on for a reading.")
        finally:
            if unit.link.is_open:
                self.switch_off()

    def _source_no_current(self) -> None:
        self.connect()
        self.instrument.keep(
            "idle",
            ":SOUR:FUNC CURR",
            ":SOUR:CURR 0",
            f":SOUR:CURR:RANG {IDLE_RANGE_A}",
            ':SENS:FUNC "VOLT"',
            f"{self.voltage_limit} {self.max_v:g}",  # above any cell that it can test
            f":SENS:VOLT:RANG {self.max_v:g}",  # after the limit, which the range may not exceed
        )

    def diagnose(self) -> str | None:
        if self._pulse_end_s is not None:
            return None
        if self.ask_on() and abs(self.measure_current() - self._wanted_a) > 0.02 * abs(self._wanted_a):
            return IN_CONSTANT_VOLTAGE
        return None
