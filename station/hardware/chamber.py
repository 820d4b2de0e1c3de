"""The air around the cells: the room, which is only measured, and the chambers, which are driven."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from drivers.roles import NoReading, chamber_state
from station.clock import Clock
from station.config.bench import Port
from station.hardware.errors import InstrumentOffline, Trip
from station.hardware.session import InstrumentSession

FRESH_S = 2.0  # a chamber is read no more often than this
ROOM_FRESH_S = 55.0  # and the room, whose every reading works a scanner's relay
_RUNAWAY_K = 10.0


class Sensor:
    """A temperature or humidity that many channels share, with its last value."""

    def __init__(self, session: InstrumentSession, read: Callable[[], float | None], clock: Clock) -> None:
        self.value: float | None = None
        self.trouble: str | None = None
        self.failing_since_s: float | None = None
        self._session = session
        self._read = read
        self._clock = clock
        self.read_s = float("-inf")
        self._task: asyncio.Task[None] | None = None

    @classmethod
    def on_meter(cls, session: InstrumentSession, port: Port, clock: Clock) -> "Sensor":
        meter = session.driver.meter()
        return cls(session, lambda: meter.read([port.name])[0], clock)

    async def refresh(self) -> None:
        try:
            self.value = await self._session.call(self._read)
            self.trouble = None if self.value is not None else f"{self._session.name} gives no reading"
        except (InstrumentOffline, Trip, NoReading) as error:
            self.value, self.trouble = None, str(error).rstrip(".")
        self.read_s = self._clock.now()
        if self.value is not None:
            self.failing_since_s = None
        elif self.failing_since_s is None:
            self.failing_since_s = self.read_s

    async def latest(self, fresh_s: float = FRESH_S, *, patient: bool = True) -> float | None:
        """Return the last value, and read a new one in the background if that is old.

        Only where there is no recent value at all does a `patient` caller wait for one.
        """
        age_s = self._clock.now() - self.read_s
        if age_s >= fresh_s and (self._task is None or self._task.done()):
            self._task = await self._clock.start(self.refresh())
            if self._task and patient and age_s > 15 * fresh_s and self.failing_since_s is None:
                await asyncio.shield(self._task)
        return self.value


class Chamber:
    """A temperature chamber: its set point, its air temperature, and the stop on a runaway."""

    def __init__(self, session: InstrumentSession, clock: Clock) -> None:
        self.name = session.name
        self.sensor = Sensor(session, self._measure_c, clock)
        self.target_c: float | None = None  # None while the station does not drive it
        self.changed_s = float("-inf")  # when it was last told to leave a temperature
        self.alarm: str | None = None
        self._session = session
        self._role = session.driver.chamber()
        self._clock = clock
        self._span_c = (float("-inf"), float("inf"))
        self._runaway: str | None = None
        self._stands_still = False  # it was found on standby, and must be started again
        self._owes_stop = False
        session.set_up.append(self._restore)

    def _restore(self) -> None:
        if self.target_c is not None:
            self._role.set_temperature(self.target_c)

    def _measure_c(self) -> float:
        temperature_c = self._role.temperature()
        if self.target_c is None or abs(temperature_c - self.target_c) > 1:
            self.alarm = self._role.trouble()
        else:
            self.alarm = None
            self._span_c = (self.target_c - _RUNAWAY_K, self.target_c + _RUNAWAY_K)
        return temperature_c

    async def go_to(self, target_c: float) -> None:
        if target_c == self.target_c and not self._stands_still:
            return
        await self._session.call(partial(self._role.set_temperature, target_c))
        self._stands_still = self._owes_stop = False
        if target_c == self.target_c:
            return
        if self.target_c is not None:
            self.changed_s = self._clock.now()
        self.target_c, self._runaway = target_c, None
        await self.sensor.refresh()
        from_c = target_c if self.sensor.value is None else self.sensor.value
        self._span_c = (min(from_c, target_c) - _RUNAWAY_K, max(from_c, target_c) + _RUNAWAY_K)

    @property
    def is_too_hot(self) -> bool:
        return self.sensor.value is not None and self.sensor.value > self._span_c[1]

    async def find_trouble(self) -> str | None:
        """Ask a chamber that should be running whether it is. One that could not be stopped is told again."""
        if self._owes_stop:
            await self.stop()
        if self.target_c is None:
            return None
        state = await self._session.call(partial(chamber_state, self._role))
        self._stands_still = state.running is False and not state.alarm
        return state.trouble

    async def stop_if_runaway(self) -> None:
        """Drifting towards the room is a broken condition. Going far past the target is a danger."""
        value_c, (low_c, high_c) = self.sensor.value, self._span_c
        if (
            self.target_c is not None
            and value_c is not None
            and not min(low_c, 5) <= value_c <= max(high_c, 35)
        ):
            await self.sensor.refresh()
            value_c = self.sensor.value
            if self.target_c is not None and value_c is not None and not low_c <= value_c <= high_c:
                self._runaway = f"{self.name} ran away to {value_c:.1f} °C, when set to {self.target_c:g} °C"
                with suppress(InstrumentOffline, Trip):
                    await self.stop()
        if self._runaway:
            raise Trip(self._runaway)

    async def stop(self) -> None:
        if self.target_c is not None:
            self.changed_s = self._clock.now()
        self.target_c, self._owes_stop = None, True
        await self._session.call(self._role.stop)
        self._owes_stop = False
