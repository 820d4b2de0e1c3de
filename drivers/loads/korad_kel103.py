"""Korad KEL103, also sold by RND and Tenma. Numbers carry units, and there is no error queue."""

from math import ceil

from drivers.instrument import Instrument, printable
from drivers.model import Model, Rating, Wire
from drivers.options import PortSettings
from drivers.output import BasicLoad, Commands, cut_off_v, peak_a
from drivers.replies import number_with_unit
from drivers.roles import Output, Setting

MAX_A = 30
UNTIMED_MIN = 9999  # every stop needs a value


class Input(BasicLoad):
    """The load's input. A step of one current runs in battery mode, which has a cut-off and a timer."""

    commands = Commands(
        on=":INP ON",
        off=":INP OFF",
        is_on=":INP?",
        set_current=":CURR {current}A",
        get_current=":CURR?",
        measure_voltage=":MEAS:VOLT?",
        measure_current=":MEAS:CURR?",
    )
    sense_command = ":SYST:COMP"

    def ask_number(self, query: str) -> float:
        return self.instrument.ask(query, number_with_unit)

    def arm(self, setting: Setting) -> None:
        load, current_a = self.instrument, abs(setting.current_a)
        self.choose_sense()
        load.keep("limit", f":CURR:UPP {MAX_A}A")
        load.set(":FUNC CC")
        self.set_current(current_a)
        mode = "CC"
        # A new level would end battery mode, so a run of pulses has to do without it.
        if peak_a(setting) <= current_a:
            slot = load.options.get("battery_slot", 10)
            minutes = UNTIMED_MIN if setting.longest_s is None else max(ceil(setting.longest_s / 60), 1)
            load.keep(  # saved only when it changes, to spare the instrument's memory
                "slot",
                f":BATT {slot},{MAX_A}A,{current_a:.4f}A,{cut_off_v(setting):.3f}V,"
                f"{ceil(current_a * minutes / 60) + 1}AH,{minutes}M",
            )
            load.set(f":RCL:BATT {slot}")
            mode = "BATTERY"
        if (found := load.ask(":FUNC?", printable)) != mode:
            raise load.refusal(f"The load is in {found} mode, not {mode}.")


class Kel103(Instrument):
    """The driver for the KEL103."""

    identity_pattern = r"KEL10[23]|72-13210"
    error_query = None
    serial = PortSettings(baud_rate=115200)

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self.link.pace_s = wire.options.get("pace_s", 0.06)

    def output(self, port: str, sense: bool = False) -> Output:
        return Input(self, port, sense)


MODEL = Model(
    "korad-kel103",
    "Korad KEL103 electronic load",
    frozenset({"sink"}),
    Kel103,
    outputs={"1": Rating(MAX_A, 120, 300, min_a=0.001, min_ohm=0.05, senses=True)},
    options=frozenset({"battery_slot", "pace_s"}),
    unconfirmed=(":BATT", ":RCL:BATT", ":FUNC? in battery mode", ":CURR:UPP", ":SYST:COMP"),
)
