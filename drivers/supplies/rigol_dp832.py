"""Rigol DP832 and DP832A. They have no remote sense."""

import re

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating, Safeguards
from drivers.options import PortSettings
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, over_voltage_v, peak_a, timer_s
from drivers.replies import flag, number
from drivers.roles import Output, Refused, Setting

REGULATION = {"CC": None, "CV": IN_CONSTANT_VOLTAGE, "UR": "it is unregulated"}
SAFEGUARDS = Safeguards(timer_s=99_999, exact_timer=True, one_current=True)
# The protection may act 0.5 V early, so its level has to go beyond the output's own range.
HIGHEST_OVP_V = {"1": 33.0, "2": 33.0, "3": 5.5}
TRACKING_PORTS = ("1", "2")


def regulation(text: str) -> str | None:
    if text not in REGULATION:
        raise ValueError(text)
    return REGULATION[text]


def timer_group(text: str) -> tuple[float, float, float]:
    """The volts, amps and seconds in a block such as "#90000000200,1.800,0.4000,3600;"."""
    _, volts, amps, seconds = re.sub(r"^#9[0-9]{9}", "", text).rstrip("; ").split(",")
    return number(volts), number(amps), number(seconds)


class Channel(BasicOutput):
    """One of the supply's three outputs."""

    commands = Commands(
        on=":OUTP CH{port},ON",
        off=":OUTP CH{port},OFF",
        is_on=":OUTP? CH{port}",
        set_current=":SOUR{port}:CURR {current}",
        get_current=":SOUR{port}:CURR?",
        measure_voltage=":MEAS:VOLT? CH{port}",
        measure_current=":MEAS:CURR? CH{port}",
    )

    _timed = False  # its timer is set up for this step

    def uncouple(self) -> None:
        if self.port in TRACKING_PORTS:
            self.instrument.set_twice(*(f":OUTP:TRAC CH{port},OFF" for port in TRACKING_PORTS))
            self.instrument.set_twice(":SYST:ONOFFS OFF")
            self.instrument.read_errors()  # firmware that has no On/Off Sync refuses the last

    def arm(self, setting: Setting) -> None:
        supply, name, max_v = self.instrument, f"CH{self.port}", MODEL.outputs[self.port].max_v
        self._timed = False
        # A timer or delayer that was left running would override the settings, and switch the output.
        self._select_timer()
        supply.set_flag(":TIME", False)
        supply.set_flag(":DELAY", False)
        supply.keep(
            name,
            f":OUTP:OCP {name},OFF",
            f":OUTP:OVP:VAL {name},{over_voltage_v(setting, HIGHEST_OVP_V[self.port]):.3f}",
            f":OUTP:OVP {name},ON",
        )
        limit_v = min(setting.limit_v, max_v)
        supply.set(f":SOUR{self.port}:VOLT {limit_v:.3f}")
        self.confirm("voltage", f":SOUR{self.port}:VOLT?", limit_v, 0.01)
        self.set_current(setting.current_a)
        for protection in ("OVP", "OCP"):
            if self.tripped(protection):
                supply.set_twice(f":OUTP:{protection}:CLEAR {name}")
                self.switch_off()
        longest_s = SAFEGUARDS.timer_s
        seconds = timer_s(setting.exact_s, longest_s) or timer_s(setting.longest_s, longest_s)
        if seconds and peak_a(setting) <= setting.current_a:  # the timer holds one current
            self._arm_timer(limit_v, setting.current_a, seconds)

    def _select_timer(self) -> None:
        self.instrument.set_twice(f":INST:NSEL {self.port}")

    def _arm_timer(self, limit_v: float, current_a: float, seconds: int) -> None:
        supply = self.instrument
        supply.keep(f"timer {self.port}", ":TIME:GROUP 1", ":TIME:CYCLE N,1", ":TIME:ENDS OFF")
        supply.set(f":TIME:PARA 0,{limit_v:.3f},{current_a:.4f},{seconds}")
        found_v, found_a, found_s = supply.ask(":TIME:PARA? 0,1", timer_group)
        supply.confirm("timer's voltage", found_v, limit_v, 0.01)
        supply.confirm("timer's current", found_a, current_a, self.step_a)
        supply.confirm("timer", found_s, seconds, 0)
        self._timed = True

    def came_on(self) -> bool:
        on = self.ask_on()
        if on and self._timed:  # the maker's example starts the timer after the output
            self._select_timer()
            self.instrument.carry_out(lambda: self.instrument.set_flag(":TIME", True))
        return on

    def change_current(self, current_a: float) -> float:
        if self._timed:
            raise Refused("The current cannot be changed while the supply's timer runs.")
        return super().change_current(current_a)

    def tripped(self, protection: str) -> bool:
        return self.instrument.ask(f":OUTP:{protection}:QUES? CH{self.port}", flag)

    def diagnose(self) -> str | None:
        if self.tripped("OVP"):
            return "over-voltage trip"
        if self.tripped("OCP"):
            return "over-current trip"
        return self.instrument.ask(f":OUTP:CVCC? CH{self.port}", regulation) if self.ask_on() else None


class Dp832(Instrument):
    """The driver for the DP832 and DP832A."""

    identity_pattern = r"DP832"
    error_query = ":SYST:ERR?"
    serial = PortSettings(write_termination="\r\n")

    def set_up(self) -> None:
        self.set_twice(":SYST:REM")

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


MODEL = Model(
    "rigol-dp832",
    "Rigol DP832 power supply",
    frozenset({"source"}),
    Dp832,
    outputs={
        port: Rating(3, max_v, 3 * max_v, min_a=0.001, safeguards=SAFEGUARDS)
        for port, max_v in (("1", 30), ("2", 30), ("3", 5))
    },
    accuracy={
        "current_setting": (Accuracy(0.002, 0.01),),
        "current_reading": (Accuracy(0.0015, 0.005),),
        "voltage_reading": (Accuracy(0.0005, 0.01),),
    },
    unconfirmed=(":MEAS:VOLT? with the output off", "the form of the reply to :TIME:PARA?"),
    resolution_a=0.001,
)
