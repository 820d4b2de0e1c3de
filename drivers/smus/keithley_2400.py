"""Keithley 2400. It gives no reading while its output is off."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating
from drivers.options import PortSettings
from drivers.output import Commands
from drivers.replies import pair
from drivers.roles import NoReading, Output
from drivers.smus.smu import CONVERSION_S, SAFEGUARDS, SmuOutput

RATING = Rating(1.05, 21, 22, min_a=1e-6, reverses=True, senses=True, idle_wears=True, safeguards=SAFEGUARDS)


class Terminals(SmuOutput):
    """The output of a 2400."""

    sense_command = ":SYST:RSEN"
    commands = Commands(
        on=":OUTP ON",
        off=":OUTP OFF",
        is_on=":OUTP?",
        set_current=":SENS:CURR:PROT {current}",
        get_current=":SENS:CURR:PROT?",
        measure_voltage=":READ?",
        measure_current=":READ?",
    )
    # With auto clear on, as after a pulse, each reading would switch the output on and off.
    off_state = (":OUTP:SMOD HIMP", ":SOUR:CLE:AUTO OFF", ":SOUR:DEL:AUTO ON")
    voltage_limit = ":SENS:VOLT:PROT"

    def wiring(self) -> tuple[str, ...]:
        return (
            f":SYST:RSEN {'ON' if self.sense else 'OFF'}",
            ":SOUR:CURR:MODE FIX",
            ":SOUR:VOLT:MODE FIX",
            ':SENS:FUNC "VOLT"',  # functions add up; one that is not measured gives its setting instead
            ':SENS:FUNC "CURR"',
        )

    def read(self, sourcing_voltage: bool) -> tuple[float, float]:
        # With the output off it would not answer at all, and that would look like a lost connection.
        if not self.ask_on():
            raise NoReading("The output is off.")
        return self.instrument.ask(":READ?", pair)

    def pulse_commands(self, duration_s: float) -> tuple[tuple[str, ...], str]:
        return (":SOUR:CLE:AUTO:MODE TCO", f":SOUR:DEL {duration_s:.3f}"), ":SOUR:CLE:AUTO ON;:INIT"

    def pulse_started(self) -> bool:
        return True  # it answers no query until the pulse is over, when `finish_pulse` finds out

    def read_pulse(self) -> tuple[float, float] | None:
        return self.instrument.ask(":FETC?", pair)


class Keithley2400(Instrument):
    """The driver for the 2400 and 2401."""

    identity_pattern = r"MODEL 240[01]"
    error_query = ":SYST:ERR?"
    serial = PortSettings(read_termination="\r", write_termination="\r")

    def set_up(self) -> None:
        self.set_twice(*Terminals.off_state, ":FORM:ELEM VOLT,CURR", ":TRIG:COUN 1")

    def output(self, port: str, sense: bool = False) -> Output:
        return Terminals(self, sense, RATING)


MODEL = Model(
    "keithley-2400",
    "Keithley 2400 source-measure unit",
    frozenset({"source", "sink"}),
    Keithley2400,
    outputs={"1": RATING},
    accuracy={
        "current_setting": (Accuracy(0.00066, 20e-6, 0.105), Accuracy(0.0027, 900e-6, 1.05)),
        "current_reading": (Accuracy(0.00055, 6e-6, 0.105), Accuracy(0.0022, 570e-6, 1.05)),
        "voltage_reading": (Accuracy(0.00012, 300e-6, 2), Accuracy(0.00015, 0.0015, 21)),
    },
    options=frozenset({"terminals"}),
    unconfirmed=(":ROUT:TERM", ":SOUR:CLE:AUTO ON while the output is on"),
    conversion_s=CONVERSION_S,
    resolution_v=1e-4,
    resolution_a=1e-5,
)
