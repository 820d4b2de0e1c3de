"""Hioki BT3562, and the BT3561A, BT3562A and BT3563: resistance at 1 kHz."""

from functools import partial

from drivers.instrument import Instrument
from drivers.model import Accuracy, Model
from drivers.options import PortSettings
from drivers.output import named_bits, smallest_range
from drivers.replies import OVERFLOW, decimal, register
from drivers.roles import Identity, NoReading, ResistanceMeter

RANGES = ("3E-3", "30E-3", "300E-3", "3", "30")
FAULT = 1e10
ERRORS = {5: "a command error", 4: "an execution error", 3: "a device error", 2: "a query error"}


def ohms(text: str) -> float:
    resistance, voltage = text.replace(" ", "").split(",")  # there can be spaces even after the sign
    decimal(voltage)
    return decimal(resistance)


class Bt3562(Instrument):
    """The driver for the BT3562. It tries each resistance range, from the smallest up."""

    identity_pattern = r"HIOKI,\s*BT356[123]"
    network = serial = PortSettings(read_termination="\r\n", write_termination="\r\n")

    _ranges: tuple[str, ...] = RANGES

    def identify(self) -> Identity:
        identity = super().identify()
        self._ranges = RANGES[1:] if "BT3561" in identity.text else RANGES
        self.set_twice(":SYST:HEAD OFF")  # before any other query, or its reply would carry a header
        return identity

    def read_errors(self) -> list[str]:
        errors = named_bits(self.ask("*ESR?", register), ERRORS)
        return [errors] if errors else []

    def resistance_meter(self) -> ResistanceMeter:
        return self

    def measure_resistance(self, ceiling_v: float) -> float:
        # :READ? is an error while it measures continuously, as it does after power-on.
        modes = (":FUNC RV", ":AUT OFF", ":SAMP:RATE SLOW", ":TRIG:SOUR IMM", ":INIT:CONT OFF")
        self.carry_out(partial(self.set_twice, *modes, f":VOLT:RANG {smallest_range((6, 60), ceiling_v)}"))
        resistance_ohm = FAULT
        for top in self._ranges:  # the smallest range that holds it is the most accurate
            self.carry_out(partial(self.set_twice, f":RES:RANG {top}"))
            self.link.hold(0.1)
            resistance_ohm = self.ask(":READ?", ohms)
            if abs(resistance_ohm) < OVERFLOW:
                return resistance_ohm
        # A small range's larger test current can fail where a higher range works, so all are tried.
        raise NoReading("The probes make no contact." if resistance_ohm >= FAULT else "It is over 30 Ω.")


MODEL = Model(
    "hioki-bt3562",
    "Hioki BT3562 resistance meter",
    frozenset({"resistance"}),
    Bt3562,
    accuracy={
        "resistance": tuple(
            Accuracy(0.005, 5 * top / 30000, top, confirmed=False) for top in map(float, RANGES)
        )
    },
    unconfirmed=("*ESR? bits",),
    tells_serial=False,
)
