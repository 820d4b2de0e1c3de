"""Serves a rig's twins in real time, on loopback TCP and pseudo-terminals."""

import asyncio
import errno
import ipaddress
import os
import socket
import sys
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Self, cast

from pyvisa import rname

from sim.rig import Rig
from sim.twin import Connection, Twin

TICK_S = 0.1
LATE_S = 15.0
# Commands are timed on receipt, so a stall of this process must not pass for a client's haste.
PACE = 0.25


class CannotServe(Exception):
    """An instrument's address cannot be served. It carries the cause and the remedy."""

    def __init__(self, instrument: str, cause: str, remedy: str) -> None:
        self.instrument, self.cause, self.remedy = instrument, cause, remedy
        super().__init__(f"{instrument}: {cause} {remedy}")


class Line:
    """One connection. A command takes effect on receipt, and replies leave in order after their delay."""

    def __init__(
        self, rig: Rig, connection: Connection, latency_s: float, send: Callable[[bytes], None]
    ) -> None:
        self.connection = connection
        self._rig, self._latency_s, self._send = rig, latency_s, send
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[float, bytes]] = deque()

    def receive(self, data: bytes) -> None:
        with self._rig.lock:
            reply = self.connection.receive(data)
            delay_s = self._latency_s + self.connection.delay_s
            if self.connection.late:
                delay_s = self.connection.twin.faults.size("late_reply", LATE_S)
        if reply and (delay_s or self._waiting):
            self._waiting.append((self._loop.time() + delay_s, reply))
            if len(self._waiting) == 1:
                self._loop.call_later(delay_s, self._release)
        elif reply:
            self._send(reply)

    def send_unasked(self) -> None:
        with self._rig.lock:
            data = self.connection.unasked()
        if data:
            self._send(data)

    def close(self) -> None:
        self._waiting.clear()
        with self._rig.lock:
            self.connection.close()

    def _release(self) -> None:
        if self._waiting:
            self._send(self._waiting.popleft()[1])
        if self._waiting:
            self._loop.call_at(self._waiting[0][0], self._release)


class TcpClient(asyncio.Protocol):
    """One client's TCP connection to a twin."""

    def __init__(self, rig: Rig, twin: Twin, latency_s: float, clients: set["TcpClient"]) -> None:
        self._rig, self._twin, self._latency_s, self._clients = rig, twin, latency_s, clients
        self._line: Line | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with self._rig.lock:
                connection = self._twin.connect(serial=False)
        except ConnectionError:
            self.transport.abort()
            return
        self._line = Line(self._rig, connection, self._latency_s, self.transport.write)
        self._clients.add(self)
        self.tick()

    def data_received(self, data: bytes) -> None:
        if sys.platform == "linux":
            # A delayed acknowledgement would hold a client's next command back by 40 ms.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        try:
            if self._line:
                self._line.receive(data)
        except ConnectionError:
            self.transport.abort()

    def eof_received(self) -> None:
        self.connection_lost(None)  # at once, as the client may already be coming back

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self)
        if self._line:
            self._line.close()

    def tick(self) -> None:
        """Drop a connection that a fault has broken, or else send what the twin sends unasked."""
        with self._rig.lock:
            if self._line and not self._line.connection.alive():
                self.transport.abort()
            elif self._line:
                self._line.send_unasked()


class Terminal:
    """A twin's serial port. It has no connections, so an unplugged twin is simply silent."""

    def __init__(self, rig: Rig, twin: Twin, latency_s: float, master: int) -> None:
        self._rig, self._twin, self._latency_s, self._master = rig, twin, latency_s, master
        self._line: Line | None = None

    def readable(self) -> None:
        with suppress(OSError), self._rig.lock:
            data = os.read(self._master, 4096)
            if self._line is None or not self._line.connection.alive():
                self._line = Line(self._rig, self._twin.connect(serial=True), self._latency_s, self._send)
            self._line.receive(data)

    def tick(self) -> None:
        if self._line:
            self._line.send_unasked()

    def close(self) -> None:
        if self._line:
            self._line.close()

    def _send(self, reply: bytes) -> None:
        with suppress(BlockingIOError):  # nobody reads, and the port's buffer is full
            os.write(self._master, reply)


class Server:
    """A context manager that serves from a thread. The rig's clock should be `time.monotonic`.

    Port 0 in an address stands for any free port. Once it has started, `addresses` has the real ones.
    """

    def __init__(self, rig: Rig, addresses: Mapping[str, str], latency_s: float = 0.0) -> None:
        self.addresses = dict(addresses)
        self._rig, self._latency_s = rig, latency_s
        self._clients: set[TcpClient] = set()
        self._terminals: list[Terminal] = []
        self._listening: Future[Callable[[], object]] = Future()  # gives the way to stop
        self._thread = Thread(target=self._run, name="simulated instruments", daemon=True)

    def __enter__(self) -> Self:
        """Raises CannotServe, with nothing left listening."""
        self._thread.start()
        if error := self._listening.exception():
            self._thread.join()
            raise error
        return self

    def __exit__(self, *_: object) -> None:
        self._listening.result()()
        self._thread.join()

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if self._listening.done():
                raise
            self._listening.set_exception(error)

    async def _serve(self) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        # First, as a new terminal may be the very one that a dead simulator's link names.
        for path in filter(None, map(_serial_path, self.addresses.values())):
            with suppress(OSError):
                if path.is_symlink() and not path.exists() and not _is_device(path):
                    path.unlink()
        with ExitStack() as opened:
            for name, address in self.addresses.items():
                twin = self._rig.instruments[name]
                twin.pace, twin.in_real_time = PACE, True
                await self._open(name, address, opened)
            self._listening.set_result(partial(loop.call_soon_threadsafe, stop.set))
            while not stop.is_set():
                self._rig.catch_up()
                for client in list(self._clients):
                    client.tick()
                for terminal in self._terminals:
                    terminal.tick()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), TICK_S)
            for client in list(self._clients):
                client.transport.abort()
        await asyncio.sleep(0)  # lets the aborted sockets close

    async def _open(self, name: str, address: str, opened: ExitStack) -> None:
        parsed = _parse(address)
        if isinstance(parsed, rname.TCPIPSocket) and (host := _loopback(parsed.host_address)):
            await self._listen(name, host, parsed.port, opened)
        elif path := _serial_path(address):
            self._open_terminal(name, path, opened)
        else:
            raise CannotServe(
                name,
                f"{address} is neither a socket on this computer's loopback nor the path of a serial port.",
                "Use an address such as TCPIP::127.0.0.1::5025::SOCKET, or ASRL/tmp/port1::INSTR.",
            )

    async def _listen(self, name: str, host: str, port: str, opened: ExitStack) -> None:
        if not (port.isdecimal() and int(port) < 65536):
            raise CannotServe(name, f"{port} is not a port number.", "Use one from 1024 to 65535.")
        client = partial(TcpClient, self._rig, self._rig.instruments[name], self._latency_s, self._clients)
        try:
            server = await asyncio.get_running_loop().create_server(client, host, int(port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                remedy = "Stop what is using it, which may be another simulator, or choose another port."
                raise CannotServe(name, f"Port {port} of {host} is in use.", remedy) from None
            cause = f"Port {port} of {host} cannot be opened: {os.strerror(error.errno or errno.EIO)}."
            raise CannotServe(name, cause, "Choose a port of 127.0.0.1 from 1024 to 65535.") from None
        opened.callback(server.close)
        if int(port) == 0:
            self.addresses[name] = f"TCPIP::{host}::{server.sockets[0].getsockname()[1]}::SOCKET"

    def _open_terminal(self, name: str, path: Path, opened: ExitStack) -> None:
        if sys.platform == "win32":
            remedy = "Give it an address such as TCPIP::127.0.0.1::5025::SOCKET."
            raise CannotServe(name, "Windows has no pseudo-terminals to stand for a serial port.", remedy)
        import tty

        if _is_device(path):
            remedy = "Give the simulated port a path of its own, such as ASRL/tmp/port1::INSTR."
            raise CannotServe(name, f"{path} is where a real device would be.", remedy)
        try:
            # Its own end stays open too, so that the terminal outlives each client.
            master, slave = os.openpty()
            opened.callback(os.close, master)
            opened.callback(os.close, slave)
            tty.setraw(slave)
            os.set_blocking(master, False)
            target = Path(os.ttyname(slave))
            path.symlink_to(target)
        except OSError as error:
            cause = f"{path} cannot be made a serial port: {error.strerror}."
            raise CannotServe(name, cause, "Choose a path that is free, in a folder that exists.") from None
        opened.callback(_unlink, path, target)
        terminal = Terminal(self._rig, self._rig.instruments[name], self._latency_s, master)
        self._terminals.append(terminal)
        opened.callback(terminal.close)
        asyncio.get_running_loop().add_reader(master, terminal.readable)
        opened.callback(asyncio.get_running_loop().remove_reader, master)


def _parse(address: str) -> rname.ResourceName | None:
    try:
        return rname.parse_resource_name(address)
    except rname.InvalidResourceName:
        return None


def _serial_path(address: str) -> Path | None:
    parsed = _parse(address)
    return Path(parsed.board) if isinstance(parsed, rname.ASRLInstr) and "/" in parsed.board else None


def _is_device(path: Path) -> bool:
    return path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm")


def _loopback(host: str) -> str | None:
    """The address to listen on, if the host is this computer's loopback. No name is looked up."""
    if host.lower() == "localhost":
        return "127.0.0.1"
    with suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            return host
    return None


def _unlink(path: Path, target: Path) -> None:
    with suppress(OSError):
        if path.readlink() == target:
            path.unlink()
