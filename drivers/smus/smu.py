"""The base class for the outputs of Keithley's source-measure units.

Every step sources its limit voltage, with the step's current as the current limit. So the unit holds
that current until the cell reaches the limit, and can never pass more. A current source has no cut-off in
a discharge, and draws a large current from a cell that stands above its voltage limit.
"""

from abc import abstractmethod

from drivers.instrument import Instrument
from drivers.model import Rating
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput
from drivers.roles import Refused, Setting

IDLE_RANGE_A = 0.001  # on a large range, the offset of "0 A" would be a real current


class SmuOutput(BasicOutput):
    """The output of a source-measure unit. It reads a cell at rest by sourcing 0 A for a moment."""

    step_a = 1e-6
    current_format = ".7g"
    off_state: tuple[str, ...]
    voltage_limit: str

    def __init__(self, instrument: Instrument, sense: bool, rating: Rating) -> None:
        super().__init__(instrument, "1", sense)
        self.max_v = rating.max_v
        self._setting: Setting | None = None
        self._wanted_a = 0.0

    @abstractmethod
    def wiring(self) -> tuple[str, ...]:
        """The commands that choose two or four wires, and what a reading holds."""

    @abstractmethod
    def read(self, sourcing_voltage: bool) -> tuple[float, float]:
        """Volts and amps."""

    def check_direction(self, current_a: float) -> None:
        """A source-measure unit both charges and discharges, so any direction is accepted."""

    def connect(self) -> None:
        unit = self.instrument
        # Sent every time: a restart of the unit undoes it, and a serial line does not notice one.
        for command in self.off_state:
            unit.set(command)
        if terminals := unit.options.get("terminals"):
            unit.keep("terminals", f":ROUT:TERM {terminals[:4].upper()}")
        unit.keep("wiring", *self.wiring())

    def arm(self, setting: Setting) -> None:
        unit = self.instrument
        self._setting = None
        self.connect()
        unit.known.pop("idle", None)
        limit_v = min(setting.limit_v, self.max_v)
        unit.set(":SOUR:FUNC VOLT")
        unit.set(':SENS:FUNC "CURR"')
        unit.keep("current range", ":SENS:CURR:RANG:AUTO ON")
        # The cell's voltage is read on the source's range, so that must reach beyond the limit.
        unit.set(f":SOUR:VOLT:RANG {min(max(setting.ceiling_v, abs(limit_v)), self.max_v):.4f}")
        unit.set(f":SOUR:VOLT {limit_v:.4f}")
        self.confirm("voltage", ":SOUR:VOLT?", limit_v, 0.001)
        self.set_current(setting.current_a)
        self._setting, self._wanted_a = setting, setting.current_a

    def switch_on(self) -> float:
        if self._setting and "idle" in self.instrument.known:
            self.prepare(self._setting)  # a reading of the open-circuit voltage came in between
        return super().switch_on()

    def change_current(self, current_a: float) -> float:
        if current_a * self._wanted_a < 0:
            raise Refused("The current cannot change its direction while the output is on.")
        sent_s = super().change_current(current_a)
        self._wanted_a = current_a
        return sent_s

    def measure(self) -> tuple[float, float]:
        return self.read(sourcing_voltage=True)

    def measure_current(self) -> float:
        return self.measure()[1]

    def measure_voltage(self) -> float:
        unit = self.instrument
        if "idle" not in unit.known:
            self.switch_off()
            self.connect()
            unit.keep(
                "idle",
                ":SOUR:FUNC CURR",
                ":SOUR:CURR 0",
                f":SOUR:CURR:RANG {IDLE_RANGE_A}",
                ':SENS:FUNC "VOLT"',
                f":SENS:VOLT:RANG {self.max_v:g}",
                f"{self.voltage_limit} {self.max_v:g}",  # above any cell that it can test
            )
            unit.check_errors()
        unit.set(self.commands.on)
        try:
            return self.read(sourcing_voltage=False)[0]
        finally:
            if unit.link.is_open:
                self.switch_off()

    def diagnose(self) -> str | None:
        if self.ask_on() and abs(self.measure_current() - self._wanted_a) > 0.02 * abs(self._wanted_a):
            return IN_CONSTANT_VOLTAGE
        return None
