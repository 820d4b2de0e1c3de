"""Korad KEL103, also sold by RND and Tenma. Numbers carry units, and there is no error queue."""

from math import ceil

from drivers.instrument import Instrument, printable
from drivers.model import Model, Rating, Safeguards, Wire
from drivers.options import PortSettings
from drivers.output import BasicLoad, Commands, cut_off_v, peak_a, smallest_range, timer_s
from drivers.replies import number, number_with_unit
from drivers.roles import Output, Setting

MAX_A = 30
UNTIMED_MIN = 9999  # every stop needs a value
SAFEGUARDS = Safeguards(timer_s=60 * UNTIMED_MIN, floor="off", one_current=True)


def battery_slot(text: str) -> list[float]:
    """The range, current, cut-off voltage, ampere-hours and minutes of a slot."""
    fields = [number(field.strip().rstrip("AVHM")) for field in text.split(",")]
    if len(fields) != 5:
        raise ValueError(text)
    return fields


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
        # A new level would end battery mode, so a run of pulses has to do without it.
        if peak_a(setting) <= current_a:
            self._enter_battery_mode(setting)
        else:
            self._confirm_mode("CC")

    def _enter_battery_mode(self, setting: Setting) -> None:
        load, current_a = self.instrument, abs(setting.current_a)
        slot = load.options.get("battery_slot", 10)
        minutes = ceil((timer_s(setting.longest_s, SAFEGUARDS.timer_s) or SAFEGUARDS.timer_s) / 60)
        save = (
            f":BATT {slot},{smallest_range((3, MAX_A), current_a)}A,{current_a:.4f}A,"
            f"{cut_off_v(setting):.3f}V,{ceil(current_a * minutes / 60) + 1}AH,{minutes}M"
        )
        if load.known.get("slot") != save:  # saved only when it changes, to spare the instrument's memory
            load.set(save)
        load.set(f":RCL:BATT {slot}")
        self._confirm_mode("BATTERY")
        # If the saving was lost, the slot still holds an earlier step.
        _, found_a, found_v, _, found_minutes = load.ask(":RCL:BATT?", battery_slot)
        load.confirm("current", found_a, current_a, self.step_a)
        load.confirm("cut-off", found_v, cut_off_v(setting), 0.01)
        load.confirm("timer", found_minutes, minutes, 0.5)
        load.known["slot"] = save

    def _confirm_mode(self, mode: str) -> None:
        if (found := self.instrument.ask(":FUNC?", printable)) != mode:
            raise self.instrument.refusal(f"The load is in {found} mode, not {mode}.")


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
    outputs={"1": Rating(MAX_A, 120, 300, min_a=0.001, min_ohm=0.05, senses=True, safeguards=SAFEGUARDS)},
    resolution_v=0.001,
    resolution_a=0.001,
    options=frozenset({"battery_slot", "pace_s"}),
    unconfirmed=(":BATT", ":RCL:BATT", ":RCL:BATT?", ":FUNC? in battery mode", ":CURR:UPP", ":SYST:COMP"),
)
