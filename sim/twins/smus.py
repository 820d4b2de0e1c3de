"""Twins of Keithley's 2450 and 2460, and what they share with the 2400."""

from collections.abc import Callable
from functools import partial
from math import inf

from sim.circuit import OVERFLOW
from sim.outputs import SourceMeasure
from sim.scpi import Call, Rejected, Scpi, between, digit, one_of
from sim.twins.supplies import LEVEL

OVER_RANGE = 1.05
FUNCTIONS = ("CURRent", "VOLTage")
OFF_STATES = one_of("NORMal", "HIMPedance", "ZERO", "GUARd")
SMALL_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
BUFFERS = ('"DEFBUFFER1"', "'DEFBUFFER1'", '"DEFBUFFER2"', "'DEFBUFFER2'")
ELEMENTS = {"SOUR": 0, "SOURCE": 0, "READ": 1, "READING": 1}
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
        self.parse_limit_v = between(0.02, max_v)
        self.setting("SOURce#:FUNCtion[:MODE]", "function", one_of(*FUNCTIONS))
        self.setting("SOURce#:CURRent" + LEVEL, "set_a", self.parse_level, number)
        self.setting("SOURce#:CURRent:RANGe", "range_a", self.parse_range, number)
        self.setting("SOURce#:CURRent:RANGe:AUTO", "auto_range", Call.flag, digit)
        self.setting("SOURce#:VOLTage" + LEVEL, "set_v", between(-max_v, max_v), number)
        self.on("SOURce#:VOLTage:RANGe", self.set_voltage_range)
        self.on("SOURce#:VOLTage:RANGe?", lambda _: number(self.range_v))
        self.on("ABORt", self.abort)
        self.on("OUTPut#[:STATe]", self.switch)
        self.on("OUTPut#[:STATe]?", lambda _: digit(self.unit.now().on))
        self.keep("ROUTe:TERMinals", "FRON", one_of("FRONt", "REAR"))
        self.sense_commands("VOLTage", "VOLT", self.ranges_v)
        self.sense_commands("CURRent", "CURR", self.ranges_a)

    def sense_commands(self, node: str, function: str, ranges: tuple[float, ...]) -> None:
        node = f"[SENSe#]:{node}[:DC]"
        self.keep(node + ":NPLCycles", 1.0, between(0.01, 10), number)
        self.on(node + ":RANGe[:UPPer]", partial(self.set_span, function, ranges))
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
        self.range_v = self.ranges_v[1]
        self.run: object = None  # stands for the timed sequence that is under way

    def set_span(self, function: str, ranges: tuple[float, ...], call: Call) -> None:
        """What it limits cannot be measured on a range above the one that holds the limit."""
        span, unit = call.range(ranges, OVER_RANGE), self.unit
        limit = unit.limit_v if function == "VOLT" else unit.limit_a
        if function != unit.function and span > Call((str(limit),)).range(ranges, OVER_RANGE):
            raise Rejected(-221)
        self.spans[function] = span

    def most_a(self, range_v: float) -> float:
        """The largest current limit on a voltage range."""
        return self.max_a

    def parse_limit_a(self, call: Call) -> float:
        return round(call.number(1e-9, self.most_a(self.range_v)), 9)

    def set_voltage_range(self, call: Call) -> None:
        range_v = call.range(self.ranges_v, OVER_RANGE)
        if self.unit.limit_a > self.most_a(range_v):
            raise Rejected(-221)
        self.range_v = range_v

    def after(self, duration_s: float, action: Callable[[], None]) -> None:
        """Do something at its exact time, unless the sequence is aborted first."""
        run = self.run = object()

        def end() -> None:
            if self.run is run:
                self.run = None
                action()

        circuit = self.unit.now().circuit
        circuit.schedule(circuit.time_s + duration_s, end)

    def is_running(self) -> bool:
        self.unit.now()
        return self.run is not None

    def abort(self, _: Call) -> None:
        self.unit.now()
        self.run = None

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
        self.on("FETCh?", lambda call: self.shown(call, self.last_reading()))
        self.on("TRACe:ACTual?", lambda _: str(self.count_readings()))
        self.trigger_commands()
        self.function_commands("CURRent", "CURR", "VLIMit")
        self.function_commands("VOLTage", "VOLT", "ILIMit")

    def trigger_commands(self) -> None:
        """A trigger model of the four kinds of block that a pulse needs."""

        def block(pattern: str, kind: str, parse: Callable[[Call], float] = lambda _: 0.0) -> None:
            def add(call: Call) -> None:
                self.blocks[int(call.number(1, len(self.blocks) + 1))] = (kind, parse(call.after(1)))

            self.on("TRIGger:BLOCk:" + pattern, add)

        block("BUFFer:CLEar", "clear")
        block("DELay:CONStant", "delay", between(0, 10_000))
        block("MEASure", "measure")
        block("SOURce:STATe", "switch", Call.flag)
        self.on("TRIGger:LOAD", self.load_empty)
        self.on("TRIGger:STATe?", lambda _: "RUNNING;RUNNING;2" if self.is_running() else "IDLE;IDLE;0")
        self.on("INITiate[:IMMediate]", self.initiate)

    def load_empty(self, call: Call) -> None:
        call.quoted("EMPTY")
        self.blocks.clear()

    def initiate(self, _: Call) -> None:
        if self.is_running():
            raise Rejected(-213)
        self.run_blocks(list(self.blocks.values()))

    def run_blocks(self, blocks: list[tuple[str, float]]) -> None:
        for done, (kind, value) in enumerate(blocks, 1):
            if kind == "delay":
                self.after(value, partial(self.run_blocks, blocks[done:]))
                return
            if kind == "clear":
                self.readings = 0
            elif kind == "measure":
                self.take_reading()
            else:
                self.unit.switch(bool(value))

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
        self.blocks: dict[int, tuple[str, float]] = {}
        self.readings, self.latest = 0, (0.0, 0.0)  # how many its buffer holds, and the last

    def choose(self, function: str) -> None:
        self.measured = function
        self.unit.edit().remote_sense = self.four_wire[function]

    def take_reading(self) -> tuple[float, float]:
        """The source's value and the reading, which also go into the buffer."""
        unit = self.unit
        set_to = unit.set_a if unit.function == "CURR" else unit.set_v
        source = self.reading(unit.function) if self.read_back[unit.function] else set_to
        self.readings, self.latest = self.readings + 1, (source, self.reading(self.measured))
        return self.latest

    def count_readings(self) -> int:
        self.unit.now()
        return self.readings

    def last_reading(self) -> tuple[float, float]:
        if not self.count_readings():
            raise Rejected(-230)
        return self.latest

    def read(self, call: Call) -> str:
        if self.run and self.is_running():
            raise Rejected(-221)
        return self.shown(call, self.take_reading())

    def shown(self, call: Call, reading: tuple[float, float]) -> str:
        elements = call.args[1:] or ("READ",)
        if (call.args and call.args[0] not in BUFFERS) or not ELEMENTS.keys() >= set(elements):
            raise Rejected(-224)
        return ",".join([number(reading[ELEMENTS[element]]) for element in elements])


class Keithley2460(Keithley2450):
    """Keithley 2460: the 2450's commands, with larger current ranges."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2460,{sn},1.7.7b"
    ranges_a = (*SMALL_RANGES_A, 4.0, 5.0, 7.0)
    ranges_v = (0.2, 2.0, 7.0, 10.0, 20.0, 100.0)
    max_a = 7.35

    def most_a(self, range_v: float) -> float:
        return {10.0: 5.25, 20.0: 4.2, 100.0: 1.05}.get(range_v, self.max_a)


class IdealSmu(Keithley2450):
    """A made-up unit with the 2450's commands and almost no limits."""

    identity = "NICKEL STATION,IDEAL-SMU,{sn},1"
    ranges_a = (*SMALL_RANGES_A, 10.0, 100.0, 1000.0)
    ranges_v = (0.2, 2.0, 20.0, 100.0)
    max_a = 1000.0
