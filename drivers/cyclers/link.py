"""A link for protocols whose messages are frames of bytes, and one of which holds a password."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from drivers.link import Garbled, Link
from drivers.model import Wire
from drivers.options import PortSettings
from drivers.roles import LinkError

WITHHELD = b"(the log-in is withheld)"


class FrameLink(Link):
    """Errors name a request instead of quoting it. The protocol alone decides the terminators."""

    def __init__(self, wire: Wire, port: PortSettings) -> None:
        options = {key: value for key, value in wire.options.items() if not key.endswith("_termination")}
        super().__init__(replace(wire, options=options), port, port)
        self._confidential = False
        self._deadline_s = 0.0

    @contextmanager
    def confidential(self) -> Iterator[None]:
        """Keep a request and its reply, which may repeat the password, out of the trace and of errors."""
        tracer, self._tracer, self._confidential = self._tracer, None, True
        if tracer:
            tracer(">", WITHHELD)
        try:
            yield
        finally:
            self._tracer, self._confidential = tracer, False

    def check_open(self) -> None:
        if not self.is_open:
            raise LinkError(f"The connection to {self.wire.address} is closed.")

    def send_frame(self, name: str, frame: bytes) -> float:
        """Returns the time at which the frame left."""
        try:
            sent_s = self.send_timed(frame.decode("latin-1"))
        except LinkError:
            if self._confidential:
                raise LinkError(f"The log-in could not be sent to {self.wire.address}.") from None
            raise
        self._sent, self._deadline_s = name, sent_s + self.port.timeout_s
        return sent_s

    def read_until(self, is_whole: Callable[[bytearray], bool], most: int) -> bytes:
        """Read until the reply is whole. One that is too long, or still arriving at the time-out, is not."""
        data = bytearray()
        while True:
            part = self.read(most - len(data))
            data += part
            if is_whole(data):
                return bytes(data)
            if not part or len(data) >= most or self._timer.now() > self._deadline_s:
                raise self.garbled(bytes(data[:80]))

    def read_exactly(self, count: int) -> bytes:
        data = self.read(count)
        if len(data) != count:
            raise self.garbled(data)
        return data

    def garbled(self, reply: bytes | str) -> LinkError:
        if self._confidential:
            return self._fail(Garbled("The reply to the log-in makes no sense."))
        return super().garbled(reply[:80])

    @contextmanager
    def parsing(self, reply: object) -> Iterator[None]:
        """Report a reply that lacks a part, or has one of the wrong kind, as garbled."""
        try:
            yield
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError, SyntaxError):
            raise self.garbled(reply if isinstance(reply, bytes | str) else repr(reply)) from None
