"""Finds the part of a bench that a fault strikes, and schedules the fault there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from random import Random

from sim import front_panel
from sim.air import Air
from sim.circuit import Circuit
from sim.cyclers.channel import Channel
from sim.faults import KINDS, MOMENTARY_KINDS, Fault
from sim.outputs import Output
from sim.sensor import WILD_S, Sensor
from sim.timeline import Clock, Timeline, Window
from sim.twin import Twin

Port = tuple[str, str]  # an instrument's name, and its port's

RESTART_S = 5.0


@dataclass
class Wired:
    """Everything on one channel that a fault can strike."""

    circuit: Circuit
    voltmeter: Port | None  # where the station reads the cell's voltage
    has_thermocouple: bool
    outputs: list[Output] = field(default_factory=list)  # the source comes first
    sensors: list[tuple[Port, Sensor]] = field(default_factory=list)
    relays: list[tuple[str, Circuit]] = field(default_factory=list)  # each instrument, and what it switches
    struck: Timeline = field(default_factory=Timeline)  # a log of the faults of its outputs and sensors
    around: list[Timeline] = field(default_factory=list)  # all the faults that can reach this channel

    def __post_init__(self) -> None:
        self.around.append(self.struck)


class Injector:
    """Injects a rig's faults. A target that the bench lacks is a ValueError, which lists those it has."""

    def __init__(self, now: Clock, origin_s: float, seed: int, room: Air, twins: Mapping[str, Twin]) -> None:
        self.channels: dict[str, Wired] = {}
        self._now, self._origin_s, self._room, self._twins = now, origin_s, room, twins
        self._random = Random(seed)

    def inject(self, fault: Fault) -> None:
        strikes = KINDS[fault.kind]
        if strikes == "room":
            _choose(fault, ["room"], "place")
            if fault.kind == "mains_dip":
                for twin in self._twins.values():
                    self._restart(twin, replace(fault, kind="restart"))
            else:
                self._room.inject(fault, self._origin_s)
        elif strikes in ("channel", "cell"):
            names = [name for name, wired in self.channels.items() if _can_strike(fault.kind, wired)]
            self.channels[_choose(fault, names, "channel")].circuit.inject(fault, self._origin_s)
        elif strikes == "output":
            self._strike_output(fault)
        elif strikes == "sensor":
            self._strike_sensors(fault)
        elif fault.kind.startswith("chamber_"):
            airs = {name: twin.air for name, twin in self._twins.items() if twin.air}
            airs[_choose(fault, list(airs), "chamber")].inject(fault, self._origin_s)
        else:
            twin = self._twins[_choose(fault, list(self._twins), "instrument")]
            if fault.kind == "restart":
                self._restart(twin, fault)
            elif fault.kind == "swapped_ports":
                self._swap(twin, fault)
            else:
                self._add(twin.faults, fault)

    def _add(self, timeline: Timeline, fault: Fault) -> None:
        timeline.add(fault, self._origin_s, self._now())

    def _log(self, wired: Wired, fault: Fault) -> None:
        if fault.kind in MOMENTARY_KINDS or fault.kind == "wild_conversion":
            fault = replace(fault, duration_s=fault.duration_s or WILD_S)
        self._add(wired.struck, fault)

    def _strike_output(self, fault: Fault) -> None:
        found = [(name, it) for name, wired in self.channels.items() for it in wired.outputs]
        index = _matches(fault, [(name, (it.instrument, it.port)) for name, it in found])[0]
        name, output = found[index]
        if fault.kind == "other_test" and not isinstance(output, Channel):
            raise ValueError(f"The fault other_test strikes only a cycler's channel, which {name} is not.")
        twin = self._twins[output.instrument]
        twin.struck_circuits.append(output.circuit)
        twin.faults.scheduled = True  # so that it catches up before each message
        front_panel.schedule(Window.of(fault, self._origin_s), output)
        self._log(self.channels[name], fault)

    def _strike_sensors(self, fault: Fault) -> None:
        found = [(name, port, it) for name, wired in self.channels.items() for port, it in wired.sensors]
        for index in _matches(fault, [(name, port) for name, port, _ in found]):
            name, port, sensor = found[index]
            wired = self.channels[name]
            if fault.target == port[0] or port == wired.voltmeter:
                window, repeat = Window.of(fault, self._origin_s), self._twins[port[0]].repeat_reading
                sensor.inject(window, wired.circuit, self._random.random(), repeat)
                self._log(wired, fault)

    def _restart(self, twin: Twin, fault: Fault) -> None:
        """Outputs, relays and a chamber's air are struck on time. The rest waits until a client comes."""
        fault = replace(fault, duration_s=fault.duration_s or RESTART_S)
        window = Window.of(fault, self._origin_s)
        self._add(twin.faults, fault)
        twin.plan_restart(window.start_s)
        for output in twin.outputs.values():
            twin.struck_circuits.append(output.circuit)
            front_panel.schedule(window, output)
        for wired in self.channels.values():
            for instrument, switched in wired.relays:
                if instrument == twin.site.name:
                    twin.struck_circuits.append(wired.circuit)
                    wired.circuit.schedule(window.start_s, partial(setattr, switched, "relay_closed", False))
        if twin.air:
            twin.air.inject(Fault("chamber_standby", fault.at_s, fault.duration_s), self._origin_s)

    def _swap(self, twin: Twin, fault: Fault) -> None:
        name = twin.site.name
        others = [it for it, other in self._twins.items() if other is not twin]
        if fault.other is None:
            others = [it for it in others if type(self._twins[it]) is type(twin)]
        other = _choose(replace(fault, target=fault.other), others, f"second instrument like {name}")
        self._add(twin.faults, replace(fault, other=other))
        self._add(self._twins[other].faults, replace(fault, other=name))


def _can_strike(kind: str, wired: Wired) -> bool:
    if kind in ("open_thermocouple", "loose_thermocouple"):
        return wired.has_thermocouple
    return bool(wired.relays) or kind != "welded_relay"


def _matches(fault: Fault, ports: Sequence[tuple[str, Port]]) -> list[int]:
    """Which of these ports, each given with its channel, are on the fault's instrument or channel."""
    instruments = dict.fromkeys(port[0] for _, port in ports)
    target = _choose(fault, [*dict.fromkeys(name for name, _ in ports), *instruments], "channel")
    if fault.target not in instruments:
        return [index for index, (name, _) in enumerate(ports) if name == target]
    own = {index: port[1] for index, (_, port) in enumerate(ports) if port[0] == target}
    if fault.port is not None:
        _choose(replace(fault, target=fault.port), list(dict.fromkeys(own.values())), "port")
    return [index for index, port in own.items() if fault.port in (None, port)]


def _choose(fault: Fault, names: Sequence[str], noun: str) -> str:
    if not names:
        raise ValueError(f"The bench has no {noun} that the fault {fault.kind} can strike.")
    if fault.target is not None and fault.target not in names:
        raise ValueError(f"The fault {fault.kind} cannot strike {fault.target}, only: {', '.join(names)}.")
    return fault.target or names[0]
