"""The base of every simulated instrument (a twin), and its connections to clients."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, Literal, NamedTuple
from zlib import crc32

from sim.air import Air
from sim.circuit import Circuit
from sim.outputs import Output
from sim.timeline import Clock, Timeline

STRANGER = "OTHER MAKER,FG-100,SIM000000,1.0"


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
        return value + (2 * self._random() - 1) * (floor + 2e-5 * abs(value))

    def active_faults(self) -> Mapping[str, object]:
        if self.site.clock() >= self.faults.next_s:
            self.faults.reach(self.site.clock())
        return self.faults.active

    def connect(self, serial: bool) -> "Connection":
        """Raises ConnectionRefusedError if it is unplugged. One client too many gets a closed connection."""
        if "disconnect" in self.active_faults():
            raise ConnectionRefusedError(f"{self.site.name} is disconnected")
        connection = Connection(self, serial)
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
        self.late = False  # the last reply is to be held back
        # A bench that names other terminators describes an instrument that has been set to them.
        command_end, reply_end = twin.terminators(serial)
        self._command_end: str = twin.site.options.get("write_termination", command_end)
        self._reply_end: str = twin.site.options.get("read_termination", reply_end)
        self._opened_s = twin.site.clock()
        self._open = True
        self._partial = ""

    def close(self) -> None:
        self._open = False
        if self in self.twin.clients:
            self.twin.clients.remove(self)

    def alive(self) -> bool:
        """A cable that was pulled or moved breaks the connection for good, even if it is back by now."""
        if self._open and self.twin.faults.scheduled:
            now_s = self.twin.site.clock()
            edges = self.twin.faults.edges("disconnect", "wrong_instrument")
            if any(self._opened_s < edge_s <= now_s for edge_s in edges) or (
                "disconnect" in self.twin.active_faults()
            ):
                self.close()
        return self._open

    def receive(self, data: bytes) -> bytes:
        """The replies to these bytes. Raises ConnectionResetError if the connection is broken."""
        twin = self.twin
        answer = twin.answer
        if twin.faults.scheduled or not self._open:
            if not self.alive():
                raise ConnectionResetError(f"{twin.site.name} closed the connection")
            self.late = "late_reply" in twin.active_faults()
            answer = self._answer_with_faults
        text = data.decode("latin-1")
        if self._command_end:
            *messages, partial = (self._partial + text).split(self._command_end)
            self._partial = partial[-4096:]
        else:
            messages = [text]
        replies = ""
        for message in messages:
            reply = answer(message)
            if reply is not None:
                replies += reply + self._reply_end
        return replies.encode("latin-1", "replace")

    def _answer_with_faults(self, message: str) -> str | None:
        active = self.twin.faults.active
        if "wrong_instrument" in active:
            return STRANGER if self.twin.expects_reply(message) else None
        reply = self.twin.answer(message)
        if reply is not None and "garbled_reply" in active:
            # As at a wrong baud rate: nothing is left that could pass for a number.
            return "".join(chr(0xE0 | ord(character) & 0x1F) for character in reply)
        return reply
