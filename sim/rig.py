"""A whole simulated bench."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from threading import RLock
from typing import Any
from zlib import crc32

from sim import switching
from sim.air import Air
from sim.cell import Cell, ShortedString
from sim.circuit import Circuit, Specimen, Switch
from sim.faults import KINDS, MOMENTARY_KINDS, NOT_THE_BENCH, WIRING_KINDS, Fault
from sim.history import History
from sim.injection import Injector, Port, Wired
from sim.sensor import Quantity, Sensor
from sim.spec import CellSpec
from sim.timeline import Clock, Timeline
from sim.twin import Probe, Site, Twin
from sim.twins import find_twin

__all__ = ["Port", "Rig", "Switch"]

LATELY_S = 3600.0


class Rig:
    """Holds a bench's instruments, wiring, cells and faults, and reports what really happened on it.

    It has no thread or timer of its own: each part catches up with the clock when it is used.
    """

    def __init__(self, now: Clock, seed: int = 1, room_c: float = 20.0, humidity_pct: float = 60.0) -> None:
        self.now = now
        self.instruments: dict[str, Twin] = {}
        self.channels: dict[str, Circuit] = {}
        self.on_switch: Callable[[Switch], None] | None = None
        # Lets time pass on a virtual clock while an instrument is slow to reply. A server waits instead.
        self.block: Callable[[float], None] = lambda duration_s: None
        self.lock = RLock()  # held by a server while it answers, and by any other thread that uses the rig
        self.planned_cell_faults: list[Fault] = []  # each is injected when the cell that it names is added
        self._seed = seed
        self._started_s = now()
        self._room = Air(now, room_c, humidity_pct)
        self._switches: list[Switch] = []
        self._specimens: dict[str, Specimen] = {}
        self._shelves: dict[str, Circuit] = {}
        self._places: dict[str, Circuit] = {}
        self._injector = Injector(now, self._started_s, seed, self._room, self.instruments)
        self._keeps_history = False
        self._outages = Timeline()

    # Building it. A port or a name that is not there is a ValueError.

    def add_instrument(self, name: str, model: str, options: Mapping[str, Any] | None = None) -> Twin:
        """Raises LookupError if the model has no twin."""
        site = Site(name, self.now, self._seed, self._room, lambda: self._circuit(self._room), options or {})
        twin = self.instruments[name] = find_twin(model)(site)
        twin.neighbours = self.instruments
        return twin

    def add_channel(
        self,
        name: str,
        *,
        source: Port | None = None,
        sink: Port | None = None,
        sense: bool = False,
        voltage: Port | None = None,
        temperature: Port | None = None,
        chamber: str | None = None,
        resistance: Port | None = None,
        relay: Port | None = None,
        shunt: Port | None = None,
        shunt_ohm: float = 0.0,
        lead_ohm: float = 0.01,
        source_relay: Port | None = None,
        diode_v: float = 0.0,
    ) -> None:
        air = self._room if chamber is None else self._twin(chamber).air
        if air is None:
            raise ValueError(f"{chamber} is not a chamber")
        circuit = self.channels[name] = self._circuit(air, name)
        circuit.sense_wired, circuit.lead_ohm = sense, lead_ohm + shunt_ohm
        circuit.diode_v = diode_v
        circuit.shunted = shunt is not None
        circuit.metered = voltage not in (None, source, sink)
        wired = self._injector.channels[name] = Wired(circuit, voltage or sink or source, bool(temperature))
        for instrument, port in dict.fromkeys(port for port in (source, sink) if port):
            output = self._twin(instrument).output(port)
            if output.circuit.name is not None:
                raise ValueError(f"{instrument}:{port} is already wired to {output.circuit.name}")
            output.wire(circuit)
            wired.outputs.append(output)
            wired.sensors += (((instrument, port), it) for it in (output.voltmeter, output.ammeter))
        self._attach_sensor(wired, voltage, "voltage", circuit.meter_v)
        self._attach_sensor(wired, temperature, "temperature", circuit.case_c)
        self._attach_sensor(wired, shunt, "current", lambda: circuit.shunt_a() * shunt_ohm)
        if resistance:
            self._twin(resistance[0]).wire_resistance(circuit)
        if relay:
            self._twin(relay[0]).wire_relay(relay[1], circuit)
            wired.relays.append((relay[0], circuit))
        if source_relay:
            circuit.supply_side = self._circuit(self._room)
            circuit.supply_side.feeds = circuit
            self._twin(source_relay[0]).wire_relay(source_relay[1], circuit.supply_side)
            wired.relays.append((source_relay[0], circuit.supply_side))
        ports = (source, sink, voltage, temperature, resistance, relay, source_relay, shunt)
        names = {port[0] for port in ports if port} | ({chamber} if chamber else set())
        wired.around += (circuit.faults, air.faults, *(self._twin(each).faults for each in names))

    def add_room_sensors(self, temperature: Port | None = None, humidity: Port | None = None) -> None:
        self._attach(temperature, Probe("temperature", self._room.now_c))
        self._attach(humidity, Probe("humidity", lambda: self._room.humidity_pct))

    # Cells.

    def add_cell(self, cell_id: str, spec: CellSpec) -> None:
        """Make a cell, and put it on the shelf."""
        with self.lock:
            if cell_id in self._specimens:
                raise ValueError(f"There is already a cell {cell_id}")
            seed = crc32(f"{self._seed} {cell_id}".encode())
            self._specimens[cell_id] = Specimen(Cell(spec, seed, self._room.now_c()), spec)
            if self._keeps_history:
                self._specimens[cell_id].history = History()
            self._shelves[cell_id] = self._circuit(self._room)
            self._put(cell_id, self._shelves[cell_id])
            for fault in self.planned_cell_faults:
                if fault.cell in (cell_id, cell_id.partition("/")[2]):  # a dry run names its cells RUN/ID
                    self.inject(replace(fault, cell=cell_id))

    def cell(self, cell_id: str) -> Cell:
        with self.lock:
            self._place_of(cell_id).sync()
            return self._specimens[cell_id].cell

    def place(self, cell_id: str, channel: str | None) -> None:
        """Wire a cell to a channel, or with None put it on the shelf, where any cell in its way also goes."""
        with self.lock:
            old = self._place_of(cell_id)
            new = self._shelves[cell_id] if channel is None else self._channel(channel)
            if new is not old or old.string is not None:
                self._vacate(old)
                self._vacate(new)
                self._put(cell_id, new)

    def short_string(self, cell_ids: Sequence[str], channel: str, ohm: float) -> None:
        """Short cells in series, under a channel's thermocouple but apart from its instruments.

        It lasts until one of them is placed, or another cell is placed on the channel.
        """
        with self.lock:
            circuit = self._channel(channel)
            for cell_id in cell_ids:
                self.place(cell_id, None)
            self._vacate(circuit)
            for cell_id in cell_ids:
                self._shelves[cell_id].edit().specimen = None
                self._places[cell_id] = circuit
                self._specimens[cell_id].channel, self._specimens[cell_id].worked_s = channel, self.now()
            circuit.edit().strung = [self._specimens[each] for each in cell_ids]
            circuit.string = ShortedString([each.cell for each in circuit.strung], ohm)

    # Faults.

    def inject(self, fault: Fault) -> None:
        """Schedule a fault, timed from the rig's creation. It may be called at any time, from any thread.

        One whose start is past begins now. Raises ValueError if the bench has nothing that it can strike.
        """
        with self.lock:
            if fault.kind not in KINDS:
                raise ValueError(f"There is no fault {fault.kind}. The faults are: {', '.join(KINDS)}.")
            if fault.kind in MOMENTARY_KINDS:
                fault = replace(fault, duration_s=None)
            if KINDS[fault.kind] == "cell" and fault.cell is not None:
                self._place_of(fault.cell).edit()
                self._specimens[fault.cell].faults.add(fault, self._started_s, self.now())
            else:
                self._injector.inject(fault)

    @property
    def elapsed_s(self) -> float:
        """The time since the rig's creation: the `at_s` of a fault that is to begin now."""
        return self.now() - self._started_s

    def note_outage(self, at_s: float, duration_s: float) -> None:
        """Record a span, timed like a fault, in which the computer is down. The bench is blamed for it."""
        self._outages.add(Fault("outage", at_s, duration_s), self._started_s, self.now())

    # What an operator who looked would find.

    def is_cell_at_fault(self, cell_name: str) -> bool:
        """Whether the cell, rather than the bench, is to blame for a test that has stopped.

        It is if it has burst, overheated or shown a defect of its own. A cell that differs from a good one
        also is if nothing has gone wrong with its last channel, that channel's instruments and air, or the
        computer, from an hour before its current last started or stopped until now.
        """
        with self.lock:
            if self.cell(cell_name).is_defective or self._specimens[cell_name].overheated:
                return True
            specimen = self._specimens[cell_name]
            around = self._injector.channels[specimen.channel].around if specimen.channel else []
            timelines = [self._outages, *around]
            return not specimen.cell.spec.is_ordinary and not any(
                it.during(specimen.worked_s - LATELY_S, self.now(), NOT_THE_BENCH) for it in timelines
            )

    def has_wiring_fault(self, channel: str) -> bool:
        """Whether the channel is now empty or wrongly wired. A flat or open cell is no wiring fault."""
        with self.lock:
            circuit, now_s = self._channel(channel).sync(), self.now()
            around = self._injector.channels[channel].around
            kinds = {w.fault.kind for it in around for w in it.during(now_s, now_s)}
            return (circuit.specimen is None and circuit.string is None) or bool(kinds & WIRING_KINDS)

    # What happened, as seen from the instruments' side.

    def live_outputs(self) -> list[str]:
        """The outputs that are on now, each as `instrument:port`."""
        with self.lock:
            self.catch_up()
            outputs = (output for twin in self.instruments.values() for output in twin.outputs.values())
            return [f"{it.instrument}:{it.port}" for it in outputs if it.on]

    @property
    def switch_log(self) -> list[Switch]:
        with self.lock:
            self.catch_up()
            return sorted(self._switches, key=lambda switch: switch.time_s)

    @property
    def overlaps(self) -> list[float]:
        """The times at which a channel's source and sink came to be on together."""
        return [overlap.start_s for overlap in self.overlap_spans()]

    def overlap_spans(self) -> list[switching.Overlap]:
        """Each time that a channel's source and sink were on together, and whether a fault did it."""
        return switching.overlaps(self.switch_log, self.now())

    def on_spans(self) -> list[switching.OnSpan]:
        """Each time that any output was on, and whether a fault switched it on."""
        return switching.on_spans(self.switch_log, self.now())

    def keep_history(self) -> None:
        """From now on, record what really happens to each cell. This costs time and memory."""
        with self.lock:
            self._keeps_history = True
            for cell_id, specimen in self._specimens.items():
                self._place_of(cell_id).sync()
                specimen.history = specimen.history or History()

    def history(self, cell_id: str) -> History:
        """What really flowed through a cell up to now, and at what voltage and temperature."""
        with self.lock:
            self._place_of(cell_id).sync()
            if (history := self._specimens[cell_id].history) is None:
                raise ValueError("No history was kept. Call keep_history() before the run.")
            return history

    def catch_up(self) -> None:
        """Let every output do what is due: switch itself off, or suffer a fault."""
        with self.lock:
            now_s = self.now()
            for twin in self.instruments.values():
                for output in twin.outputs.values():
                    if output.on or output.circuit.stale or output.circuit.next_event_s <= now_s:
                        output.now()

    def _circuit(self, air: Air, name: str | None = None) -> Circuit:
        circuit = Circuit(self.now, air, self._record, name)
        air.occupants.append(circuit.sync)
        return circuit

    def _record(self, switch: Switch) -> None:
        self._switches.append(switch)
        if self.on_switch:
            self.on_switch(switch)

    def _attach(self, port: Port | None, probe: Probe) -> None:
        if port:
            self._twin(port[0]).probes[port[1]] = probe

    def _attach_sensor(
        self, wired: Wired, port: Port | None, quantity: Quantity, measure: Callable[[], float | None]
    ) -> None:
        if port:
            sensor = Sensor(quantity, measure)
            wired.sensors.append((port, sensor))
            # A meter reads a shunt's current as a voltage. `read` is looked up anew, as a fault replaces it.
            self._attach(port, Probe("voltage" if quantity == "current" else quantity, lambda: sensor.read()))

    def _put(self, cell_id: str, circuit: Circuit) -> None:
        if cell_id in self._places:
            self._shelves[cell_id].edit().specimen = None
            self._shelves[cell_id].sync()
        self._places[cell_id] = circuit
        specimen = circuit.edit().specimen = self._specimens[cell_id]
        if circuit.name is not None:
            specimen.channel, specimen.worked_s = circuit.name, self.now()
        circuit.sync()

    def _vacate(self, circuit: Circuit) -> None:
        circuit.edit().specimen = circuit.string = None
        circuit.strung = []
        circuit.sync()
        for cell_id in [each for each, place in self._places.items() if place is circuit]:
            self._put(cell_id, self._shelves[cell_id])

    def _twin(self, name: str) -> Twin:
        if name not in self.instruments:
            raise ValueError(f"There is no instrument {name}")
        return self.instruments[name]

    def _channel(self, name: str) -> Circuit:
        if name not in self.channels:
            raise ValueError(f"There is no channel {name}")
        return self.channels[name]

    def _place_of(self, cell_id: str) -> Circuit:
        if cell_id not in self._places:
            raise ValueError(f"There is no cell {cell_id}")
        return self._places[cell_id]
