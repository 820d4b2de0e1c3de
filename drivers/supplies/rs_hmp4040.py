"""Rohde & Schwarz HMP4040. Commands act on the selected output, so each call selects its own first."""

from drivers.instrument import Instrument
from drivers.model import Model, Rating
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, named_bits, over_voltage_v
from drivers.replies import flag, register
from drivers.roles import Output, Setting

MAX_V = 32.0
STATUS = {1: IN_CONSTANT_VOLTAGE, 4: "over-temperature trip"}


class Channel(BasicOutput):
    """One of the supply's four outputs."""

    commands = Commands(
        on="OUTP ON",
        off="OUTP OFF",
        is_on="OUTP?",
        set_current="CURR {current}",
        get_current="CURR?",
        measure_voltage="MEAS:VOLT?",
        measure_current="MEAS:CURR?",
    )

    def select(self) -> None:
        self.instrument.set(f"INST:NSEL {self.port}")

    def arm(self, setting: Setting) -> None:
        supply = self.instrument
        # The fuse would trip on entering constant current.
        supply.keep(self.port, "FUSE:STAT OFF", f"VOLT:PROT:LEV {over_voltage_v(setting, MAX_V):.2f}")
        limit_v = min(setting.limit_v, MAX_V)
        supply.set(f"VOLT {limit_v:.3f}")
        self.confirm("voltage", "VOLT?", limit_v, 0.001)
        self.set_current(setting.current_a)
        if supply.ask("VOLT:PROT:TRIP?", flag):
            supply.set("VOLT:PROT:CLE")
            self.switch_off()

    def diagnose(self) -> str | None:
        ask = self.instrument.ask
        if ask("VOLT:PROT:TRIP?", flag):
            return "over-voltage trip"
        if ask("FUSE:TRIP?", flag):
            return "electronic fuse trip"
        return named_bits(ask(f"STAT:QUES:INST:ISUM{self.port}:COND?", register), STATUS)


class Hmp4040(Instrument):
    """The driver for the HMP4040."""

    identity_pattern = r"HMP4040"

    def set_up(self) -> None:
        self.set("SYST:REM")

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


MODEL = Model(
    "rs-hmp4040",
    "Rohde & Schwarz HMP4040 power supply",
    frozenset({"source"}),
    Hmp4040,
    outputs=dict.fromkeys("1234", Rating(10, MAX_V, 160, min_a=0.001)),
    unconfirmed=(
        "OUTP?",
        "VOLT:PROT",
        "FUSE",
        "STAT:QUES:INST:ISUM<n>:COND?",
        "SYST:ERR?",
        "MEAS:VOLT? with the output off",
    ),
)
