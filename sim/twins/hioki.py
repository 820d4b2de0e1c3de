"""The twin of the 1 kHz resistance meter."""

from math import inf

from sim.circuit import Circuit
from sim.scpi import Call, Handler, Rejected, Scpi, on_off, one_of, rejecting

# By range: the power of ten of its unit, and its decimals. Each shows up to 31000 counts.
OHM_FORMATS = {
    3e-3: (-3, 4),
    30e-3: (-3, 3),
    300e-3: (-3, 2),
    3.0: (0, 4),
    30.0: (0, 3),
    300.0: (0, 2),
    3000.0: (3, 4),
}
VOLT_DECIMALS = {6.0: 5, 60.0: 4}
OHM_OVER_RANGE = 31 / 30


def padded(value: float | None, limit: float, exponent: int, decimals: int, width: int) -> str:
    """None is a measurement fault. Spaces follow the sign."""
    sign = "-" if value is not None and value < 0 else " "
    if value is None or abs(value) > limit:
        whole_digits = width - decimals - 1
        power = (10 if value is None else 9) - (whole_digits - 1)
        return f"{'+' if value is None else sign}{10 ** (whole_digits - 1):.{decimals}f}E{power:+d}"
    return f"{sign}{abs(value) / 10**exponent:{width}.{decimals}f}E{exponent:+d}"


class Bt3562(Scpi):
    """Hioki BT3562. It pads its numbers with spaces, and needs 0.1 s after a change of range."""

    identity = "HIOKI,BT3562,0,V1.00-{sn}"
    common = ("*IDN?", "*RST", "*CLS", "*OPC?", "*WAI", "*ESR?")
    SETTLING_S = 0.1

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "\r\n", "\r\n"

    def build(self) -> None:
        self.circuits: list[Circuit] = []
        self.setting("SYSTem:HEADer", "headers", Call.flag, on_off)
        self.setting("FUNCtion", "function", one_of("RV", "RESistance", "VOLTage"))
        self.setting("AUTorange", "automatic", Call.flag, on_off)
        self.setting("RESistance:RANGe", "range_ohm", self.parse_ohm, self.show_ohm_range)
        self.setting("VOLTage:RANGe", "range_v", self.parse_v, lambda v: f"{v:.{VOLT_DECIMALS[v]}f}E+0")
        self.keep("SAMPle:RATE", "SLOW", one_of("EXFast", "FAST", "MEDium", "SLOW"))
        self.setting("TRIGger:SOURce", "trigger", one_of("IMMediate", "EXTernal"))
        self.setting("INITiate:CONTinuous", "continuous", Call.flag, on_off)
        self.on("READ?", self.read)
        self.on("FETCh?", lambda _: self.measure() if self.continuous or not self.latest else self.latest)
        self.on("ADJust?", lambda _: "1" if any(c.specimen for c in self.circuits) else "0")

    def reset(self) -> None:
        super().reset()
        self.headers, self.automatic, self.continuous = False, True, True
        self.function, self.trigger, self.range_ohm, self.range_v = "RV", "IMM", 3e-3, 6.0
        self.settled_s = -inf
        self.latest = ""

    def wire_resistance(self, circuit: Circuit) -> None:
        self.circuits.append(circuit)

    def parse(self, message: str) -> list[tuple[Handler, Call]]:
        head, query, tail = message.partition("?")
        if query and tail.strip():
            return [
                *super().parse(head.rpartition(";")[0]),
                (rejecting(-440, "Query unterminated"), Call(())),
            ]
        return super().parse(message)

    def parse_ohm(self, call: Call) -> float:
        return self.fix(call.range(list(OHM_FORMATS), OHM_OVER_RANGE))

    def parse_v(self, call: Call) -> float:
        return self.fix(call.range(list(VOLT_DECIMALS)))

    def fix(self, span: float) -> float:
        self.automatic, self.settled_s = False, self.site.clock() + self.SETTLING_S * self.pace
        return span

    def show_ohm_range(self, range_ohm: float) -> str:
        return padded(range_ohm, inf, *OHM_FORMATS[range_ohm], 7).strip()

    def read(self, _: Call) -> str | None:
        if self.continuous:
            raise Rejected(-213)
        return self.measure() if self.trigger == "IMM" else None

    def measure(self) -> str:
        # It has one pair of probes. If several channels name it, they are on the first that holds a cell.
        circuit = next((circuit for circuit in self.circuits if circuit.specimen), None)
        ohm = volts = None
        if circuit and self.site.clock() >= self.settled_s - 1e-6 and (ohm := circuit.ac_ohm()) is not None:
            ohm, volts = self.noisy(ohm, 1e-7), self.noisy(circuit.probed_v(), 1e-5)
            if self.automatic:
                self.range_ohm = next((each for each in OHM_FORMATS if ohm <= each), 3000.0)
                self.range_v = 6.0 if abs(volts) <= 6 else 60.0
        fields = {
            "RES": padded(ohm, self.range_ohm * OHM_OVER_RANGE, *OHM_FORMATS[self.range_ohm], 7),
            "VOLT": padded(volts, self.range_v, 0, VOLT_DECIMALS[self.range_v], 7),
        }
        self.latest = fields.get(self.function) or ",".join(fields.values())
        return self.latest
