"""A whole simulated bench."""

from collections.abc import Callable, Mapping, Sequence
from threading import RLock
from typing import Any
from zlib import crc32

from sim.air import Air
from sim.cell import Cell, ShortedString
from sim.circuit import Circuit, Specimen, Switch
from sim.faults import KINDS, Fault
from sim.spec import CellSpec
from sim.timeline import Clock
from sim.twin import Probe, Site, Twin
from sim.twins import find_twin

__all__ = ["Port", "Rig", "Switch"]

Port = tuple[str, str]  # an instrument's name, and its port's


class Rig:
    """Holds a bench's instruments, wiring, cells and faults, and reports what really happened on it.

    It has no thread or timer of its own: each part catches up with the clock when it is used.
    """

    def __init__(self, now: Clock, seed: int = 1, room_c: float = 20.0, humidity_pct: float = 60.0) -> None:
        self.now = now
        self.instruments: dict[str, Twin] = {}
        self.channels: dict[str, Circuit] = {}
        self.on_switch: Callable[[Switch], None] | None = None
        self.lock = RLock()  # held by a server while it answers, and by any other thread that uses the rig
        self._seed = seed
        self._started_s = now()
        self._room = Air(now, room_c, humidity_pct)
        self._switches: list[Switch] = []
        self._specimens: dict[str, Specimen] = {}
        self._shelves: dict[str, Circuit] = {}
        self._places: dict[str, Circuit] = {}
        self._thermometers: list[str] = []  # the channels that have one

    # Building it. A port or a name that is not there is a ValueError.

    def add_instrument(self, name: str, model: str, options: Mapping[str, Any] | None = None) -> Twin:
        """Raises LookupError if the model has no twin."""
        site = Site(name, self.now, self._seed, self._room, lambda: self._circuit(self._room), options or {})
        twin = self.instruments[name] = find_twin(model)(site)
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
    ) -> None:
        air = self._room if chamber is None else self._twin(chamber).air
        if air is None:
            raise ValueError(f"{chamber} is not a chamber")
        circuit = self.channels[name] = self._circuit(air, name)
        circuit.sense_wired, circuit.lead_ohm = sense, lead_ohm + shunt_ohm
        circuit.shunted = shunt is not None
        circuit.metered = voltage not in (None, source, sink)
        for instrument, port in dict.fromkeys(port for port in (source, sink) if port):
            output = self._twin(instrument).output(port)
            if output.circuit.name is not None:
                raise ValueError(f"{instrument}:{port} is already wired to {output.circuit.name}")
            output.wire(circuit)
        self._attach(voltage, Probe("voltage", circuit.meter_v))
        self._attach(temperature, Probe("temperature", circuit.case_c))
        self._attach(shunt, Probe("voltage", lambda: circuit.shunt_a() * shunt_ohm))
        if temperature:
            self._thermometers.append(name)
        if resistance:
            self._twin(resistance[0]).wire_resistance(circuit)
        if relay:
            self._twin(relay[0]).wire_relay(relay[1], circuit)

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
            self._shelves[cell_id] = self._circuit(self._room)
            self._put(cell_id, self._shelves[cell_id])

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
            circuit.edit().string = ShortedString([self._specimens[each].cell for each in cell_ids], ohm)

    # Faults.

    def inject(self, fault: Fault) -> None:
        """Schedule a fault, timed from the rig's creation."""
        with self.lock:
            if fault.kind not in KINDS:
                raise ValueError(f"There is no fault {fault.kind}. The faults are: {', '.join(KINDS)}.")
            if KINDS[fault.kind] == "room":
                self._choose(fault, ["room"], "place")
                self._room.inject(fault, self._started_s)
            elif KINDS[fault.kind] == "channel":
                names = self._thermometers if fault.kind == "open_thermocouple" else list(self.channels)
                self.channels[self._choose(fault, names, "channel")].inject(fault, self._started_s)
            elif fault.kind.startswith("chamber_"):
                airs = {name: twin.air for name, twin in self.instruments.items() if twin.air}
                airs[self._choose(fault, list(airs), "chamber")].inject(fault, self._started_s)
            else:
                twin = self.instruments[self._choose(fault, list(self.instruments), "instrument")]
                twin.faults.add(fault, self._started_s, self.now())

    # What happened, as seen from the instruments' side.

    def live_outputs(self) -> list[str]:
        """The outputs that are on now, each as `instrument:port`."""
        with self.lock:
            outputs = (output for twin in self.instruments.values() for output in twin.outputs.values())
            return [f"{it.instrument}:{it.port}" for it in outputs if it.on and it.now().on]

    @property
    def switch_log(self) -> list[Switch]:
        with self.lock:
            self.catch_up()
            return sorted(self._switches, key=lambda switch: switch.time_s)

    @property
    def overlaps(self) -> list[float]:
        """The times at which a channel's source and sink came to be on together."""
        with self.lock:
            return sorted(time_s for circuit in self.channels.values() for time_s in circuit.overlaps)

    def catch_up(self) -> None:
        """Let every output that is due to switch itself off do so."""
        with self.lock:
            for twin in self.instruments.values():
                for output in twin.outputs.values():
                    if output.on or output.circuit.stale:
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

    def _put(self, cell_id: str, circuit: Circuit) -> None:
        if cell_id in self._places:
            self._shelves[cell_id].edit().specimen = None
            self._shelves[cell_id].sync()
        self._places[cell_id] = circuit
        circuit.edit().specimen = self._specimens[cell_id]
        circuit.sync()

    def _vacate(self, circuit: Circuit) -> None:
        circuit.edit().specimen = circuit.string = None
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

    @staticmethod
    def _choose(fault: Fault, names: Sequence[str], noun: str) -> str:
        if not names:
            raise ValueError(f"The bench has no {noun} that the fault {fault.kind} can strike.")
        if fault.target is not None and fault.target not in names:
            raise ValueError(
                f"The fault {fault.kind} cannot strike {fault.target}, only: {', '.join(names)}."
            )
        return fault.target or names[0]
