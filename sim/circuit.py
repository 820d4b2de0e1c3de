"""One channel's electrical circuit: a cell, the outputs across it, and its leads and sensors."""

from bisect import insort
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from operator import itemgetter
from typing import NamedTuple, Protocol

from sim.air import Air
from sim.cell import Cell, ShortedString
from sim.cell.defects import RUNAWAY_W_PER_AH
from sim.faults import CELL_KINDS, Fault
from sim.history import History
from sim.spec import CellSpec
from sim.timeline import Clock, Timeline

OPEN_OHM = 1e9
OVERFLOW = 9.9e37
SHORTEST_STEP_S = 0.25
BAD_CONTACT_OHM = 0.32


@dataclass(frozen=True)
class Switch:
    """A log entry: an output went on or off, or was set to another current while on."""

    time_s: float  # by the rig's clock
    instrument: str
    port: str
    channel: str | None
    on: bool
    current_a: float  # what it is set to, positive for a charge; 0 when off
    by_fault: bool = False  # somebody at the front panel did it, or a restart


class Miscalibration(NamedTuple):
    """How a sensor misreads: the true value is gain × reading + offset."""

    gain: float = 1.0
    offset: float = 0.0

    def reading(self, true: float) -> float:
        return (true - self.offset) / self.gain


@dataclass
class Specimen:
    """A simulated cell, together with the description that it was made from."""

    cell: Cell
    spec: CellSpec
    faults: Timeline = field(default_factory=Timeline)  # its own, which go with it from place to place
    overheated: bool = False  # by the fault thermal_runaway
    channel: str | None = None  # the last that it was on
    worked_s: float = -inf  # when it was last put on a channel, or its current last started or stopped
    history: History | None = None


class Branch(Protocol):
    """What a circuit needs of each output that is wired across its cell. `sim.outputs` implements it."""

    instrument: str
    port: str
    on: bool
    flow_a: float  # the current that it drives now, positive into the cell
    mode: str  # CC, CV, or UR when unregulated
    noted: tuple[bool, float]  # its state and setting, as last logged

    def asked_a(self) -> float: ...
    def regulate(self) -> float: ...
    def cuts_out(self) -> bool: ...
    def undisturbed_s(self) -> float: ...
    def ran(self, duration_s: float) -> None: ...


class Circuit:
    """Works out the currents and voltages on one channel, and advances its cell through time.

    It is calculated on demand: `sync` brings it up to the clock's time.
    """

    def __init__(
        self, clock: Clock, air: Air, record: Callable[[Switch], None], name: str | None = None
    ) -> None:
        self.name = name
        self.air = air
        self.outputs: list[Branch] = []
        self.lead_ohm = 0.0  # both current leads, with any shunt
        self.sense_wired = False
        self.metered = False  # something other than its outputs reads the voltage
        self.shunted = False  # a shunt reads the current
        self.voltage_error = self.current_error = self.temperature_error = Miscalibration()
        self.relay_closed = True
        self.diode_v = 0.0  # the drop of a diode in series with the supply
        # The supply's side of a source relay is a circuit of its own, which holds the relay's state.
        self.supply_side: Circuit | None = None
        self.feeds: Circuit | None = None  # for such a circuit, the channel's
        self.specimen: Specimen | None = None
        self.string: ShortedString | None = None
        self.strung: list[Specimen] = []  # the cells of that string
        self.faults = Timeline()
        self.by_fault = False  # a fault is working the outputs just now
        self.next_event_s = inf  # when a fault next starts or ends, or an action is due
        self.time_s = clock()
        self.current_a = 0.0
        self.stale = True  # something was altered at `time_s`, and its effect is yet to be worked out
        self._clock = clock
        self._record = record
        self._cell: Cell | None = None  # the cell that the leads touch, if any
        self._polarity = self._scale = 1.0
        self._connected = False
        self._heated: Cell | None = None
        self._contact_ohm = 0.0
        self._actions: list[tuple[float, Callable[[], object]]] = []
        self._known_a, self._known_v = inf, 0.0
        self._tapering_step_s = SHORTEST_STEP_S

    def sync(self) -> "Circuit":
        """Advance the circuit to the present time."""
        if self.stale:
            self._rewire()
        now_s = self._clock()
        while self.time_s < now_s:
            self._step(now_s)
        return self

    def edit(self) -> "Circuit":
        """Advance the circuit to the present time, before a change is made to it."""
        self.sync().stale = True
        if self.feeds is not None:
            self.feeds.edit()
        return self

    def inject(self, fault: Fault, origin_s: float) -> None:
        self.edit().faults.add(fault, origin_s, self.time_s)

    def schedule(self, time_s: float, action: Callable[[], object]) -> None:
        """Have something done when the circuit reaches this time, or now if it is past."""
        self.edit()
        insort(self._actions, (time_s, action), key=itemgetter(0))
        self._act()

    # What the outputs and sensors see. Each is as of the last `sync`.

    @property
    def supply_isolated(self) -> bool:
        commanded_open = self.supply_side is not None and not self.supply_side.relay_closed
        return commanded_open and "welded_relay" not in self.faults.active

    def cell_v(self, current_a: float) -> float:
        if current_a != self._known_a:
            assert self._cell is not None
            self._known_a = current_a
            self._known_v = self._scale * self._cell.voltage_v(self._polarity * current_a)
            self._known_v += current_a * self._contact_ohm
        return self._known_v

    def far_v(self, extra_a: float = 0.0) -> float:
        """The voltage at the cell's end of the current leads, if `extra_a` were added to what flows."""
        current_a = self.current_a + extra_a
        return self.cell_v(current_a) if self._connected else current_a * OPEN_OHM

    def probed_v(self) -> float:
        """The voltage at the sense leads, which are on the cell's side of any relay."""
        if "open_sense" in self.faults.active:
            return 0.0
        if self._cell is None:
            return self.far_v() if self.relay_closed else 0.0
        return self.cell_v(self.current_a if self._connected else 0.0)

    def reading_v(self, true_v: float, *, chief: bool) -> float:
        """A voltage as read, with noise and any fault. `chief` marks the reading that the station uses."""
        active = self.faults.active
        if active:
            if "overflow" in active:
                return OVERFLOW
            if chief and "open_sense" in active:
                return 0.0
            if chief and "wild_sample" in active:
                true_v *= self.faults.size("wild_sample", 0.5)
                self.faults.spend("wild_sample", self.time_s)
        if chief:
            true_v = self.voltage_error.reading(true_v)
        return true_v if self._cell is None else true_v + self._cell.noise_v()

    def reading_a(self, true_a: float, *, chief: bool) -> float:
        return self.current_error.reading(true_a) if chief and true_a else true_a

    def shunt_a(self) -> float:
        return self.sync().reading_a(self.current_a, chief=True)

    def meter_v(self) -> float:
        return self.sync().reading_v(self.probed_v(), chief=True)

    def case_c(self) -> float | None:
        """The temperature read on the cell's case, or None if the thermocouple is open."""
        if "open_thermocouple" in self.sync().faults.active:
            return None
        body = None if "loose_thermocouple" in self.faults.active else self.string or self._cell
        return self.temperature_error.reading(self.air.now_c() if body is None else body.temperature_c)

    def ac_ohm(self) -> float | None:
        """The cell's resistance at 1 kHz, or None if the probes make no contact."""
        active = self.sync().faults.active
        if self._cell is None or not self._cell.conducts or "open_sense" in active:
            return None
        return OVERFLOW if "overflow" in active else self._cell.ac_ohm * abs(self._scale) + self._contact_ohm

    # Advancing in time.

    def _step(self, now_s: float) -> None:
        # This runs at every sample of a dry run, hence comparisons in place of min().
        end_s = now_s if now_s < self.next_event_s else self.next_event_s
        ambient_c, longest_s = self.air.at(self.time_s)
        if longest_s > end_s - self.time_s:
            longest_s = end_s - self.time_s
        tapering = False
        for output in self.outputs:
            if output.on or output.flow_a:
                if (undisturbed_s := output.undisturbed_s()) < longest_s:
                    longest_s = min(longest_s, max(undisturbed_s, SHORTEST_STEP_S))
                tapering = tapering or (self._connected and output.mode != "CC")
        if tapering:
            longest_s = min(longest_s, self._tapering_step_s)

        before_a, taken_s = self.current_a, longest_s
        specimen = self.specimen
        if specimen is not None:
            through_a = self._polarity * before_a if self._connected else 0.0
            if specimen.history:
                specimen.history.begin(specimen.cell, self.time_s, through_a, longest_s, self.name, self.air)
            taken_s = specimen.cell.advance(through_a, longest_s, ambient_c)
        elif self.string is not None:
            for it, through_a in zip(self.strung, self.string.currents_a, strict=True):
                if it.history:
                    it.history.begin(it.cell, self.time_s, through_a, longest_s, self.name, self.air)
            taken_s = self.string.advance(0.0, longest_s, ambient_c)
        self.time_s += taken_s
        if end_s - self.time_s < 1e-7:
            self.time_s = end_s
        for it in self.strung if specimen is None else (specimen,):
            if it.history:
                it.history.end(it.cell, self.time_s, ambient_c)
        for output in self.outputs:
            if output.on:
                output.ran(taken_s)

        if self.time_s >= self.next_event_s:
            self.faults.reach(self.time_s)
            self._rewire()
            self._act()
        elif self._solve():
            self._note()
        if tapering:
            # A current that a voltage limit sets follows the cell, and would swing if the steps were long.
            steady = abs(self.current_a - before_a) <= 0.03 * abs(before_a) + 1e-5
            step_s = max(self._tapering_step_s, 1.5 * taken_s) if steady else taken_s / 3
            self._tapering_step_s = max(step_s, SHORTEST_STEP_S)

    @contextmanager
    def standing_still(self) -> Iterator[None]:
        """Hold the clock at the time that the circuit has reached, as it may be far ahead."""
        clock, self._clock = self._clock, lambda: self.time_s
        try:
            yield
        finally:
            self._clock = clock

    def _act(self) -> None:
        """Do the actions that are due."""
        with self.standing_still():
            while self._actions and self._actions[0][0] <= self.time_s:
                self._actions.pop(0)[1]()
                self.edit().sync()

    def _rewire(self) -> None:
        self.stale = False
        self.next_event_s = self._actions[0][0] if self._actions else inf
        if self.specimen is not None:
            self._strike_cell(self.specimen)
            self.next_event_s = min(self.next_event_s, self.specimen.faults.next_s)
        self.next_event_s = min(self.next_event_s, self.faults.next_s)
        active = self.faults.active
        self._cell = None if self.specimen is None or "no_cell" in active else self.specimen.cell
        self._connected = self._cell is not None and (self.relay_closed or "welded_relay" in active)
        self._contact_ohm = (
            self.faults.size("bad_contact", BAD_CONTACT_OHM) if "bad_contact" in active else 0.0
        )
        self._polarity = self._scale = -1.0 if "reversed_cell" in active else 1.0
        if "wrong_cell_count" in active:
            self._scale *= self.faults.size("wrong_cell_count", 2.0)
        if self._heated is not None:
            self._heated.heat(0.0)
            self._heated = None
        if "thermal_runaway" in active and self.specimen is not None:
            spec, self._heated = self.specimen.spec, self.specimen.cell
            self.specimen.overheated = True
            usual_w = RUNAWAY_W_PER_AH * spec.rated_ah * spec.series
            self._heated.heat(self.faults.size("thermal_runaway", usual_w))
        self._tapering_step_s = SHORTEST_STEP_S
        # An output that trips at once was still on for an instant.
        self._note()
        if self._solve():
            self._note()

    def _strike_cell(self, specimen: Specimen) -> None:
        """Let the defects that are due begin, both the cell's own and those aimed at this channel."""
        for faults in (specimen.faults, self.faults):
            if faults.scheduled:
                faults.reach(self.time_s)
                for kind in [it for it in faults.active if it in CELL_KINDS]:
                    while fault := faults.spend(kind, self.time_s):
                        specimen.cell.suffer(fault)

    def _solve(self) -> bool:
        """Find the currents. True if an output switched itself off."""
        self._known_a = inf
        self.current_a = 0.0
        for output in self.outputs:
            output.flow_a = output.regulate()
            self.current_a += output.flow_a
        for output in self.outputs:
            if output.on and output.cuts_out():
                output.on = False
                self._solve()
                return True
        return False

    def _note(self) -> None:
        for output in self.outputs:
            state = (output.on, output.asked_a() if output.on else 0.0)
            if state != output.noted:
                if self.specimen is not None and (state[1] or output.noted[1]):
                    self.specimen.worked_s = self.time_s
                output.noted = state
                self._record(
                    Switch(self.time_s, output.instrument, output.port, self.name, *state, self.by_fault)
                )
