"""Keithley 2450 and 2460, and the ideal unit of dry runs, which speaks their commands."""

from functools import partial

from drivers.instrument import Instrument, printable
from drivers.model import Accuracy, Model, Rating
from drivers.output import Commands
from drivers.replies import decimal, pair
from drivers.roles import Identity, Output, Refused
from drivers.smus.smu import CONVERSION_S, SAFEGUARDS, SmuOutput

READ = ':READ? "defbuffer1", SOUR, READ'
_rating = partial(Rating, reverses=True, senses=True, safeguards=SAFEGUARDS)


class Terminals(SmuOutput):
    """The output of a 2450 or 2460."""

    sense_command = ":SENS:VOLT:RSEN"
    commands = Commands(
        on=":OUTP ON",
        off=":OUTP OFF",
        is_on=":OUTP?",
        set_current=":SOUR:VOLT:ILIM {current}",
        get_current=":SOUR:VOLT:ILIM?",
        measure_voltage=READ,
        measure_current=READ,
    )
    off_state = (":OUTP:CURR:SMOD HIMP", ":OUTP:VOLT:SMOD HIMP")
    voltage_limit = ":SOUR:CURR:VLIM"

    def wiring(self) -> tuple[str, ...]:
        state = "ON" if self.sense else "OFF"
        return f":SENS:VOLT:RSEN {state}", f":SENS:CURR:RSEN {state}", ":SOUR:VOLT:READ:BACK ON"

    def read(self, sourcing_voltage: bool) -> tuple[float, float]:
        source, reading = self.instrument.ask(READ, pair)
        return (source, reading) if sourcing_voltage else (reading, source)

    def pulse_commands(self, duration_s: float) -> tuple[tuple[str, ...], str]:
        return (
            ':TRIG:LOAD "Empty"',
            ":TRIG:BLOC:BUFF:CLE 1",
            f":TRIG:BLOC:DEL:CONS 2,{duration_s:.3f}",
            ":TRIG:BLOC:MEAS 3",
            ":TRIG:BLOC:SOUR:STAT 4,OFF",
        ), ":INIT"

    def pulse_started(self) -> bool:
        return self.instrument.ask(":TRIG:STAT?", printable).startswith(("RUNNING", "WAITING"))

    def read_pulse(self) -> tuple[float, float] | None:
        ask = self.instrument.ask
        return ask(':FETC? "defbuffer1", SOUR, READ', pair) if ask(":TRAC:ACT?", decimal) == 1 else None


class TouchKeithley(Instrument):
    """A Keithley touch-screen instrument. It has several command sets, and must be set to SCPI."""

    error_query = ":SYST:ERR?"

    def identify(self) -> Identity:
        identity = super().identify()
        if (language := self.ask("*LANG?", printable)) != "SCPI":
            raise Refused(f"Its command set is {language}. Choose SCPI in its settings, and restart it.")
        return identity


class Keithley2450(TouchKeithley):
    """The driver for the 2450."""

    identity_pattern = r"MODEL 2450"
    rating = _rating(1.05, 21, 22, min_a=1e-6, idle_wears=True)

    def set_up(self) -> None:
        self.set_twice(*Terminals.off_state)

    def output(self, port: str, sense: bool = False) -> Output:
        return Terminals(self, sense, self.rating)


class Keithley2460(Keithley2450):
    """The driver for the 2460."""

    identity_pattern = r"MODEL 2460"
    rating = _rating(7, 20, 100, min_a=1e-6, idle_wears=True, derating=((7, 5.25), (10, 4.2)))


class IdealSmu(Keithley2450):
    """The driver for a simulated unit with almost no limits, for dry runs that no real model fits."""

    identity_pattern = r"NICKEL STATION,IDEAL-SMU"
    rating = _rating(1000, 100, 100_000)


_UNCONFIRMED = ("the empty reply to :SYST:ERR?", "the overflow value")
_AS_LIMIT = (
    0.003 + 0.0002
)  # a current that is set as a limit is this much less exact than one that is sourced
_model = partial(Model, conversion_s=CONVERSION_S, resolution_v=1e-5, resolution_a=1e-6)

KEITHLEY_2450 = _model(
    "keithley-2450",
    "Keithley 2450 source-measure unit",
    frozenset({"source", "sink"}),
    Keithley2450,
    outputs={"1": Keithley2450.rating},
    accuracy={
        "current_setting": (
            Accuracy(0.00025 + _AS_LIMIT, 15e-6, 0.105),
            Accuracy(0.00067 + _AS_LIMIT, 900e-6, 1.05),
            Accuracy(0.00025 + _AS_LIMIT, 15e-6, 0.105, confirmed=False, sinking=True),
            Accuracy(0.015, 900e-6, 1.05, confirmed=False, sinking=True),
        ),
        "current_reading": (Accuracy(0.00025, 6e-6, 0.105), Accuracy(0.0003, 500e-6, 1.05)),
        "voltage_reading": (Accuracy(0.00012, 300e-6, 2), Accuracy(0.00015, 0.001, 21)),
    },
    options=frozenset({"terminals"}),
    unconfirmed=_UNCONFIRMED,
)

KEITHLEY_2460 = _model(
    "keithley-2460",
    "Keithley 2460 source-measure unit",
    frozenset({"source", "sink"}),
    Keithley2460,
    outputs={"1": Keithley2460.rating},
    options=frozenset({"terminals"}),
    unconfirmed=_UNCONFIRMED,
)

IDEAL = _model(
    "ideal-smu",
    "Ideal source-measure unit, for dry runs only",
    frozenset({"source", "sink"}),
    IdealSmu,
    outputs={"1": IdealSmu.rating},
    accuracy={
        "current_setting": (Accuracy(1e-5, 1e-7),),
        "current_reading": (Accuracy(1e-5, 1e-7),),
        "voltage_reading": (Accuracy(1e-5, 1e-5),),
    },
)
