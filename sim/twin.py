"""The base of every simulated instrument (a twin), and its connections to clients."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, Literal, NamedTuple
from zlib import crc32

from sim.air import Air
from sim.circuit import Circuit
from sim.faults import Fault
from sim.outputs import Output
from sim.timeline import Clock, Timeline

STRANGER = "OTHER MAKER,FG-100,SIM000000,1.0"
NONSENSE = "NO:SUCH:COMMAND"
SLOW_S = 0.3
_BREAKS = ("disconnect", "wrong_instrument", "restart", "swapped_ports")


@dataclass(frozen=True)
class Site:
    """What a twin is given by its rig: its name, the clock, the room and the bench file's options."""

    name: str
    clock: Clock
    seed: int
    room: Air
    spare_circuit: Callable[[], Circuit]  # for an output that is not wired yet
    options: Mapping[str, Any] = field(default_factory=dict)


class Probe(NamedTuple):
    """What is wired to a meter's input. It reads None if it is open."""

    quantity: Literal["voltage", "temperature", "humidity"]
    read: Callable[[], float | None]


class Twin:
    """A simulated instrument. Subclass it, and give `identity` and `answer`."""

    identity = ""  # {sn} stands for the serial number
    one_client = False

    def __init__(self, site: Site) -> None:
        self.site = site
        self.serial = f"SIM{crc32(site.name.encode()) % 10**6:06d}"
        self.identity = self.identity.replace("{sn}", self.serial)
        self.faults = Timeline()
        self.outputs: dict[str, Output] = {}
        self.probes: dict[str, Probe] = {}
        self.air: Air | None = None  # a chamber's
        self.clients: list[Connection] = []
        self.pace = 1.0  # the fraction of its pauses between commands that it enforces
        self.in_real_time = False  # it is served, and so its clients do not leap over hours
        self.reply_delay_s = 0.0  # `answer` may add to it the time that the message takes to carry out
        self.neighbours: Mapping[str, Twin] = {}  # every instrument of the rig, by name
        self.struck_circuits: list[Circuit] = []  # those in which a fault alters this instrument's state
        self._restarts_s: list[float] = []  # those that are still to be carried out
        self._repeating = False
        self._random = Random(f"{site.seed} {site.name}").random

    def answer(self, message: str) -> str | None:
        """Act on one message. The reply has no terminator, and each character stands for one byte."""
        raise NotImplementedError

    def terminators(self, serial: bool) -> tuple[str, str]:
        """What ends a command, and what ends a reply."""
        return "\n", "\n"

    def expects_reply(self, message: str) -> bool:
        return "?" in message

    def connected(self) -> None:
        """Called when a client connects."""

    def disconnected(self, connection: "Connection") -> None:
        """Called when a connection ends."""

    def new_connection(self, serial: bool) -> "Connection":
        return Connection(self, serial)

    def restart(self) -> None:
        """Return to the state of power-on. The rig itself resets the outputs and opens the relays."""

    def output(self, port: str) -> Output:
        if port not in self.outputs:
            raise ValueError(f"{self.site.name} has no output {port}")
        return self.outputs[port]

    def wire_relay(self, port: str, circuit: Circuit) -> None:
        raise ValueError(f"{self.site.name} is not a relay")

    def wire_resistance(self, circuit: Circuit) -> None:
        raise ValueError(f"{self.site.name} is not a resistance meter")

    def noisy(self, value: float, floor: float) -> float:
        """A reading: within 20 ppm and a floor of the true value."""
        if self._repeating:
            self._repeating = False
            return value
        return value + (2 * self._random() - 1) * (floor + 2e-5 * abs(value))

    def repeat_reading(self) -> None:
        """Add no noise to the next reading, which repeats an old conversion."""
        self._repeating = True

    def plan_restart(self, time_s: float) -> None:
        self._restarts_s.append(time_s)

    def catch_up(self) -> None:
        """Carry out what faults have done to it since the last message."""
        now_s = self.site.clock()
        for circuit in self.struck_circuits:
            if circuit.stale or circuit.next_event_s <= now_s:
                circuit.sync()
        if self._restarts_s and min(self._restarts_s) <= now_s:
            self._restarts_s = [time_s for time_s in self._restarts_s if time_s > now_s]
            self.restart()
        while "stale_error" in self.active_faults() and self.faults.spend("stale_error", now_s):
            # Another client came, sent nonsense, and left some time ago, so no pause is owed.
            self.connected()
            self.answer(NONSENSE)
            self.connected()

    def active_faults(self) -> Mapping[str, Fault]:
        if self.site.clock() >= self.faults.next_s:
            self.faults.reach(self.site.clock())
        return self.faults.active

    def connect(self, serial: bool) -> "Connection":
        """Raises ConnectionRefusedError if it is unplugged. One client too many gets a closed connection."""
        swap = self.active_faults().get("swapped_ports")
        return (self.neighbours[swap.other] if swap and swap.other else self)._accept(serial)

    def _accept(self, serial: bool) -> "Connection":
        if self.active_faults().keys() & {"disconnect", "restart"}:
            raise ConnectionRefusedError(f"{self.site.name} is disconnected")
        connection = self.new_connection(serial)
        if self.one_client and any(client.alive() for client in list(self.clients)):
            connection.close()
        else:
            self.clients.append(connection)
            self.connected()
        return connection


class Connection:
    """Turns one client's bytes into messages, and applies the faults of the link."""

    def __init__(self, twin: Twin, serial: bool) -> None:
        self.twin = twin
        self.late = False  # the last reply is to be held back until its reader has given up
        self.delay_s = 0.0  # otherwise, how long it takes to come
        self.dropped = False  # a fault has just taken one message or reply away
        # A bench that names other terminators describes an instrument that has been set to them.
        command_end, reply_end = twin.terminators(serial)
        self._command_end: str = twin.site.options.get("write_termination", command_end)
        self._reply_end: str = twin.site.options.get("read_termination", reply_end)
        self._opened_s = twin.site.clock()
        self._updates = 0
        self._reply_doomed = False
        self._open = True
        self._partial = ""

    def close(self) -> None:
        self._open = False
        if self in self.twin.clients:
            self.twin.clients.remove(self)
            self.twin.disconnected(self)

    def unasked(self) -> bytes:
        """What the twin has sent by now of its own accord."""
        return b""

    def alive(self) -> bool:
        """A cable that was pulled or moved breaks the connection for good, even if it is back by now."""
        twin = self.twin
        active = twin.active_faults()
        if self._open and self._updates != twin.faults.updates:
            self._updates = twin.faults.updates
            now_s = twin.site.clock()
            moved = any(self._opened_s < edge_s <= now_s for edge_s in twin.faults.edges(*_BREAKS))
            if moved or active.keys() & {"disconnect", "restart"}:
                self.close()
        return self._open

    def receive(self, data: bytes) -> bytes:
        """The replies to these bytes. Raises ConnectionResetError if the connection is broken."""
        twin = self.twin
        answer, delay_s = self._answer, 0.0
        if twin.faults.scheduled or not self._open:
            if not self.alive():
                raise ConnectionResetError(f"{twin.site.name} closed the connection")
            twin.catch_up()
            active = twin.faults.active
            self.late, self.dropped = "late_reply" in active, False
            if "slow_replies" in active:
                delay_s = twin.faults.size("slow_replies", SLOW_S)
            if active or self._reply_doomed:
                answer = self._answer_with_faults
        text = data.decode("latin-1")
        if self._command_end:
            *messages, partial = (self._partial + text).split(self._command_end)
            self._partial = partial[-4096:]
        else:
            messages = [text]
        replies = ""
        for message in messages:
            replies += answer(message)
        self.delay_s, twin.reply_delay_s = delay_s + twin.reply_delay_s, 0.0
        return replies.encode("latin-1", "replace")

    def _answer(self, message: str) -> str:
        reply = self.twin.answer(message)
        return "" if reply is None else reply + self._reply_end

    def _answer_with_faults(self, message: str) -> str:
        twin = self.twin
        active = twin.faults.active
        if "wrong_instrument" in active:
            return STRANGER + self._reply_end if twin.expects_reply(message) else ""
        if "deaf" in active:
            return ""
        if self._strikes("lost_command", message):
            self.dropped = True
            return ""
        # A setting has no reply of its own, so it is the next reply that is lost.
        self._reply_doomed = self._reply_doomed or self._strikes("lost_reply", message)
        reply = twin.answer(message)
        if reply is None:
            return ""
        if self._reply_doomed:
            self._reply_doomed, self.dropped = False, True
            return ""
        if "no_serial_number" in active:
            reply = re.sub(f" ?SN:{twin.serial}", "", reply).replace(twin.serial, "0")
        if "garbled_reply" in active:
            # As at a wrong baud rate: nothing is left that could pass for a number.
            reply = "".join(chr(0xE0 | ord(character) & 0x1F) for character in reply)
        if self._strikes("cut_reply", message):
            reply = reply[: len(reply) // 2]
        return reply + self._reply_end

    def _strikes(self, kind: str, message: str) -> bool:
        faults = self.twin.faults
        return kind in faults.active and faults.spend(kind, self.twin.site.clock(), message) is not None
