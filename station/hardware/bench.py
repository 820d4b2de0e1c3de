"""A whole bench, connected: its sessions, channels, chambers and room sensors."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from drivers.model import Tracer
from drivers.roles import Input, Quantity
from procedures.steps import ROOM
from station.clock import Clock
from station.config.bench import Bench, Port
from station.events import EventBus
from station.hardware.chamber import Chamber, Sensor
from station.hardware.channel import Channel
from station.hardware.errors import InstrumentOffline, Trip
from station.hardware.session import InstrumentSession

if TYPE_CHECKING:
    from pyvisa import ResourceManager


class Hardware:
    """Builds the parts that a bench file names, and acts on all of them at once."""

    def __init__(
        self,
        bench: Bench,
        manager: "ResourceManager",
        clock: Clock,
        tracer_for: Callable[[str], Tracer] | None = None,
    ) -> None:
        self.bench, self.events = bench, EventBus()
        self.sessions = {
            name: InstrumentSession(
                instrument, manager, clock, self.events, tracer_for(name) if tracer_for else None
            )
            for name, instrument in bench.instruments.items()
        }
        self.channels = {name: Channel(it, self.sessions, clock) for name, it in bench.channels.items()}
        names = sorted({channel.chamber for channel in bench.channels.values() if channel.chamber})
        self.chambers = {name: Chamber(self.sessions[name], clock) for name in names}
        self.room_c, self.humidity_pct = (
            Sensor.on_meter(self.sessions[port.instrument], port, clock) if port else None
            for port in (bench.room_temperature, bench.room_humidity)
        )
        self._inputs: dict[str, dict[str, Input]] = {}
        self._want(bench.room_temperature, "temperature")
        self._want(bench.room_humidity, "humidity")
        for channel in bench.channels.values():
            self._want(channel.voltage, "voltage")
            self._want(channel.shunt, "voltage", 1.0)
            self._want(channel.temperature, "temperature")
        for name in self._inputs:
            self.sessions[name].set_up.append(partial(self._configure, name))

    def _want(self, port: Port | None, quantity: Quantity, largest_v: float = 10.0) -> None:
        if port:
            self._inputs.setdefault(port.instrument, {})[port.name] = Input(port.name, quantity, largest_v)

    def _configure(self, meter: str) -> None:
        self.sessions[meter].driver.meter().configure(list(self._inputs[meter].values()))

    async def range_for(self, channel: Channel, ceiling_v: float) -> None:
        """Give the channel's voltmeter a range that holds this battery."""
        port = channel.wiring.voltage
        largest_v = max(ceiling_v, 10.0)
        if port and self._inputs[port.instrument][port.name].largest_v != largest_v:
            self._want(port, "voltage", largest_v)
            await self.sessions[port.instrument].call(partial(self._configure, port.instrument))

    def chamber_of(self, channel: Channel | None) -> Chamber | None:
        return self.chambers[channel.wiring.chamber] if channel and channel.wiring.chamber else None

    async def connect(self) -> list[str]:
        return await _failures(session.connect() for session in self.sessions.values())

    async def make_safe(self, *, doubt: bool = False) -> list[str]:
        """Switch every output off, at once. Returns what could not be confirmed."""
        for session in self.sessions.values():
            session.try_now()
        return await _failures(channel.make_safe(doubt=doubt) for channel in self.channels.values())

    async def stop_chambers(self, *, doubt: bool = False) -> list[str]:
        return await _failures(it.stop() for it in self.chambers.values() if doubt or it.target_c is not None)

    async def rest_chamber(self, name: str) -> None:
        """Bring a chamber back to room temperature, unless it has been stopped."""
        if self.chambers[name].target_c is not None:
            await _failures([self.chambers[name].go_to(ROOM.target_c)])

    async def switch_off_spares(self) -> list[str]:
        """The outputs that are wired to no channel."""
        wired = {port for channel in self.bench.channels.values() for port in (channel.source, channel.sink)}
        return await _failures(
            session.call(session.driver.output(port).switch_off)
            for name, session in self.sessions.items()
            for port in session.instrument.model.outputs
            if Port(name, port) not in wired
        )

    def close(self) -> None:
        for session in self.sessions.values():
            session.close()


async def _failures(jobs: Iterable[Awaitable[object]]) -> list[str]:
    outcomes = await asyncio.gather(*jobs, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, BaseException) and not isinstance(outcome, InstrumentOffline | Trip):
            raise outcome
    return list(dict.fromkeys(str(outcome) for outcome in outcomes if isinstance(outcome, Exception)))
