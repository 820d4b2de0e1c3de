"""Rigol DL3021 and DL3031, in battery mode."""

from collections.abc import Callable
from typing import TypeVar

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating, Safeguards
from drivers.options import PortSettings
from drivers.output import BasicLoad, Commands, cut_off_v, named_bits, peak_a, smallest_range, timer_s
from drivers.replies import register
from drivers.roles import Output, Setting

T = TypeVar("T")

SAFEGUARDS = Safeguards(timer_s=86400, floor="off")
TRIPS = {1: "over-current trip", 3: "over-power trip", 12: "over-voltage trip", 13: "protective shutdown"}


class Input(BasicLoad):
    """The load's input, in battery mode, which has a cut-off and a timer."""

    commands = Commands(
        on=":SOUR:INP:STAT ON",
        off=":SOUR:INP:STAT OFF",
        is_on=":SOUR:INP:STAT?",
        set_current=":SOUR:BATT:LEV:IMM {current}",
        get_current=":SOUR:BATT:LEV:IMM?",
        measure_voltage=":MEAS:VOLT?",
        measure_current=":MEAS:CURR?",
    )
    sense_command = ":SOUR:SENS"

    def arm(self, setting: Setting) -> None:
        load = self.instrument
        # The query of the mode cannot be trusted, so the mode is set every time.
        load.set_twice(":SOUR:FUNC:MODE BATT")
        load.keep("stops", ":SOUR:BATT:VON 0", ":SOUR:BATT:CEN 0", ":SOUR:BATT:VEN 1")
        self.choose_sense()
        load.keep("range", f":SOUR:BATT:RANG {smallest_range((4, 40), peak_a(setting))}")
        self.set_current(setting.current_a)
        load.set(f":SOUR:BATT:VST {cut_off_v(setting):.3f}")
        self.confirm("cut-off", ":SOUR:BATT:VST?", cut_off_v(setting), 0.001)
        if seconds := timer_s(setting.longest_s, SAFEGUARDS.timer_s):
            load.keep("timer", f":SOUR:BATT:TIM {seconds}", ":SOUR:BATT:TEN 1")
        else:
            load.keep("timer", ":SOUR:BATT:TEN 0")

    def diagnose(self) -> str | None:
        return named_bits(self.instrument.ask(":STAT:QUES:COND?", register), TRIPS)


class Dl3021(Instrument):
    """The driver for the DL3021 and DL3031."""

    identity_pattern = r"DL30[23]1"
    error_query = ":SYST:ERR?"
    serial = PortSettings(write_termination="\r\n")

    _stray_line = False

    def ask(self, query: str, parse: Callable[[str], T]) -> T:
        """Some units follow a measurement with a line "0", which must not pass for "the input is off"."""
        link, measuring = self.link, query.startswith(":MEAS")
        if self._stray_line and not measuring:
            if link.ask("*IDN?", str) == "0":
                link.receive(str)
            self._stray_line = False
        if not measuring:
            return link.ask(query, parse)
        # A true measurement has a decimal point.
        line = link.ask(query, str)
        if line == "0" and self._stray_line:
            line = link.receive(str)
        self._stray_line = True
        try:
            return parse(line.partition("\n")[0])
        except ValueError:
            raise link.garbled(line) from None

    def output(self, port: str, sense: bool = False) -> Output:
        return Input(self, port, sense)


MODEL = Model(
    "rigol-dl3021",
    "Rigol DL3021 electronic load",
    frozenset({"sink"}),
    Dl3021,
    outputs={"1": Rating(40, 150, 200, min_a=0.001, min_ohm=0.025, senses=True, safeguards=SAFEGUARDS)},
    resolution_v=0.001,
    resolution_a=0.001,
    accuracy={
        # Full scale is taken as 40 A on both ranges, which is the worse reading of the data sheet.
        "current_setting": (Accuracy(0.0005, 0.02, 40, confirmed=False),),
        "current_reading": (Accuracy(0.001, 0.04, 40),),
        "voltage_reading": (Accuracy(0.0005, 0.03, 150),),
    },
    unconfirmed=(":STAT:QUES:COND? bits", ":SOUR:BATT:LEV:IMM while the input is on", "raw TCP port 5555"),
)
