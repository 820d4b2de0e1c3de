"""A Neware channel, which reads a step file, runs it by itself and keeps a log."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from sim.cyclers.channel import Channel, Ending

KINDS = {1: "cc", 2: "dc", 4: "rest"}
LOOP, END = 5, 6


class Step(NamedTuple):
    """One step of a file. A loop goes back to `first` until its steps have run `cycles` times."""

    kind: int
    current_a: float = 0.0
    duration_s: float = inf
    until_v: float | None = None
    first: int = 0
    cycles: int = 0


class Program(NamedTuple):
    """A step file, in volts, amps and seconds."""

    steps: list[Step]
    min_v: float = -inf
    max_v: float = inf
    max_a: float = inf
    max_ah: float = inf
    record_s: float = 60.0
    record_v: float = inf


def _figure(parent: Element, path: str, per_unit: float, default: float) -> float:
    element = parent.find(path)
    if element is None:
        return default
    if not isfinite(value := float(element.attrib["Value"])):
        raise ValueError(path)
    return value / per_unit


def _read_step(element: Element, index: int) -> Step:
    kind = int(element.attrib["Step_Type"])
    if kind == LOOP:
        first, cycles = (
            int(_figure(element, f"Limit/Other/{tag}", 1, 0)) for tag in ("Start_Step", "Cycle_Count")
        )
        if not 1 <= first <= index:
            raise ValueError("loop")
        return Step(kind, first=first - 1, cycles=cycles)
    if kind != END and kind not in KINDS:
        raise ValueError(kind)
    current_a = _figure(element, "Limit/Main/Curr", 1000, 0.0) * {1: 1, 2: -1}.get(kind, 0)
    duration_s = _figure(element, "Limit/Main/Time", 1000, 0.0) or inf
    until_v = _figure(element, "Limit/Main/Stop_Volt", 10_000, inf)
    return Step(kind, current_a, duration_s, until_v if until_v < inf else None)


def read_program(data: bytes) -> Program:
    """Raises ValueError for a file that BTS would not start."""
    try:
        (config,) = fromstring(data).findall("config")
        steps = [_read_step(element, index) for index, element in enumerate(config.findall("Step_Info/*"))]
        if steps[-1].kind != END or steps[0].kind not in KINDS:
            raise ValueError("steps")
        protect = "Whole_Prt/Protect/Main/"
        return Program(
            steps,
            min_v=_figure(config, protect + "Volt/Lower", 10_000, -inf),
            max_v=_figure(config, protect + "Volt/Upper", 10_000, inf),
            max_a=min(abs(_figure(config, f"{protect}Curr/{end}", 1000, inf)) for end in ("Upper", "Lower")),
            max_ah=_figure(config, protect + "Cap/Upper", 3_600_000, inf),
            record_s=max(_figure(config, "Whole_Prt/Record/Main/Time", 1000, 60.0), 0.1),
            record_v=_figure(config, "Whole_Prt/Record/Main/Volt", 10_000, inf),
        )
    except (ParseError, LookupError) as error:
        raise ValueError(error) from error


class Row(NamedTuple):
    """One row of a log."""

    time_s: float
    cycle: float
    step: float
    step_s: float
    voltage_v: float
    current_a: float
    capacity_ah: float
    energy_wh: float


@dataclass
class Test:
    """A test and its log, which is kept as plain numbers because an endurance test makes very many rows."""

    number: int
    program: Program
    times_s: "array[float]" = field(default_factory=lambda: array("d"))
    _figures: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, row: Row) -> None:
        self.times_s.append(row.time_s)
        self._figures.extend(row[1:])

    def count_by(self, time_s: float) -> int:
        return bisect_right(self.times_s, time_s)

    def row(self, index: int) -> Row:
        width = len(Row._fields) - 1
        return Row(self.times_s[index], *self._figures[index * width : (index + 1) * width])


class NewareChannel(Channel):
    """Its output counts as on for as long as a program runs, at 0 A during a rest."""

    def reset(self) -> None:
        super().reset()
        self.workstatus = "finish"
        self.tests: list[Test] = []
        self.index, self.cycle = 0, 1
        self.started_s, self.stops_s = 0.0, inf
        self._loops: dict[int, int] = {}
        self._next: int | None = None  # the step that is about to begin
        self._recorded_s, self._recorded_v = -inf, 0.0

    def is_free(self) -> bool:
        return self.workstatus != "working"

    def begin(self, name: str, program: Program, number: int) -> None:
        self.edit().tests.append(Test(number, program))
        self.test_name, self.workstatus, self.trip = name, "working", None
        self.started_s, self.stops_s, self.cycle, self._loops = self.now_s, inf, 1, {}
        self.safe_min_v, self.safe_max_v = program.min_v, program.max_v
        self.safe_a, self.safe_ah = program.max_a * 1.001, program.max_ah
        self._begin_step(0)
        self.now()

    def begin_other_test(self, name: str, current_a: float) -> None:
        program = Program([Step(1 if current_a > 0 else 2, current_a), Step(END)], record_s=3600)
        self.begin(name, program, self.tests[-1].number + 1000 if self.tests else 1000)

    def deadline_s(self) -> float:
        return min(self.ends_s, self.stops_s)

    def regulate(self) -> float:
        if self._next is not None:
            self._begin_step(self._next)
        return super().regulate()

    def _begin_step(self, index: int) -> None:
        self.index, self._next = index, None
        step = self.tests[-1].program.steps[index]
        self.on, self.set_a, self.ends_s = True, step.current_a, self.now_s + step.duration_s
        self.on_s = self.passed_ah = self.passed_wh = 0.0
        self.low_end_v, self.high_end_v, self._recorded_s = -inf, inf, -inf
        if step.until_v is not None and step.current_a > 0:
            self.high_end_v = step.until_v
        elif step.until_v is not None:
            self.low_end_v = step.until_v

    def cuts_out(self) -> bool:
        if super().cuts_out():
            return True
        program = self.tests[-1].program
        due = self.now_s >= self._recorded_s + program.record_s - 1e-6
        if due or abs(self._last_v - self._recorded_v) >= program.record_v:
            self._record()
        return False

    def undisturbed_s(self) -> float:
        program = self.tests[-1].program
        left_s = min(super().undisturbed_s(), self._recorded_s + program.record_s - self.now_s)
        if self.flow_a and self.safe_ah < inf:
            left_s = min(left_s, (self.safe_ah - self.passed_ah) * 3600 / abs(self.flow_a))
        return min(left_s, program.record_v / (abs(self._slope_v_per_s) + 1e-12))

    def ended(self, ending: Ending) -> None:
        self._record()
        if ending == "safety":
            self.workstatus = "protect"
        elif ending == "screen" or self.now_s >= self.stops_s - 1e-6:
            self.workstatus = "stop"
        else:
            self._next = self._following(self.index + 1)
            self.workstatus = "finish" if self._next is None else "working"

    def _following(self, index: int) -> int | None:
        steps = self.tests[-1].program.steps
        while steps[index].kind == LOOP:
            self._loops[index] = done = self._loops.get(index, 0) + 1
            if done < steps[index].cycles:
                self.cycle += 1
                index = steps[index].first
            else:
                index += 1
        return None if steps[index].kind == END else index

    def _record(self) -> None:
        self._recorded_s, self._recorded_v = self.now_s, self._last_v
        readings = self.reading_v(), self.reading_a(), self.counted_ah(), self.passed_wh
        self.tests[-1].add(Row(self.now_s, self.cycle, self.index, self.on_s, *readings))
