"""Keysight 34970A, 34972A and DAQ970A."""

from drivers.meters.scanner import OPTIONS, Scanner
from drivers.model import Accuracy, Model
from drivers.options import PortSettings
from drivers.replies import readings

INPUTS = "[1-3](0[1-9]|[1-3][0-9]|40)"


class Daq970a(Scanner):
    """The driver for the DAQ970A and DAQ973A."""

    identity_pattern = r"DAQ97[03]A"

    def voltage_commands(self, at: str, range_v: float) -> list[str]:
        # At the default 10 MΩ the input would be a small load on the cell.
        return [f"CONF:VOLT:DC {range_v:g},DEF,{at}", f"INP:IMP:AUTO ON,{at}"]

    def thermocouple_commands(self, at: str, kind: str) -> list[str]:
        return [
            f"CONF:TEMP TC,{kind},{at}",
            f"UNIT:TEMP C,{at}",
            f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{at}",
            f"SENS:TEMP:TRAN:TC:CHEC ON,{at}",  # without it, an open sensor reads as a temperature
        ]

    def scan(self, ports: list[str]) -> dict[str, float | None]:
        ascending = sorted(set(ports))  # the order in which it answers
        if (listed := ",".join(ascending)) != self.known.get("scan"):
            # After CONF, which resets these and replaces the scan list.
            self.keep("format", "FORM:READ:UNIT OFF", "FORM:READ:CHAN OFF", "FORM:READ:TIME OFF")
            self.link.send(f"ROUT:SCAN (@{listed})")
            self.known["scan"] = listed
        values = self.link.ask("READ?", readings)
        if len(values) != len(ascending):
            raise self.link.garbled(f"{len(values)} readings for {len(ascending)} inputs")
        return dict(zip(ascending, values, strict=True))


class Hp34970a(Daq970a):
    """The driver for the 34970A and 34972A."""

    identity_pattern = r"3497[02]A"
    serial = PortSettings(baud_rate=57600, flow_control="xon_xoff")


KEYSIGHT_DAQ970A = Model(
    "keysight-daq970a",
    "Keysight DAQ970A scanning meter",
    frozenset({"meter"}),
    Daq970a,
    input_pattern=INPUTS,
    options=OPTIONS,
)

KEYSIGHT_34970A = Model(
    "keysight-34970a",
    "Keysight 34970A or 34972A scanning meter",
    frozenset({"meter"}),
    Hp34970a,
    accuracy={
        "voltage_reading": (Accuracy(0.000035, 50e-6, 10, confirmed=False),),
        "temperature": (Accuracy(0, 1.0, confirmed=False),),
    },
    input_pattern=INPUTS,
    options=OPTIONS,
    unconfirmed=("the factory's serial settings",),
)
