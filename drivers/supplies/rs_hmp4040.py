"""Rohde & Schwarz HMP4040. Commands act on the selected output, so each call selects its own first."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating, Wire
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, named_bits, over_voltage_v
from drivers.replies import flag, register
from drivers.roles import Output, Refused, Setting

MAX_V = 32.0
TOTAL_W = 384.0  # for all its outputs together
STATUS = {1: IN_CONSTANT_VOLTAGE, 4: "over-temperature trip"}


class Channel(BasicOutput):
    """One of the supply's four outputs."""

    instrument: "Hmp4040"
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
        self.instrument.set_twice(f"INST:NSEL {self.port}")

    def arm(self, setting: Setting) -> None:
        supply = self.instrument
        # The fuse would trip on entering constant current.
        supply.keep(self.port, "FUSE:STAT OFF", f"VOLT:PROT:LEV {over_voltage_v(setting, MAX_V):.2f}")
        limit_v = min(setting.limit_v, MAX_V)
        supply.set(f"VOLT {limit_v:.3f}")
        self.confirm("voltage", "VOLT?", limit_v, 0.001)
        self.set_current(setting.current_a)
        if supply.ask("VOLT:PROT:TRIP?", flag):
            supply.set_twice("VOLT:PROT:CLE")
            self.switch_off()
        self._claim_power(limit_v * setting.current_a)

    def _claim_power(self, wanted_w: float) -> None:
        claimed_w = self.instrument.claimed_w
        total_w = wanted_w + sum(watts for port, watts in claimed_w.items() if port != self.port)
        if total_w > TOTAL_W:
            raise Refused(f"Its outputs would be set to {total_w:.0f} W in all, and it has {TOTAL_W:.0f} W.")
        claimed_w[self.port] = wanted_w

    def switch_off(self) -> float:
        off_s = super().switch_off()
        self.instrument.claimed_w.pop(self.port, None)
        return off_s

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

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self.claimed_w: dict[str, float] = {}  # by port: what each output that is prepared or on may give

    def set_up(self) -> None:
        self.set_twice("SYST:REM")

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


MODEL = Model(
    "rs-hmp4040",
    "Rohde & Schwarz HMP4040 power supply",
    frozenset({"source"}),
    Hmp4040,
    outputs=dict.fromkeys("1234", Rating(10, MAX_V, 160, min_a=0.001)),
    accuracy={"current_setting": (Accuracy(0.001, 0.005, confirmed=False),)},
    resolution_v=0.001,
    resolution_a=0.001,
    unconfirmed=(
        "OUTP?",
        "VOLT:PROT",
        "FUSE",
        "STAT:QUES:INST:ISUM<n>:COND?",
        "SYST:ERR?",
        "MEAS:VOLT? with the output off",
    ),
)
