"""Watches every output, case and chamber of a bench from start to exit, whatever the tests are doing."""

from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isnan
from typing import Any

from station.clock import Clock
from station.config.instruments import SCAN_IDLE_S
from station.hardware.bench import Hardware
from station.hardware.chamber import Chamber
from station.hardware.channel import Channel
from station.hardware.channel_reader import Sample
from station.hardware.errors import InstrumentOffline, Trip
from station.hardware.safety_limits import COOLING_K, idle_max_c

_UNSAMPLED_S = 5.0  # after so long with no sample, a channel is the supervisor's to read
_REMINDER_S = 600.0


@dataclass(frozen=True)
class Danger:
    """Something on the bench needs a person. It concerns the tests on these channels."""

    title: str
    text: str
    channels: tuple[str, ...]
    trip: Trip | None = None  # if their tests cannot go on
    case_c: float | None = None  # if a case's temperature is the cause


@dataclass(frozen=True)
class ChannelRead:
    """The supervisor read a channel that no step was sampling."""

    channel: str
    sample: Sample


@dataclass(frozen=True)
class ChannelMadeSafe:
    """A channel that could not be switched off now is, or somebody else's test on it has ended."""

    channel: str


class Supervisor:
    """Gives each channel and each chamber a watch of its own, so that a lost instrument holds up no other."""

    def __init__(
        self,
        hardware: Hardware,
        clock: Clock,
        next_s: Callable[[float], float],
        is_testing: Callable[[str], bool],
    ) -> None:
        """`next_s` says when to look again, and `is_testing` whether a test is working a channel."""
        self._hardware, self._clock, self._next_s, self._is_testing = hardware, clock, next_s, is_testing
        self._busy = {name for name, channel in hardware.channels.items() if channel.busy}
        self._told_s: dict[str, float] = {}  # by title, for each danger that lasts

    def watches(self) -> Iterator[Coroutine[Any, Any, None]]:
        yield from map(self._watch_channel, self._hardware.channels.values())
        yield from map(self._watch_chamber, self._hardware.chambers.values())

    async def _is_time_to_look(self, name: str) -> bool:
        """Wait for the next look at a part that is not released. Returns False if there will be none."""
        while (next_s := self._next_s(self._clock.now())) < inf:
            await self._clock.sleep_until(next_s)
            if name not in self._hardware.released:
                return True
        return False

    def _tell(self, danger: Danger, *, is_so: bool, reminder_s: float = _REMINDER_S) -> None:
        """Publish a danger when it begins, and again for as long as it lasts."""
        now_s = self._clock.now()
        if not is_so:
            self._told_s.pop(danger.title, None)
        elif danger.title not in self._told_s or now_s - self._told_s[danger.title] >= reminder_s:
            self._told_s[danger.title] = now_s
            self._hardware.events.publish(danger)

    async def _watch_channel(self, channel: Channel) -> None:
        coolest_c, own, was_hot = inf, None, False
        while await self._is_time_to_look(channel.name):
            await self._watch_outputs(channel)
            last = channel.reader.latest
            if last is not own and last and last.case_c is not None:
                coolest_c, was_hot = last.case_c, False  # a step has held this to its own limit
            hurry = was_hot or not channel.is_safe
            wait_s = _UNSAMPLED_S if last is not own else 0.0 if hurry else SCAN_IDLE_S
            if channel.is_on or channel.busy or (last and self._clock.now() - last.time_s < wait_s):
                continue
            own = await channel.read_unattended()
            self._hardware.events.publish(ChannelRead(channel.name, own))
            if own.case_c is None or isnan(own.case_c):
                continue
            chamber = self._hardware.chamber_of(channel)
            max_c = self._hardware.bench.limits.max_c or idle_max_c(chamber.target_c if chamber else None)
            # A case that a test or its chamber left hot is spared while it cools.
            is_hot = own.case_c > max_c and (coolest_c == inf or own.case_c > coolest_c + COOLING_K)
            coolest_c = coolest_c if is_hot or isnan(coolest_c) else min(coolest_c, own.case_c)
            text = f"The case reached {own.case_c:.1f} °C, over the limit of {max_c:g} °C"
            danger = Danger(
                f"The cell on {channel.name} is too hot", f"{text}.", (channel.name,), Trip(text), own.case_c
            )
            self._tell(danger, is_so=is_hot and was_hot)
            was_hot = is_hot

    async def _watch_outputs(self, channel: Channel) -> None:
        with suppress(InstrumentOffline, Trip):
            await channel.switch_off_strays()
        if channel.busy:
            self._busy.add(channel.name)
        elif channel.name in self._busy:
            self._busy.remove(channel.name)
            self._hardware.events.publish(ChannelMadeSafe(channel.name))
        if not channel.is_safe and not self._is_testing(channel.name):
            with suppress(InstrumentOffline):
                await channel.make_safe(doubt=True)
                self._hardware.events.publish(ChannelMadeSafe(channel.name))
        doubts = [] if self._is_testing(channel.name) else channel.unconfirmed
        text = " ".join([*(f"{it}." for it in doubts), "Switch it off by hand."])
        danger = Danger(f"An output of {channel.name} may still be on", text, ())
        # An instrument that was never reached is more likely unplugged than on.
        self._tell(danger, is_so=bool(doubts), reminder_s=6 * _REMINDER_S if channel.was_used else inf)

    async def _watch_chamber(self, chamber: Chamber) -> None:
        inside = tuple(
            it.name for it in self._hardware.channels.values() if it.wiring.chamber == chamber.name
        )
        while await self._is_time_to_look(chamber.name):
            await chamber.sensor.latest()
            runaway = None
            try:
                await chamber.stop_if_runaway()
            except Trip as trip:
                runaway = trip
            danger = Danger(f"{chamber.name} ran away", f"{runaway}. It was told to stop.", inside, runaway)
            self._tell(danger, is_so=bool(runaway), reminder_s=_REMINDER_S if chamber.is_too_hot else inf)
            with suppress(InstrumentOffline, Trip):
                trouble = await chamber.find_trouble()
                danger = Danger(f"{chamber.name} is in trouble", f"{chamber.name}: {trouble}.", inside)
                self._tell(danger, is_so=bool(trouble), reminder_s=inf)
