"""Opens VISA resources, and works round the shortcomings of pyvisa-py."""

import os
import socket
from contextlib import ExitStack, suppress
from typing import Any, cast

from pyvisa import ResourceManager, VisaIOError
from pyvisa.constants import ControlFlow, Parity, ResourceAttribute, StatusCode, StopBits
from pyvisa.resources import MessageBasedResource

from drivers.options import PortSettings
from drivers.roles import LinkError

_SOCKET_OPTIONS = (
    (socket.IPPROTO_TCP, "TCP_NODELAY", 1),
    (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
    (socket.IPPROTO_TCP, "TCP_KEEPIDLE", 60),
)


class _Socket(socket.socket):
    """pyvisa-py takes a peer's close for silence, and spins until its time-out. This tells it at once."""

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if data := super().recv(size, flags):
            return data
        raise ConnectionResetError("the instrument closed the connection")


def real_manager() -> ResourceManager:
    """pyvisa-py, unless the environment names another back end. Raises LinkError if that is not there."""
    library = os.environ.get("PYVISA_LIBRARY") or "@py"
    try:
        return ResourceManager(library)
    except (OSError, ValueError) as error:
        raise LinkError(f"The VISA library {library} (PYVISA_LIBRARY) cannot be loaded: {error}") from error


def open_resource(
    manager: ResourceManager, address: str, port: PortSettings, cleanup: ExitStack
) -> MessageBasedResource:
    """Closing `cleanup` releases whatever was opened, even if this fails half-way."""
    timeout_ms = round(port.timeout_s * 1000)
    resource = cast(MessageBasedResource, manager.open_resource(address, open_timeout=timeout_ms))
    cleanup.callback(_forget, resource.visalib, resource.session)
    cleanup.callback(resource.close)
    cleanup.enter_context(resource.ignore_warning(StatusCode.success_max_count_read))
    resource.timeout = timeout_ms
    # Reads end at the last character, so CR LF and a bare LF are both understood.
    resource.read_termination = port.read_termination[-1:] or None
    if address.upper().startswith("ASRL"):
        _set_serial(resource, port)
    elif address.upper().endswith("SOCKET"):
        _set_socket(resource)
    else:
        with suppress(VisaIOError, NotImplementedError):
            resource.clear()  # drops a reply that an earlier program left behind
    return resource


def is_timeout(error: Exception) -> bool:
    return isinstance(error, VisaIOError) and error.error_code == StatusCode.error_timeout


def _forget(library: object, session: int) -> None:
    """pyvisa and pyvisa-py keep every closed session, so months of reconnecting would fill the memory."""
    for name in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
        if isinstance(table := getattr(library, name, None), dict):
            table.pop(session, None)


def _set_serial(resource: Any, port: PortSettings) -> None:
    resource.baud_rate = port.baud_rate
    resource.data_bits = port.data_bits
    resource.parity = Parity[port.parity]
    resource.stop_bits = StopBits(round(port.stop_bits * 10))
    resource.flow_control = ControlFlow[port.flow_control]
    if not port.read_termination:
        resource.end_input = 0


def _set_socket(resource: MessageBasedResource) -> None:
    """Without TCP_NODELAY, a query after a setting waits about 40 ms for an acknowledgement."""
    session: Any = getattr(resource.visalib, "sessions", {}).get(resource.session)
    plain = getattr(session, "interface", None)
    if not isinstance(plain, socket.socket):
        for attribute in (ResourceAttribute.tcpip_nodelay, ResourceAttribute.tcpip_keepalive):
            with suppress(Exception):  # each back end has its own error for what it lacks
                resource.set_visa_attribute(attribute, True)
        return
    # pyvisa-py reports a refused connection as open, and its own TCP_NODELAY attribute cannot be set.
    if code := plain.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        raise OSError(code, os.strerror(code))
    session.interface = mended = _Socket(fileno=plain.detach())
    for level, name, value in _SOCKET_OPTIONS:
        # Each only makes the link better, and some systems lack it or have the name but refuse it.
        with suppress(AttributeError, OSError):
            mended.setsockopt(level, getattr(socket, name), value)
