"""Twins of Keithley's source-measure units."""

from math import inf

from sim.circuit import OVERFLOW
from sim.outputs import SourceMeasure
from sim.scpi import Call, Rejected, Scpi, between, digit, one_of
from sim.twins.supplies import LEVEL

OVER_RANGE = 1.05
FUNCTIONS = ("CURRent", "VOLTage")
OFF_STATES = one_of("NORMal", "HIMPedance", "ZERO", "GUARd")
SMALL_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
number = "{:.6E}".format


class TouchKeithley(Scpi):
    """The error format and language command of the 2450, the 2460 and the DAQ6510."""

    no_error = '0,"No error;0;0 0"'

    def error_text(self, error: Rejected, message: str) -> str:
        return f'{error.code},"{error.text};1;2020/01/01 00:00:00.000"'

    def build(self) -> None:
        self.on("*LANG?", lambda _: "SCPI")
        self.keep("*LANG", "SCPI", one_of("SCPI"))


class Smu(Scpi):
    """The commands that the source-measure units have in common."""

    ranges_a: tuple[float, ...] = SMALL_RANGES_A
    ranges_v: tuple[float, ...] = (0.02, 0.2, 2.0, 20.0, 200.0)
    max_a = 1.05

    def build(self) -> None:
        site, max_v = self.site, OVER_RANGE * self.ranges_v[-1]
        self.unit = self.outputs["1"] = SourceMeasure(site.name, "1", site.spare_circuit(), self.max_a, max_v)
        self.parse_limit_a, self.parse_limit_v = between(1e-9, self.max_a), between(0.02, max_v)
        self.setting("SOURce#:FUNCtion[:MODE]", "function", one_of(*FUNCTIONS))
        self.setting("SOURce#:CURRent" + LEVEL, "set_a", self.parse_level, number)
        self.setting("SOURce#:CURRent:RANGe", "range_a", self.parse_range, number)
        self.setting("SOURce#:CURRent:RANGe:AUTO", "auto_range", Call.flag, digit)
        self.setting("SOURce#:VOLTage" + LEVEL, "set_v", between(-max_v, max_v), number)
        self.keep("SOURce#:VOLTage:RANGe", 20.0, lambda call: call.range(self.ranges_v, OVER_RANGE), number)
        self.on("OUTPut#[:STATe]", self.switch)
        self.on("OUTPut#[:STATe]?", lambda _: digit(self.unit.now().on))
        self.keep("ROUTe:TERMinals", "FRON", one_of("FRONt", "REAR"))
        self.sense_commands("VOLTage", "VOLT", self.ranges_v)
        self.sense_commands("CURRent", "CURR", self.ranges_a)

    def sense_commands(self, node: str, function: str, ranges: tuple[float, ...]) -> None:
        node = f"[SENSe#]:{node}[:DC]"
        self.keep(node + ":NPLCycles", 1.0, between(0.01, 10), number)
        self.on(
            node + ":RANGe[:UPPer]",
            lambda call: self.spans.update({function: call.range(ranges, OVER_RANGE)}),
        )
        self.on(node + ":RANGe[:UPPer]?", lambda _: number(min(self.spans[function], ranges[-1])))
        self.on(
            node + ":RANGe:AUTO",
            lambda call: self.spans.update({function: inf if call.flag() else ranges[-1]}),
        )
        self.on(node + ":RANGe:AUTO?", lambda _: digit(self.spans[function] == inf))

    def reset(self) -> None:
        super().reset()
        self.measured = "CURR"
        self.spans = {"VOLT": inf, "CURR": inf}  # the measuring ranges; infinite is automatic

    def holder(self, call: Call) -> SourceMeasure:
        return self.unit.edit()

    def switch(self, call: Call) -> None:
        self.unit.edit().trip = None
        self.unit.switch(call.flag())

    def parse_level(self, call: Call) -> float:
        unit = self.unit.edit()
        if unit.auto_range:
            unit.range_a = call.range(self.ranges_a, OVER_RANGE)
        top_a = min(OVER_RANGE * unit.range_a, self.max_a)
        return call.number(-top_a, top_a)

    def parse_range(self, call: Call) -> float:
        range_a, unit = call.range(self.ranges_a, OVER_RANGE), self.unit.edit()
        unit.auto_range = False
        unit.set_a = min(max(unit.set_a, -OVER_RANGE * range_a), OVER_RANGE * range_a)
        return range_a

    def reading(self, function: str) -> float:
        if function == "VOLT":
            value = self.noisy(self.unit.measure_v(), 1e-5)
        else:
            value = self.noisy(self.unit.measure_a(), 1e-9)
        # What it sources is measured on the source's range.
        span = inf if function == self.unit.function else OVER_RANGE * self.spans[function]
        return value if abs(value) <= min(span, 1e30) else OVERFLOW

    def limited(self) -> bool:
        unit = self.unit.now()
        return unit.on and unit.mode == ("CV" if unit.function == "CURR" else "CC")


class Keithley2450(Smu, TouchKeithley):
    """Keithley 2450. Each source function has its own off state and remote sense setting."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,{sn},1.7.7b"
    one_client = True

    def build(self) -> None:
        Smu.build(self)
        TouchKeithley.build(self)
        self.setting("SOURce#:CURRent:VLIMit[:LEVel]", "limit_v", self.parse_limit_v, number)
        self.setting("SOURce#:VOLTage:ILIMit[:LEVel]", "limit_a", self.parse_limit_a, number)
        self.on("[SENSe#]:FUNCtion[:ON]", lambda call: self.choose(call.quoted(*FUNCTIONS)))
        self.on("[SENSe#]:FUNCtion[:ON]?", lambda _: f'"{self.measured}:DC"')
        self.on("READ?", self.read)
        self.function_commands("CURRent", "CURR", "VLIMit")
        self.function_commands("VOLTage", "VOLT", "ILIMit")

    def function_commands(self, node: str, function: str, limit: str) -> None:
        """The settings that each function has to itself."""

        def set_off_state(call: Call) -> None:
            self.unit.edit().off_states[function] = OFF_STATES(call)

        def set_four_wire(call: Call) -> None:
            self.four_wire[function] = call.flag()
            self.choose(self.measured)

        self.on(f"OUTPut#:{node}:SMODe", set_off_state)
        self.on(f"OUTPut#:{node}:SMODe?", lambda _: self.unit.off_states[function])
        self.on(f"[SENSe#]:{node}[:DC]:RSENse", set_four_wire)
        self.on(f"[SENSe#]:{node}[:DC]:RSENse?", lambda _: digit(self.four_wire[function]))
        self.on(f"SOURce#:{node}:READ:BACK", lambda call: self.read_back.update({function: call.flag()}))
        self.on(f"SOURce#:{node}:READ:BACK?", lambda _: digit(self.read_back[function]))
        self.on(
            f"SOURce#:{node}:{limit}[:LEVel]:TRIPped?",
            lambda _: digit(self.unit.function == function and self.limited()),
        )

    def reset(self) -> None:
        super().reset()
        self.four_wire = {"CURR": False, "VOLT": False}
        self.read_back = {"CURR": True, "VOLT": True}

    def choose(self, function: str) -> None:
        self.measured = function
        self.unit.edit().remote_sense = self.four_wire[function]

    def read(self, call: Call) -> str:
        if call.args and call.args[0] not in ('"DEFBUFFER1"', "'DEFBUFFER1'", '"DEFBUFFER2"', "'DEFBUFFER2'"):
            raise Rejected(-224)
        values = []
        for element in call.args[1:] or ("READ",):
            sourced = self.unit.function
            if element in ("READ", "READING"):
                values.append(self.reading(self.measured))
            elif element not in ("SOUR", "SOURCE"):
                raise Rejected(-224)
            elif self.read_back[sourced]:
                values.append(self.reading(sourced))
            else:
                values.append(self.unit.set_a if sourced == "CURR" else self.unit.set_v)
        return ",".join(map(number, values))


class Keithley2460(Keithley2450):
    """Keithley 2460: the 2450's commands, with larger current ranges."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2460,{sn},1.7.7b"
    ranges_a = (*SMALL_RANGES_A, 4.0, 5.0, 7.0)
    ranges_v = (0.2, 2.0, 7.0, 10.0, 20.0, 100.0)
    max_a = 7.35


class IdealSmu(Keithley2450):
    """A made-up unit with the 2450's commands and almost no limits."""

    identity = "NICKEL STATION,IDEAL-SMU,{sn},1"
    ranges_a = (*SMALL_RANGES_A, 10.0, 100.0, 1000.0)
    ranges_v = (0.2, 2.0, 20.0, 100.0)
    max_a = 1000.0


class Keithley2400(Smu):
    """Keithley 2400. It refuses to take a reading while its output is off."""

    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{sn},C32"
    error_depth = 10
    ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
    NOT_MEASURED = 9.91e37

    def terminators(self, serial: bool) -> tuple[str, str]:
        return ("\r", "\r") if serial else ("\n", "\n")

    def build(self) -> None:
        super().build()
        self.unit.off_limit = 0.005
        self.setting(
            "OUTPut#:SMODe",
            "off_states",
            lambda call: dict.fromkeys(("CURR", "VOLT"), OFF_STATES(call)),
            lambda states: str(states["CURR"]),
        )
        for node in FUNCTIONS:
            self.keep(f"SOURce#:{node}:MODE", "FIX", one_of("FIXed"))
        self.setting("[SENSe#]:VOLTage[:DC]:PROTection[:LEVel]", "limit_v", self.parse_limit_v, number)
        self.setting("[SENSe#]:CURRent[:DC]:PROTection[:LEVel]", "limit_a", self.parse_limit_a, number)
        self.on("[SENSe#]:FUNCtion[:ON]", self.add_functions)
        self.on(
            "[SENSe#]:FUNCtion[:ON]?", lambda _: ",".join(f'"{f}:DC"' for f in sorted(self.functions)[::-1])
        )
        self.setting("SYSTem:RSENse", "remote_sense", Call.flag, digit)
        self.on("FORMat:ELEMents[:SENSe#]", self.set_elements)
        self.on("FORMat:ELEMents[:SENSe#]?", lambda _: ",".join(self.elements))
        self.keep("TRIGger[:SEQuence#]:COUNt", 1, between(1, 1), "{:.0f}".format)
        self.on("SOURce#:CLEar:AUTO", lambda call: setattr(self, "auto_off", call.flag()))
        self.on("SOURce#:CLEar:AUTO?", lambda _: digit(self.auto_off))
        self.on("READ?", self.read)

    def reset(self) -> None:
        super().reset()
        self.functions = {"CURR"}
        self.elements = list(self.ELEMENTS)
        self.auto_off = False
        self.started_s = self.site.clock()

    def add_functions(self, call: Call) -> None:
        self.functions |= {call.after(i).quoted(*FUNCTIONS) for i in range(len(call.args) or 1)}

    def set_elements(self, call: Call) -> None:
        names = (*FUNCTIONS, "RESistance", "TIME", "STATus")
        asked = {call.after(i).word(*names) for i in range(len(call.args) or 1)}
        self.elements = [element for element in self.ELEMENTS if element in asked]

    def read(self, _: Call) -> str:
        if self.auto_off:
            self.unit.switch(True)
        elif not self.unit.now().on:
            raise Rejected(803, "Not permitted with OUTPUT off")
        reply = ",".join(f"{self.element(name):+.6E}" for name in self.elements)
        if self.auto_off:
            self.unit.switch(False)
        return reply

    def element(self, name: str) -> float:
        if name in self.functions:
            return self.reading(name)
        if name == self.unit.function:
            return self.unit.set_a if name == "CURR" else self.unit.set_v
        if name == "STAT":
            return 8.0 * self.limited()
        return self.site.clock() - self.started_s if name == "TIME" else self.NOT_MEASURED
