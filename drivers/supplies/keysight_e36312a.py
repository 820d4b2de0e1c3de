"""Keysight E36312A and E36313A."""

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model, Rating
from drivers.output import IN_CONSTANT_VOLTAGE, BasicOutput, Commands, over_voltage_v
from drivers.replies import flag, register
from drivers.roles import Output, Setting


class Channel(BasicOutput):
    """One of the supply's three outputs."""

    commands = Commands(
        on="OUTP ON,(@{port})",
        off="OUTP OFF,(@{port})",
        is_on="OUTP? (@{port})",
        set_current="CURR {current},(@{port})",
        get_current="CURR? (@{port})",
        measure_voltage="MEAS:VOLT? (@{port})",
        measure_current="MEAS:CURR? (@{port})",
    )

    def arm(self, setting: Setting) -> None:
        supply, at, max_v = self.instrument, f"(@{self.port})", MODEL.outputs[self.port].max_v
        supply.keep(
            at,
            f"CURR:PROT:STAT OFF,{at}",  # it would trip on entering constant current
            f"VOLT:SENS {'EXT' if self.sense else 'INT'},{at}",
            f"VOLT:PROT {over_voltage_v(setting, max_v):.3f},{at}",
        )
        limit_v = min(setting.limit_v, max_v)
        supply.set(f"VOLT {limit_v:.3f},{at}")
        self.confirm("voltage", f"VOLT? {at}", limit_v, 0.002)
        self.set_current(setting.current_a)
        if supply.ask(f"VOLT:PROT:TRIP? {at}", flag):
            supply.set(f"VOLT:PROT:CLE {at}")  # this can put the output back on
            self.switch_off()

    def diagnose(self) -> str | None:
        ask = self.instrument.ask
        if ask(f"VOLT:PROT:TRIP? (@{self.port})", flag):
            return "over-voltage trip"
        if ask(f"CURR:PROT:TRIP? (@{self.port})", flag):
            return "over-current trip, to be cleared on the front panel"
        status = ask(f"STAT:QUES:INST:ISUM{self.port}:COND?", register)
        if status & 16:
            return "over-temperature trip"
        if status & 3 == 0:
            return "it is unregulated" if self.ask_on() else None
        return {2: IN_CONSTANT_VOLTAGE, 3: "it reports a hardware failure"}.get(status & 3)


class E36312a(Instrument):
    """The driver for the E36312A and E36313A."""

    identity_pattern = r"E3631[23]A"

    def output(self, port: str, sense: bool = False) -> Output:
        return Channel(self, port, sense)


def _rating(max_a: float, max_v: float, offset_a: float, offset_v: float) -> Rating:
    return Rating(
        max_a,
        max_v,
        max_a * max_v,
        min_a=0.002,
        senses=True,
        accuracy={
            "current_reading": (Accuracy(0.0005, offset_a, confirmed=False),),
            "voltage_reading": (Accuracy(0.0005, offset_v, confirmed=False),),
        },
    )


MODEL = Model(
    "keysight-e36312a",
    "Keysight E36312A power supply",
    frozenset({"source"}),
    E36312a,
    outputs={
        "1": _rating(5.15, 6.18, 0.005, 0.002),
        "2": _rating(1.03, 25.75, 0.003, 0.005),
        "3": _rating(1.03, 25.75, 0.003, 0.005),
    },
    unconfirmed=("STAT:QUES:INST:ISUM<n>:COND? bits", "MEAS:VOLT? with the output off"),
)
