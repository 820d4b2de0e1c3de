"""What simulated cyclers share: channels made as they are needed, framed connections, and a watchdog."""

import os
from math import inf
from typing import Generic, TypeVar

from sim.cyclers.channel import Channel
from sim.twin import Connection, Site, Twin

C = TypeVar("C", bound=Channel)

LONGEST_REQUEST = 1 << 20
OPEN_THERMOCOUPLE_C = -9999.0
_LINK_FAULTS = ("disconnect", "wrong_instrument", "restart", "deaf")


class WatchedTwin(Twin):
    """A twin with a watchdog.

    A dry run leaps over hours in which the station would have fed the watchdog. So unless the twin is
    served in real time, a client counts as feeding it for as long as its connection lasts.
    """

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._left_s = -inf
        self._since_s: dict[Connection, float] = {}

    def connect(self, serial: bool) -> Connection:
        for output in self.outputs.values():
            output.now()  # a watchdog that was due before this client came must not be saved by it
        connection = super().connect(serial)
        if connection in self.clients:
            self._since_s[connection] = self.site.clock()
        return connection

    def disconnected(self, connection: Connection) -> None:
        if connection in self._since_s:
            broken_s = self._breaks_s(self._since_s.pop(connection))
            self._left_s = max(self._left_s, min(broken_s, self.site.clock()))

    def watchdog_due_s(self, fed_s: float, period_s: float) -> float:
        if not period_s:
            return inf
        if not self.in_real_time:
            fed_s = max(fed_s, self._left_s, *map(self._breaks_s, self._since_s.values()))
        return fed_s + period_s

    def _breaks_s(self, opened_s: float) -> float:
        return min((edge_s for edge_s in self.faults.edges(*_LINK_FAULTS) if edge_s > opened_s), default=inf)


class FramedConnection(Connection):
    """A connection whose messages are not lines, and which remembers whether its client has logged in."""

    twin: "CyclerTwin[Channel]"

    def __init__(self, twin: Twin, serial: bool) -> None:
        super().__init__(twin, serial)
        self.logged_in = False
        self._unread = ""

    def receive(self, data: bytes) -> bytes:
        if not self.alive():
            raise ConnectionResetError(f"{self.twin.site.name} closed the connection")
        self._unread += data.decode("latin-1")
        self.twin.client, replies, delay_s = self, b"", 0.0
        while self._unread and (size := self.twin.request_size(self._unread)):
            request, self._unread = self._unread[:size], self._unread[size:]
            replies += super().receive(request.encode("latin-1"))
            delay_s += self.delay_s
        self.delay_s = delay_s
        if len(self._unread) > LONGEST_REQUEST:
            self._unread = ""
        return replies


class CyclerTwin(Twin, Generic[C]):
    """A cycler. Its size grows to take in whichever channels are wired.

    The options `channels`, `max_a`, `max_v` and `min_v` describe it, and `user` and `password` its log-in.
    """

    channel_class: type[C]
    default_a, default_v = 5.0, 5.0

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.channels: dict[str, C] = {}
        self.count: int = site.options.get("channels", 8)
        self.client: FramedConnection | None = None  # the one being answered

    def new_connection(self, serial: bool) -> Connection:
        return FramedConnection(self, serial)

    def takes(self, duration_s: float) -> None:
        """Delay the reply, in real time alone: a dry run has one thread for all its instruments."""
        self.reply_delay_s += duration_s * self.in_real_time

    def request_size(self, unread: str) -> int:
        """The length of the first request, or 0 if it has not all arrived."""
        raise NotImplementedError

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "", ""

    def expects_reply(self, message: str) -> bool:
        return True

    def is_port(self, port: str) -> bool:
        return port.isdecimal() and port == str(int(port)) and 0 < int(port) < 1000

    def output(self, port: str) -> C:
        if port not in self.channels:
            if not self.is_port(port):
                raise ValueError(f"{self.site.name} has no channel {port}")
            site = self.site
            max_a, max_v = (
                site.options.get("max_a", self.default_a),
                site.options.get("max_v", self.default_v),
            )
            channel = self.channel_class(site.name, port, site.spare_circuit(), max_a, max_v)
            channel.min_v = site.options.get("min_v", 0.0)
            self.channels[port] = self.outputs[port] = channel
            self.added(channel)
        return self.channels[port]

    def added(self, channel: C) -> None:
        self.count = max(self.count, int(channel.port))

    def numbered(self, index: object) -> C:
        """The channel with this index, from 0, up to date. Raises IndexError if there is none."""
        if type(index) is not int or not 0 <= index < self.count:
            raise IndexError(index)
        channel = self.output(str(index + 1))
        channel.refresh()
        return channel

    def accepts(self, user: object, password: object) -> bool:
        options = self.site.options
        wanted = options.get("password", password)
        if isinstance(wanted, str) and wanted.startswith("env:"):
            wanted = os.environ.get(wanted[4:].strip())
        return bool(user == options.get("user", user) and password == wanted)

    def temperatures_c(self, port: str) -> list[float]:
        """The channel's temperature inputs, as far as the last one that is wired."""
        wired = (
            [number for number in range(1, 100) if f"{port}.T{number}" in self.probes] if self.probes else []
        )
        probes = (self.probes.get(f"{port}.T{number + 1}") for number in range(max(wired, default=0)))
        values_c = (probe and probe.read() for probe in probes)
        return [OPEN_THERMOCOUPLE_C if value_c is None else self.noisy(value_c, 0.02) for value_c in values_c]
