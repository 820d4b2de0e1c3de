"""The outputs and relays of a channel, each with what is known of its state."""

from functools import partial

from drivers.cyclers.neware import NewarePort
from drivers.cyclers.port import CyclerPort
from station.hardware.session import InstrumentSession


class WiredRelay:
    """One relay of a channel, and whether it may be closed."""

    def __init__(self, session: InstrumentSession, port: str) -> None:
        self.session, self.role = session, session.driver.relay(port)
        self.maybe_closed = True  # until it has been seen open

    async def set(self, *, closed: bool) -> None:
        if closed or self.maybe_closed:
            self.maybe_closed = True
            await self.session.call(partial(self.role.set_closed, closed))
            self.maybe_closed = closed


class WiredOutput:
    """One source or sink of a channel, and whether it may be on."""

    def __init__(self, session: InstrumentSession, port: str, sense: bool) -> None:
        self.session = session
        self.rating = session.instrument.model.outputs[port]
        self.sensing = sense and self.rating.senses
        self.role = session.driver.output(port, self.sensing)
        self.port = self.role if isinstance(self.role, CyclerPort) else None
        self.relays: list[WiredRelay] = []  # those that lie between it and the cell
        # Until it has been seen off. But a step that a cycler ends by itself is left to run.
        self.maybe_on = not isinstance(self.role, NewarePort)
