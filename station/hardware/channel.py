"""One cell's place on the bench: its source, sink, sensors and relay, with the interlock between them."""

import asyncio
from collections.abc import Awaitable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from typing import Any, NamedTuple, cast

from drivers.cyclers.neware import NewarePort
from drivers.cyclers.port import CyclerPort
from drivers.cyclers.roles import Program, State
from drivers.roles import NoReading, PulsedOutput, Setting, has_lost_sense
from station.clock import Clock
from station.config import bench
from station.config.instruments import SCAN_FLOWING_S
from station.events import EventBus
from station.hardware.errors import InstrumentOffline, SensorFault, StrayOutput, Trip
from station.hardware.scanner import Scanner
from station.hardware.session import InstrumentSession
from station.hardware.voltage_transfer import VoltageTransfer

# Where an open-circuit reading works a relay, it is taken no more often than this.
_RELAY_PAUSE_S = 60.0
_SHARED_POLL_S = 0.5


class Sample(NamedTuple):
    """One measurement. None is a quantity that the channel cannot measure, and NaN one that it failed to."""

    time_s: float
    voltage_v: float | None
    current_a: float
    case_c: float | None


@dataclass(frozen=True)
class StrayFound:
    """An output was on that the station had not switched on."""

    channel: str
    text: str


class _Relay:
    def __init__(self, session: InstrumentSession, port: str) -> None:
        self.session, self.role = session, session.driver.relay(port)
        self.maybe_closed = True  # until it has been seen open

    async def set(self, *, closed: bool) -> None:
        if closed or self.maybe_closed:
            self.maybe_closed = True
            await self.session.call(partial(self.role.set_closed, closed))
            self.maybe_closed = closed


class _Output:
    def __init__(self, session: InstrumentSession, port: str, sense: bool) -> None:
        self.session = session
        self.rating = session.instrument.model.outputs[port]
        self.sensing = sense and self.rating.senses
        self.role = session.driver.output(port, self.sensing)
        self.port = self.role if isinstance(self.role, CyclerPort) else None
        # Until it has been seen off. But a step that a cycler ends by itself is left to run.
        self.maybe_on = not isinstance(self.role, NewarePort)


class Channel:
    """Switches and samples one cell, and never switches its source and its sink on together."""

    def __init__(
        self,
        wiring: bench.Channel,
        sessions: Mapping[str, InstrumentSession],
        scanners: Mapping[str, Scanner],
        clock: Clock,
        events: EventBus,
    ) -> None:
        self.latest: Sample | None = None
        self._events = events
        self.wiring = wiring
        self.name = wiring.name
        self._clock = clock
        ports = {port for port in (wiring.source, wiring.sink) if port}
        outputs = {
            port: _Output(sessions[port.instrument], port.name, wiring.sense) for port in sorted(ports)
        }
        self._outputs = list(outputs.values())
        # What the channel is known by from one start to the next, as its name may change.
        self.outputs_key = " ".join(
            f"{sessions[it.instrument].instrument.address}/{it.name}" for it in outputs
        )
        self._source = outputs[wiring.source] if wiring.source else None
        self._sink = outputs[wiring.sink] if wiring.sink else None
        self._voltmeter = next((it for it in (self._sink, self._source) if it and it.rating.reads_idle), None)
        self._active: _Output | None = None
        self._prepared: _Output | None = None
        self._charging = False
        self._opening = 0

        inputs: dict[str, dict[str, str]] = {}
        for role, port in (
            ("voltage", wiring.voltage),
            ("shunt", wiring.shunt),
            ("case", wiring.temperature),
        ):
            if port:
                inputs.setdefault(port.instrument, {})[role] = port.name
        # The voltage's meter comes last, as the sample's time is taken when that has been read.
        self._meters = [
            (scanners[name], inputs[name]) for name in sorted(inputs, key=lambda it: "voltage" in inputs[it])
        ]
        self._relay, self._source_relay = (
            _Relay(sessions[it.instrument], it.name) if it else None
            for it in (wiring.relay, wiring.source_relay)
        )
        self._voltage_scanner = scanners[wiring.voltage.instrument] if wiring.voltage else None
        self._transfer, self._set_a, self._transfer_a = VoltageTransfer(), 0.0, 0.0
        self._ohmmeter = sessions[wiring.resistance.instrument] if wiring.resistance else None
        read_by = [it.session for it in self._outputs] + [sessions[name] for name in inputs]
        # Readings closer together than this may be one conversion, read again.
        self.conversion_s = max((it.instrument.model.conversion_s for it in read_by), default=0.0)
        self.resolution_v = max((it.instrument.model.resolution_v for it in read_by), default=0.0)
        self._idle_wears = bool(self._relay or (self._voltmeter and self._voltmeter.rating.idle_wears))
        self._idle = (-_RELAY_PAUSE_S, nan)
        # Until when current may have flowed, if it outlasted the step that asked for it.
        self.flowed_until_s: float | None = None
        self._isolated = False

    @property
    def is_safe(self) -> bool:
        return not any(output.maybe_on for output in self._outputs)

    @property
    def unconfirmed(self) -> list[str]:
        """Why each output that is not known to be off may still be on."""
        sessions = (output.session for output in self._outputs if output.maybe_on)
        return [it.trouble or f"{it.name} did not confirm that {self.name} is off" for it in sessions]

    @property
    def was_used(self) -> bool:
        return self._prepared is not None

    @property
    def may_be_flowing(self) -> bool:
        """Whether its last step's output is out of reach, with no relay known to be open."""
        output = self._prepared
        return output is not None and output.maybe_on and bool(output.session.trouble) and not self._isolated

    @property
    def source_session(self) -> InstrumentSession | None:
        """Its supply, if another instrument reads the cell's voltage."""
        is_read_apart = self.wiring.voltage or self._voltmeter not in (None, self._source)
        return self._source.session if self._source and is_read_apart else None

    @property
    def is_on(self) -> bool:
        return self._active is not None

    @property
    def reconnected(self) -> bool:
        """Whether the output's link was opened anew since it was switched on: it may have restarted."""
        return self._active is not None and self._active.session.openings != self._opening

    def take_flow_end_s(self) -> float | None:
        """Return until when current last flowed, and forget it, so that it is counted once."""
        until_s, self.flowed_until_s = self.flowed_until_s, None
        return until_s

    async def prepare(self, setting: Setting) -> None:
        output = self._source if setting.current_a > 0 else self._sink
        assert output is not None, "the scheduler gives a test only a channel that can do it"
        # The interlock: the other output must be seen to be off first.
        if not self.is_safe:
            await self.switch_off()
        await self._refuse_strays([output])
        # Without sense leads the instrument sees the leads' drop too, and must allow for it.
        drop_v = setting.current_a * self.wiring.lead_ohm + (
            self.wiring.diode_v if setting.current_a > 0 else 0.0
        )
        limit_v = setting.limit_v + (0.0 if output.sensing else drop_v)
        highest_v = output.rating.max_v
        lowest_v = -highest_v if setting.limit_v < 0 and output.rating.reverses else 0.0
        setting = replace(
            setting,
            limit_v=round(max(min(limit_v, highest_v), lowest_v), 3),
            ceiling_v=min(setting.ceiling_v, highest_v),
        )
        if output.port:
            await output.session.carry_out(output.port.preparing(setting))
        else:
            await output.session.call(partial(output.role.prepare, setting))
        for relay in self._relays_of(output):
            await relay.set(closed=True)
        self._prepared, self._charging, self._set_a = output, setting.current_a > 0, setting.current_a

    async def switch_on(self) -> float:
        """Switch on what was prepared, and say when."""
        output = self._prepared
        assert output is not None
        await self._refuse_strays([it for it in self._outputs if it is not output])
        self._active, output.maybe_on = output, True
        self.flowed_until_s, self._isolated = None, False
        # Never sent twice: if the first took effect unseen, the step's start would be wrong.
        on_s = await (
            output.session.carry_out(output.port.switching_on())
            if output.port
            else output.session.call(output.role.switch_on, again=False)
        )
        self._opening = output.session.openings
        return on_s

    async def change_current(self, current_a: float) -> float:
        assert self._active is not None
        self._set_a = current_a
        return await self._active.session.call(
            partial(self._active.role.change_current, current_a), again=False
        )

    @property
    def logging_cycler(self) -> tuple[InstrumentSession, NewarePort] | None:
        """Its cycler, if that runs each step by itself and keeps a log."""
        output = self._source
        return (output.session, output.role) if output and isinstance(output.role, NewarePort) else None

    @property
    def busy(self) -> str | None:
        """Why a cycler's channel is not ours to use, as it was last seen."""
        port = self._source.port if self._source else None
        status = port.cycler.latest.get(port.port) if port else None
        return status.cause if status and status.state is State.BUSY else None

    async def hand_over(self, program: Program, name: str) -> float:
        """Have the cycler start a program under this name, and say when."""
        assert self.logging_cycler
        session, port = self.logging_cycler
        self.follow()
        return await session.carry_out(port.starting(program, name))

    def follow(self) -> None:
        """Take the step that the cycler is running for this channel's own, so that `make_safe` stops it."""
        output = self._active = self._prepared = self._source
        assert output is not None
        output.maybe_on, self.flowed_until_s = True, None

    def let_run(self) -> None:
        """Leave the cycler to end its step, or note that it has."""
        assert self._source is not None
        self._active, self._source.maybe_on = None, False

    @property
    def times_pulses(self) -> bool:
        """Whether the output that is on can time a pulse itself, and is what reads its end."""
        wiring, active = self.wiring, self._active
        return bool(active and active.rating.safeguards.pulse and not (wiring.voltage or wiring.shunt))

    async def start_pulse(self, current_a: float, duration_s: float) -> float:
        assert self._active is not None
        start = cast(PulsedOutput, self._active.role).start_pulse
        return await self._active.session.call(partial(start, current_a, duration_s), again=False)

    async def finish_pulse(self, end_s: float) -> Sample:
        """The reading that the instrument took at the end of its pulse."""
        assert self._active is not None
        try:
            voltage_v, current_a = await self._active.session.call(
                cast(PulsedOutput, self._active.role).finish_pulse
            )
        except NoReading:
            voltage_v = current_a = nan
        case_c = self.latest.case_c if self.latest else None
        return self.corrected(Sample(end_s, voltage_v, current_a, None))._replace(case_c=case_c)

    async def switch_off_strays(self, outputs: Sequence[_Output] | None = None) -> str | None:
        """Ask the outputs that should be off whether they are. Returns what was found, if anything."""
        found, since_s = None, self._clock.now() - (1.0 if outputs is None else 0.0)
        if cycler := self.logging_cycler:  # a run may yet take up a test of ours that is running there
            await cycler[0].call(partial(cycler[1].look_with_others, since_s))
            return None
        for output in self._outputs if outputs is None else outputs:
            # Decided on the instrument's thread, where no command of a test can come in between.
            if not output.maybe_on and await output.session.call(partial(_is_stray, output, since_s)):
                found = f"{output.session.name} was found on, though the station had not switched it on"
                output.maybe_on = True
                with suppress(InstrumentOffline, Trip):  # it then stays unconfirmed, and is tried again
                    await output.session.call(output.role.switch_off)
                    output.maybe_on = False
                self._events.publish(StrayFound(self.name, found))
        return found

    async def _refuse_strays(self, outputs: Sequence[_Output]) -> None:
        if found := await self.switch_off_strays(outputs):
            raise StrayOutput(found)

    async def _off(self, output: _Output, look_first: bool) -> float:
        sent_s: float | None = None

        def off() -> tuple[bool, float]:
            nonlocal sent_s
            was_on = (not look_first and sent_s is None) or output.role.is_on()
            # If only the reply to the first try was lost, the output went off then, and not now.
            worked_s = None if was_on else sent_s
            sent_s = self._clock.now() if was_on else sent_s
            off_s = output.role.switch_off()
            return (was_on, off_s) if worked_s is None else (True, worked_s)

        was_on, off_s = await output.session.call(off)
        output.maybe_on = False
        if was_on and look_first and self._prepared not in (None, output):
            text = f"{output.session.name} was found on, though the station had not switched it on"
            self._events.publish(StrayFound(self.name, text))
        elif was_on and not self._isolated:
            self.flowed_until_s = off_s
        return off_s

    async def switch_off(self) -> float:
        """End a step: switch its output off, confirm it, and say when."""
        output, self._active = self._active, None
        if output is None:
            await self.make_safe()
            return self._clock.now()
        try:
            return await self._off(output, look_first=False)
        finally:
            for relay in self._relays_of(output):
                await relay.set(closed=False)

    async def make_safe(self, *, doubt: bool = False, cycler_too: bool = False) -> None:
        """Switch off whatever may be on, or with `doubt` everything. One failure stops no other attempt."""
        self._active = None
        for output in self._outputs:
            output.maybe_on |= doubt and (cycler_too or not self.logging_cycler)
        relays = [it for it in (self._relay, self._source_relay) if it]
        for relay in relays:
            relay.maybe_closed |= doubt
        jobs: list[Awaitable[object]] = [
            self._off(it, look_first=True) for it in self._outputs if it.maybe_on
        ]
        jobs += [self.switch_off_strays()] if self.logging_cycler and doubt else []
        jobs += [relay.set(closed=False) for relay in relays if relay.maybe_closed]
        failures = [
            it for it in await asyncio.gather(*jobs, return_exceptions=True) if isinstance(it, Exception)
        ]
        if failures:
            if not self._isolated and not all(it.maybe_closed for it in self._relays_of(self._prepared)):
                self.flowed_until_s, self._isolated = self._clock.now(), True
            # An output that will not confirm is tried again, like one that does not answer.
            if isinstance(failures[0], Trip):
                raise InstrumentOffline(str(failures[0]), self._clock.now() + 5) from failures[0]
            raise failures[0]

    def _relays_of(self, output: _Output | None) -> list[_Relay]:
        """The relays that lie between an output and the cell."""
        return [it for it in (self._relay, self._source_relay if output is self._source else None) if it]

    async def _idle_voltage_v(self, output: _Output, fresh: bool) -> float:
        if not self._idle_wears:
            return await output.session.call(output.role.measure_voltage)
        if fresh or self._clock.now() - self._idle[0] >= _RELAY_PAUSE_S:
            for relay in self._relays_of(output):
                await relay.set(closed=True)
            # A source-measure unit goes on for a moment, at no current.
            output.maybe_on = True
            voltage_v = await output.session.call(output.role.measure_voltage)
            output.maybe_on = False
            for relay in self._relays_of(output):
                await relay.set(closed=False)
            self._idle = (self._clock.now(), voltage_v)
        return self._idle[1]

    async def read(
        self, *, fresh: bool = True, case_age_s: float = 0.0, voltage_age_s: float = 0.0
    ) -> Sample:
        """Sample the cell. The time is the voltage's, as that is what ends a step.

        What a scanner reads may be about as old as the ages given, and is then not waited for.
        """
        wiring, active, voltmeter, now = self.wiring, self._active, self._voltmeter, self._clock.now
        scanner = self._voltage_scanner
        can_read_itself = voltmeter and (active or not self._idle_wears)
        # No step's timing may wait for a slow scanner, so the output's own voltmeter stands in between scans.
        transfers = bool(case_age_s and scanner and scanner.is_slow and can_read_itself)
        metered = await self._read_meters(case_age_s, max(voltage_age_s, SCAN_FLOWING_S * transfers))
        voltage_v = None if transfers else metered.get("voltage")
        time_s = None if voltage_v is None else now()
        current_a = 0.0
        try:
            if case_age_s and not fresh and voltage_v is None and voltmeter and voltmeter.port:
                time_s, voltage_v, current_a = await self._read_with_others(voltmeter.session, voltmeter.port)
            elif active is None:
                if voltage_v is None and voltmeter:
                    voltage_v = await self._idle_voltage_v(voltmeter, fresh)
            elif voltage_v is None and voltmeter in (active, None):
                time_s, (voltage_v, current_a) = await active.session.call(
                    lambda: (now(), active.role.measure())
                )
            else:
                if voltage_v is None and voltmeter:
                    voltage_v = await voltmeter.session.call(voltmeter.role.measure_voltage)
                    time_s = now()
                if not wiring.shunt:
                    current_a = await active.session.call(active.role.measure_current)
        except NoReading:
            voltage_v = current_a = nan
        if transfers and voltage_v is not None:
            voltage_v = self._transferred_v(
                now() if time_s is None else time_s, voltage_v, metered["voltage"]
            )
        if active and wiring.shunt_ohm and "shunt" in metered:
            # Whichever way round the shunt is wired.
            magnitude_a = abs(metered["shunt"]) / wiring.shunt_ohm
            current_a = magnitude_a if self._charging else -magnitude_a
        time_s = now() if time_s is None else time_s
        self.latest = self.corrected(Sample(time_s, voltage_v, current_a, metered.get("case")))
        return self.latest

    async def _read_with_others(
        self, session: InstrumentSession, port: CyclerPort[Any]
    ) -> tuple[float, float, float]:
        """A cycler's channels share their polls, so a reading may be a moment old. It has its own time."""
        since_s = max(self._clock.now() - _SHARED_POLL_S, self.latest.time_s if self.latest else 0.0)
        status = await session.call(lambda: port.require_available(port.look_with_others(since_s)))
        if status.voltage_v is None or status.current_a is None:
            raise NoReading("The reading is out of range.")
        return status.time_s, status.voltage_v, status.current_a if self._active else 0.0

    def _transferred_v(self, time_s: float, own_v: float, scanned_v: float) -> float:
        port, scanner, voltmeter = self.wiring.voltage, self._voltage_scanner, self._voltmeter
        assert port and scanner and voltmeter
        current_a = self._set_a if self._active else 0.0
        if current_a != self._transfer_a:
            sees_leads = self._active is voltmeter and not voltmeter.sensing
            self._transfer.begin(-current_a * self.wiring.lead_ohm * sees_leads, is_idle=not current_a)
            self._transfer_a = current_a
        return self._transfer.correct(time_s, own_v, scanner.time_of(port.name), scanned_v)

    def corrected(self, raw: Sample) -> Sample:
        """A sample as the channel's calibration corrects it."""
        wiring = self.wiring
        return Sample(
            raw.time_s,
            None if raw.voltage_v is None else _correct(raw.voltage_v, wiring.voltage_correction),
            raw.current_a and _correct(raw.current_a, wiring.current_correction),
            None if raw.case_c is None else _correct(raw.case_c, wiring.temperature_correction),
        )

    async def read_unattended(self) -> Sample:
        """Read whatever can still be read while no step is sampling, and switch nothing."""
        voltmeter, metered = self._voltmeter, dict[str, float]()
        with suppress(InstrumentOffline, Trip):
            metered = await self._read_meters(0.0, 0.0)
        if "voltage" not in metered and voltmeter and not self._idle_wears and not voltmeter.maybe_on:
            with suppress(InstrumentOffline, Trip, NoReading):
                metered["voltage"] = await voltmeter.session.call(voltmeter.role.measure_voltage)
        current_a = 0.0 if self.is_safe else nan
        self.latest = self.corrected(
            Sample(self._clock.now(), metered.get("voltage"), current_a, metered.get("case"))
        )
        return self.latest

    async def _read_meters(self, case_age_s: float, voltage_age_s: float) -> dict[str, float]:
        metered: dict[str, float] = {}
        for scanner, ports in self._meters:
            ages_s = {port: case_age_s if role == "case" else voltage_age_s for role, port in ports.items()}
            metered.update(zip(ports, await scanner.read(ages_s), strict=True))
        return metered

    async def trouble(self) -> str | None:
        """The output's own word on why its current is wrong."""
        if self._active is None:
            return None
        trouble = await self._active.session.call(self._active.role.trouble)
        return trouble and f"{self._active.session.name}: {trouble}"

    async def has_lost_sense(self) -> bool:
        """Whether the output that reads the cell's voltage has been switched to two wires."""
        output = self._voltmeter
        if output is None or self.wiring.voltage or not output.sensing:
            return False
        return await output.session.call(partial(has_lost_sense, output.role))

    async def measure_resistance_ohm(self, ceiling_v: float) -> float:
        assert self._ohmmeter is not None
        meter = self._ohmmeter.driver.resistance_meter()
        try:
            return await self._ohmmeter.call(partial(meter.measure_resistance, ceiling_v))
        except NoReading as error:
            raise SensorFault(
                f"{self._ohmmeter.name} gives no resistance: {str(error).rstrip('.')}"
            ) from error


def _is_stray(output: _Output, since_s: float) -> bool:
    if output.maybe_on:
        return False
    return output.port.look_with_others(since_s).may_be_on if output.port else output.role.is_on()


def _correct(value: float, correction: bench.Correction) -> float:
    return value * correction.gain + correction.offset
