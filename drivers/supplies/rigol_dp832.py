"""Rigol DP832 and DP832A. They have no remote sense."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating
from drivers.options import PortSettings
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, over_voltage_v
from drivers.replies import flag
from drivers.roles import Output, Setting

REGULATION = {"CC": None, "CV": IN_CONSTANT_VOLTAGE, "UR": "it is unregulated"}


def regulation(text: str) -> str | None:
    if text not in REGULATION:
        raise ValueError(text)
    return REGULATION[text]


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

    def arm(self, setting: Setting) -> None:
        supply, name, max_v = self.instrument, f"CH{self.port}", MODEL.outputs[self.port].max_v
        supply.keep(
            name,
            f":OUTP:OCP {name},OFF",
            f":OUTP:OVP:VAL {name},{over_voltage_v(setting, max_v):.3f}",
            f":OUTP:OVP {name},ON",
        )
        limit_v = min(setting.limit_v, max_v)
        supply.set(f":SOUR{self.port}:VOLT {limit_v:.3f}")
        self.confirm("voltage", f":SOUR{self.port}:VOLT?", limit_v, 0.01)
        self.set_current(setting.current_a)
        for protection in ("OVP", "OCP"):
            if self.tripped(protection):
                supply.set(f":OUTP:{protection}:CLEAR {name}")
                self.switch_off()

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
        self.set(":SYST:REM")

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


MODEL = Model(
    "rigol-dp832",
    "Rigol DP832 power supply",
    frozenset({"source"}),
    Dp832,
    outputs={
        "1": Rating(3, 30, 90, min_a=0.001),
        "2": Rating(3, 30, 90, min_a=0.001),
        "3": Rating(3, 5, 15, min_a=0.001),
    },
    accuracy={
        "current_setting": (Accuracy(0.002, 0.01),),
        "current_reading": (Accuracy(0.0015, 0.005),),
        "voltage_reading": (Accuracy(0.0005, 0.01),),
    },
    unconfirmed=(":MEAS:VOLT? with the output off",),
)
