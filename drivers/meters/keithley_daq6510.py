"""Keithley DAQ6510, read one input at a time."""

from drivers.meters.scanner import OPTIONS, Scanner
from drivers.model import Model
from drivers.replies import reading
from drivers.smus.keithley_2450 import TouchKeithley


class Daq6510(Scanner, TouchKeithley):
    """The driver for the DAQ6510."""

    identity_pattern = r"DAQ6510"

    def voltage_commands(self, at: str, range_v: float) -> list[str]:
        return [f":SENS:FUNC 'VOLT:DC',{at}", f":SENS:VOLT:RANG {range_v:g},{at}", f":SENS:VOLT:NPLC 1,{at}"]

    def thermocouple_commands(self, at: str, kind: str) -> list[str]:
        return [
            f":SENS:FUNC 'TEMP',{at}",
            f":SENS:TEMP:TRAN TC,{at}",
            f":SENS:TEMP:TC:TYPE {kind},{at}",
            f":SENS:TEMP:TC:RJUN:RSEL INT,{at}",
            f":SENS:TEMP:ODET ON,{at}",
        ]

    def scan(self, ports: list[str]) -> dict[str, float | None]:
        found = {}
        for port in ports:
            if self.known.get("closed") != port:
                self.link.send(f":ROUT:CLOS (@{port})")
                self.check_errors()  # or the last input's reading would pass for this one's
                self.known["closed"] = port
            found[port] = self.link.ask(":READ?", reading)
        return found


MODEL = Model(
    "keithley-daq6510",
    "Keithley DAQ6510 scanning meter",
    frozenset({"meter"}),
    Daq6510,
    input_pattern="[12](0[1-9]|[1-3][0-9]|40)",
    options=OPTIONS,
    unconfirmed=("*LANG?", ":SYST:ERR?", "the overflow value", "that it is set to °C"),
)
