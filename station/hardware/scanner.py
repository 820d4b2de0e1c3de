"""Reads a meter's inputs: at once where a step needs it, and otherwise slowly, in the background."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, nan

from drivers.roles import Input, Quantity
from station.clock import Clock
from station.config.instruments import SCAN_FAST_S
from station.hardware.errors import InstrumentOffline, Trip
from station.hardware.session import InstrumentSession

_OVERDUE_S = 30.0  # a value that is this much older than was asked is not given out, so its reader waits
_TREND_S = 30.0
_MOVING = {"temperature": 0.2, "voltage": 0.005, "humidity": inf}  # a change that calls for the fast scan
_WILD = {"temperature": 5.0, "voltage": 0.05, "humidity": inf}
_SLOW_S = 0.25  # a scanner is slow if reading all its inputs takes longer
_MOST_PORTS = 4  # in one background list, as a step's own reading queues behind it


@dataclass
class _Reading:
    value: float = nan
    time_s: float = -inf
    settled: float = nan  # the value when it last moved
    moved_s: float = -inf


class Scanner:
    """Holds the latest value of each input of one meter."""

    def __init__(self, session: InstrumentSession, clock: Clock) -> None:
        self._session, self._clock, self._meter = session, clock, session.driver.meter()
        self._inputs: dict[str, Input] = {}
        self._readings: dict[str, _Reading] = {}
        self._due: list[str] = []
        self._task: asyncio.Task[None] | None = None
        self._has_failed = False
        self._read_s = inf  # the least that one input has taken
        session.set_up.append(self._configure)

    def add(self, port: str, quantity: Quantity, largest_v: float = 10.0) -> None:
        self._inputs[port] = Input(port, quantity, largest_v)
        self._readings[port] = _Reading()

    def _configure(self) -> None:
        self._meter.configure(list(self._inputs.values()))

    @property
    def is_slow(self) -> bool:
        return _SLOW_S < self._read_s * len(self._inputs) < inf

    def time_of(self, port: str) -> float:
        return self._readings[port].time_s

    async def set_range(self, port: str, largest_v: float) -> None:
        if self._inputs[port].largest_v != largest_v:
            self.add(port, "voltage", largest_v)
            await self._session.call(self._configure)

    async def read(self, ages_s: Mapping[str, float]) -> list[float]:
        """The value of each port, with NaN for an overflow. Each is renewed once it is about as old as given.

        An age of 0 is read now. For any other, the caller waits only if there is no recent value.
        """
        now_s, awaited = self._clock.now(), []
        for port, age_s in ages_s.items():
            reading = self._readings[port]
            is_moving = now_s - reading.moved_s < _TREND_S or isnan(reading.value)
            if not age_s or self._has_failed or now_s - reading.time_s > age_s + _OVERDUE_S:
                awaited.append(port)
            elif now_s - reading.time_s >= (SCAN_FAST_S if is_moving else age_s) and port not in self._due:
                self._due.append(port)
        if awaited:
            await self._scan(awaited)
        if self._due and (self._task is None or self._task.done()):
            self._task = await self._clock.start(self._scan_due())
        return [self._readings[port].value for port in ages_s]

    async def _scan(self, ports: list[str], *, confirm: bool = False) -> None:
        def scan() -> list[float | None]:
            began_s = self._clock.now()
            values = self._meter.read(ports)
            self._read_s = min(self._read_s, (self._clock.now() - began_s) / len(ports))
            return values

        values = await self._session.call(scan)
        self._has_failed, wild = False, []
        for port, found in zip(ports, values, strict=True):
            reading, value = self._readings[port], nan if found is None else found
            # A value that is kept will be seen several times, so one wild conversion must not become it.
            if confirm and not abs(value - reading.value) < _WILD[self._inputs[port].quantity]:
                wild.append(port)
                continue
            reading.value, reading.time_s = value, self._clock.now()
            if not abs(value - reading.settled) < _MOVING[self._inputs[port].quantity]:
                reading.moved_s = -inf if isnan(reading.settled) else reading.time_s
                reading.settled = value
        if wild:
            await self._scan(wild)

    async def _scan_due(self) -> None:
        try:
            while ports := self._due[:_MOST_PORTS]:
                await self._scan(ports, confirm=True)
                del self._due[: len(ports)]
        except (InstrumentOffline, Trip):
            self._has_failed = True  # the next reader tries for itself, and so meets the error
            self._due.clear()
