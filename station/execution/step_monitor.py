"""Sampling one step: each reading is checked against the limits, judged for its conditions, and stored."""

from math import inf, isnan

from procedures.charge_termination import TemperatureRise
from procedures.quantity import format_duration
from procedures.steps import Discharge, Step
from station.evaluation.cutoff import CONFIRMATIONS
from station.execution.ambient import Conditions
from station.execution.context import ChannelStatus, TestContext
from station.hardware.channel import Channel, Sample
from station.hardware.errors import Interrupted, SensorFault, Trip
from station.hardware.safety_limits import COOLING_K, bounds_for, wiring_fault
from station.store.records import StepRecord
from station.store.samples import sample_row

RECHECK_S = 0.25  # between the samples that confirm or clear a bad one
_GAP_S = 10.0  # a sample later than this leaves a gap in the record
_LEAP_V, _LEAP_S = 0.35, 5.0  # real cells have been recorded to dip by 0.2 V from one sample to the next
_KEEP_V, _KEEP_K, _KEEP_SHARE, _KEEP_S = 0.002, 0.3, 0.005, 58.0


class StepMonitor:
    def __init__(
        self, context: TestContext, conditions: Conditions, step: Step, record: StepRecord, expected_s: float
    ) -> None:
        self.context, self.conditions, self.step, self.record = context, conditions, step, record
        self.bounds, loosened = bounds_for(step, context.cell, context.limits)
        for text in loosened:
            context.deviation(text)
        self.ambient_c: float | None = None
        self.slack_a = 0.0  # by how much the current's reading may be off
        self.due_s = context.clock.now()
        self.live = ChannelStatus(context.record, record, self.due_s + expected_s)
        self._origin_s = context.run.started_unix_s
        self._series = context.cell.series
        self._rise: TemperatureRise | None = None
        self._strikes = 0
        self._kept: Sample | None = None
        self._sound: tuple[tuple[float, float], ...] = ()  # the last two times and voltages
        self._discharging = isinstance(step, Discharge)

    @property
    def suspicious(self) -> bool:
        return self._strikes > 0

    def plan_next(self, max_interval_s: float, latest_s: float = inf) -> None:
        """Set when the next sample is due."""
        if self._strikes:
            max_interval_s = min(max_interval_s, RECHECK_S)
        elif self.conditions.in_doubt:
            max_interval_s = min(max_interval_s, 60.0)
        self.due_s = min(
            self.context.services.sampler.next_s(self.context.clock.now(), self.due_s, max_interval_s),
            latest_s,
        )

    async def read(self, channel: Channel, *, fresh: bool = False) -> Sample:
        """Take the sample that is due."""
        context = self.context
        await context.clock.sleep_until(self.due_s)
        sample = await channel.read(fresh=fresh)
        late_s = context.clock.now() - self.due_s
        if context.services.on_lateness:
            context.services.on_lateness(channel.name, sample.time_s - self.due_s)
        if late_s > _GAP_S:
            raise Interrupted("the computer or an instrument stalled")
        return sample

    def keep(self, sample: Sample, channel: Channel | None, *, edge: bool = False) -> None:
        """Show a reading, and store it if it is an edge or a change, or the last is nearly a minute old."""
        context, kept = self.context, self._kept
        time_s, voltage_v, current_a, case_c = sample
        if channel:
            first, self.live.sample = self.live.sample is None, sample
            context.services.live[channel.name] = self.live
            if first:
                context.services.on_step(self.live)
            context.last_sample = sample
        if (
            edge
            or kept is None
            or time_s - kept.time_s >= _KEEP_S
            or _differs(voltage_v, kept.voltage_v, _KEEP_V * self._series)
            or _differs(case_c, kept.case_c, _KEEP_K)
            or _differs(current_a, kept.current_a, _KEEP_SHARE * abs(current_a) + 0.001)
        ):
            self._kept = sample
            self.store(sample)

    def store(self, sample: Sample) -> None:
        time_s, voltage_v, current_a, case_c = sample
        self.context.writer.add_sample(
            sample_row(
                self.record.test_id,
                self.record.seq,
                time_s - self._origin_s,
                number(voltage_v),
                number(current_a),
                number(case_c),
                self.ambient_c,
            )
        )

    def progress(self, sample: Sample) -> None:
        """Carry the step's record up to this reading. It is what a restart finds."""
        record = self.record
        record.duration_s = max(sample.time_s - self._origin_s - record.start_s, 0.0)
        record.end_v, record.end_a = number(sample.voltage_v), number(sample.current_a)
        record.end_c = number(sample.case_c)
        if record.end_v is not None:
            self._sound = (*self._sound[-1:], (sample.time_s, record.end_v))
        self.context.writer.save_step(record)

    async def observe(self, channel: Channel | None, case_c: float | None) -> None:
        self.ambient_c = await self.conditions.observe(self.step, self.record, channel, case_c)

    def fault_in(self, sample: Sample, *, voltage_too: bool = True) -> Exception | None:
        """What this reading would mean, if it were true. A low voltage counts only with `voltage_too`."""
        bounds, series = self.bounds, self._series
        time_s, voltage_v, current_a, case_c = sample
        if blind := sensor_fault_in(sample):
            return blind
        if case_c is not None:
            if self._is_too_hot(case_c):
                return Trip(f"The case reached {case_c:.1f} °C, over the limit of {bounds.max_c:g} °C")
            if self._warms_too_fast(time_s, case_c):
                return Trip(f"The case warmed faster than the limit of {bounds.max_k_per_min:g} K/min")
        if abs(current_a) > bounds.max_it * self.context.cell.rated_ah + self.slack_a:
            return Trip(f"A current of {abs(current_a):.4g} A is over the {bounds.max_it:g} It limit")
        if voltage_v is None:
            return None
        if voltage_v > bounds.max_v * series:
            return Trip(
                f"The voltage reached {voltage_v:.3f} V, over the limit of {bounds.max_v * series:g} V"
            )
        if not voltage_too:
            return None
        if voltage_v < bounds.min_v * series:
            if voltage_v < 0.2 and bounds.min_v > 0:
                return Trip(f"The wiring is at fault: {wiring_fault(voltage_v, series)}")
            return Trip(f"The voltage fell to {voltage_v:.3f} V, under the {bounds.min_v * series:g} V limit")
        if self._has_leapt(time_s, voltage_v):
            return leap_to(sample)
        return None

    def _has_leapt(self, time_s: float, voltage_v: float) -> bool:
        """Against the way that the step drives it, from a level on which two samples agree."""
        if len(self._sound) < 2 or time_s - self._sound[1][0] > _LEAP_S or self.bounds.min_v < 0:
            return False
        leap_v = _LEAP_V * self._series
        if self._discharging:
            return all(voltage_v > sound_v + leap_v for _, sound_v in self._sound)
        return all(voltage_v < sound_v - leap_v for _, sound_v in self._sound)

    def _is_too_hot(self, case_c: float) -> bool:
        """The default limit spares a case that is still cooling from a hotter step."""
        context, max_c = self.context, self.bounds.max_c
        if case_c > max_c and (case_c > context.cooling_c or context.limits.max_c is not None):
            return True
        context.cooling_c = min(case_c + COOLING_K, max_c if case_c <= max_c else context.cooling_c)
        return False

    def _warms_too_fast(self, time_s: float, case_c: float) -> bool:
        # A case that is only catching up with a warmer chamber is not running away.
        if case_c < (self.step.ambient.target_c if self.ambient_c is None else self.ambient_c) + 3:
            self._rise = None
            return False
        self._rise = self._rise or TemperatureRise(self.bounds.max_k_per_min)
        return self._rise.add(time_s, case_c)

    def is_confirmed(self, fault: Exception | None) -> bool:
        """One wild sample ends nothing: a mishap counts only when several in a row show one."""
        self._strikes = 0 if fault is None else self._strikes + 1
        return self._strikes >= CONFIRMATIONS

    def check_totals(self, elapsed_s: float, charged_ah: float) -> None:
        if elapsed_s > self.bounds.max_step_s:
            raise Trip(f"The step did not end within its limit of {format_duration(self.bounds.max_step_s)}")
        if charged_ah > self.bounds.max_charge * self.context.cell.rated_ah:
            raise Trip(f"The charge put in passed its limit of {self.bounds.max_charge:.0%} of rated")

    async def read_idle(
        self, channel: Channel, *, wired: bool = True, new: bool = False, quiet: bool = False
    ) -> Sample:
        """A sound reading with no current, now. Where the cell should be `wired`, its voltage must say so."""
        self._strikes = 0
        while True:
            self.due_s = self.context.clock.now() + (RECHECK_S if self._strikes else 0.0)
            if self._strikes:
                await self.context.clock.sleep_until(self.due_s)
            sample = await channel.read()
            fault = self.fault_in(sample, voltage_too=False)
            if wired and sample.voltage_v is not None and not isinstance(fault, SensorFault):
                problem = wiring_fault(sample.voltage_v, self._series, new=new)
                fault = Trip(f"The wiring is at fault: {problem}") if problem else fault
            confirmed = self.is_confirmed(fault)
            if fault is None:
                self.context.last_sample = sample
                return sample
            if confirmed:
                self._strikes = 0
                if not quiet:
                    self.store(sample)
                raise fault


def leap_to(sample: Sample) -> Trip:
    return Trip(f"The voltage leapt to {sample.voltage_v:.3f} V, so a lead or a cell is at fault")


def sensor_fault_in(sample: Sample) -> SensorFault | None:
    _, voltage_v, current_a, case_c = sample
    if isnan(current_a) or (voltage_v is not None and isnan(voltage_v)):
        return SensorFault("an instrument gives an overflow in place of a reading")
    if case_c is not None and isnan(case_c):
        return SensorFault("the case's thermocouple is open")
    return None


def number(value: float | None) -> float | None:
    return None if value is None or isnan(value) else value


def _differs(new: float | None, old: float | None, by: float) -> bool:
    return new is not old and (new is None or old is None or not abs(new - old) < by)
