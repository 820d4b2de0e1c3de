"""Running a charge or a discharge to its ending."""

from math import copysign, inf, isnan

from drivers.roles import Setting
from procedures.endings import MinusDeltaV, TemperatureRise
from procedures.steps import HOUR_S, Charge, Discharge
from station.config.accuracy import current_error_a
from station.engine.channel import Reading
from station.engine.crossing import Crossing
from station.engine.mishaps import Dropped, Interrupted, Invalid, Spoiled, Trip
from station.engine.watch import Watch

_BACKSTOP_V = 0.1  # a cell's worth by which the instrument's own cut-off lies beyond the step's
_SETTLE_S = 0.2  # for the current to reach its level
_LAST_LOOK_S = 0.3  # a sample begun later than this before a timed ending might delay it


class CurrentStep:
    """One unbroken stretch of constant current. It stays on only if another step follows straight on."""

    def __init__(
        self,
        watch: Watch,
        step: Charge | Discharge,
        done_s: float,
        done_ah: float,
        follower: Discharge | None,
        detailed: bool,
    ) -> None:
        self._watch, self._step, self._follower = watch, step, follower
        self._done_s, self._done_ah = done_s, done_ah
        self._job = job = watch.job
        self._record, self._channel, self._series = watch.record, job.wired, job.cell.series
        self._charging = isinstance(step, Charge)
        self._forced = isinstance(step, Discharge) and step.forced
        self._pulse = follower is not None or (isinstance(step, Discharge) and step.straight_on)
        self._set_a = job.cell.amps(step.rate_it if self._charging else -step.rate_it)
        self._owed_s = inf if step.duration_s is None else max(step.duration_s - done_s, 0.0)
        # A timed discharge ends at the safety floor, if it gets there (reading 14).
        floored = step.until_v is None and not self._charging and not self._forced
        self._until_v = watch.bounds.min_v if floored else step.until_v
        error_a = current_error_a(job.shop.hardware.bench, self._channel.wiring, self._set_a)
        error_a = 0.005 * abs(self._set_a) + 0.005 if error_a is None else error_a
        self._allowed_a = job.test.tolerances.current * abs(self._set_a) + error_a
        self._detail = 1.0 if detailed else 5.0
        drop_v, k_per_min = (
            (step.minus_dv_v, step.dt_dt_k_per_min) if isinstance(step, Charge) else (None, None)
        )
        self._peak = MinusDeltaV(drop_v) if drop_v else None
        self._warming = TemperatureRise(k_per_min) if k_per_min else None
        self._last: Reading | None = None  # the last sound one
        self._crossing: Crossing | None = None
        self._on_s = 0.0

    async def run(self) -> str:
        """Returns the ending. The record is carried along, and the caller closes it."""
        try:
            try:
                ending = await self._flow(self._setting())
            except Dropped:
                if self._charging or self._forced or self._pulse:
                    raise
                ending = await self._probe()
            if self._follower is None or ending != "time":
                await self._finish(ending)
        finally:
            if self._last:
                self._watch.store(self._last)
        self._judge_mean()
        if ending == "floor":
            if self._pulse:
                raise Invalid("The cell or the channel could not hold the current of the pulse")
            self._job.deviation("A timed discharge ended early, as the cell was exhausted.", 14)
        return ending

    def _setting(self) -> Setting:
        bounds = self._watch.bounds
        if self._charging:
            limit_v = bounds.max_v + 0.05
        elif self._until_v is None:
            limit_v = bounds.min_v - _BACKSTOP_V
        elif self._forced:
            limit_v = self._until_v - 2.0  # near zero the voltage plunges, and the next step goes on down
        else:
            limit_v = max(self._until_v - _BACKSTOP_V, 0.0)
        peak_a = max(abs(self._set_a), self._job.cell.amps(self._follower.rate_it) if self._follower else 0.0)
        longest_s = bounds.max_step_s + 60 + (self._follower.duration_s or 0.0 if self._follower else 0.0)
        ceiling_v = max(2.0, bounds.max_v + 0.15) * self._series
        return Setting(self._set_a, limit_v * self._series, ceiling_v, peak_a, longest_s)

    async def _probe(self) -> str:
        """A load says nothing of why it stopped. With its cut-off lowered, a weak cell shows itself."""
        await self._channel.switch_off()
        await self._watch.read_idle(self._channel)
        setting = self._setting()
        self._owed_s = 5.0
        ending = await self._flow(Setting(setting.current_a, 0.0, setting.ceiling_v, setting.peak_a, 60.0))
        if ending == "time":
            raise Trip("The load switched itself off as the discharge began, though the cell can carry it")
        return ending

    async def _flow(self, setting: Setting) -> str:
        watch, channel, record, clock = self._watch, self._channel, self._record, self._job.clock
        if channel.is_on:
            # No wait for the disk with the current on. If this record is lost, the cycle is void anyway.
            self._on_s = await channel.change_current(self._set_a)
        else:
            await channel.prepare(setting)
            await self._job.journal.commit()
            self._on_s = await channel.switch_on()
        record.start_s, record.capacity_ah = self._on_s - self._job.run.started_unix_s, 0.0
        self._job.journal.save_step(record)
        if self._until_v is not None:
            self._crossing = Crossing(self._until_v * self._series, self._charging, self._on_s)
        end_s = self._on_s + self._owed_s
        # A pulse's last sample is its result, and so is taken on the dot.
        last_look_s = end_s if self._pulse else end_s - min(_LAST_LOOK_S, self._owed_s / 2)
        watch.due_s = min(self._on_s + _SETTLE_S, last_look_s)
        while True:
            reading = await watch.read(channel)
            if ending := await self._take(reading):
                return ending
            if reading.time_s >= last_look_s - 0.02 or clock.now() >= last_look_s:
                if self._pulse and watch.due_s < last_look_s:
                    watch.due_s = last_look_s
                    continue
                await clock.sleep_until(end_s)
                return "time"
            if clock.now() < end_s - 2 or (self._last is reading and watch.ambient_c is None):
                await watch.observe(channel, reading.case_c)
            watch.plan_next(self._calm_s(reading), last_look_s)

    async def _take(self, reading: Reading) -> str | None:
        """Account for one sample, and return the ending if it brings one."""
        watch, crossing, voltage_v = self._watch, self._crossing, reading.voltage_v
        watch.keep(reading, self._channel)
        off_a = abs(reading.current_a - self._set_a)
        held = off_a <= 0.1 * abs(self._set_a) + self._allowed_a
        if crossing and voltage_v is not None and not isnan(voltage_v):
            was_beyond = crossing.time_s is not None
            if not held and not self._charging and (ending := self._gave_out(reading, crossing, was_beyond)):
                return ending
            crossing.add(reading.time_s, voltage_v)
            if crossing.time_s is not None:
                bounds = watch.bounds
                urgent = not bounds.min_v <= voltage_v / self._series <= bounds.max_v
                if crossing.is_confirmed(urgent=urgent):
                    return self._end_at(crossing.time_s, crossing.bracket_s, reading)
                return None

        mishap = watch.mishap_in(reading) or (
            await self._fault(reading, held) if off_a > self._allowed_a else None
        )
        if watch.is_confirmed(mishap):
            assert mishap is not None
            raise mishap
        if mishap:
            return None
        self._integrate(reading)
        watch.progress(reading)
        elapsed_s = reading.time_s - self._on_s
        watch.check_totals(
            self._done_s + elapsed_s, self._done_ah + self._record.capacity_ah if self._charging else 0
        )
        if abs(reading.current_a) > watch.bounds.max_it * self._job.cell.rated_ah + self._allowed_a:
            raise Trip(
                f"A current of {abs(reading.current_a):.4g} A is over the {watch.bounds.max_it:g} It limit"
            )
        if self._peak and voltage_v is not None and self._peak.add(elapsed_s, voltage_v / self._series, True):
            return "minus_dv"
        if self._warming and reading.case_c is not None and self._warming.add(elapsed_s, reading.case_c):
            return "dt_dt"
        return None

    def _gave_out(self, reading: Reading, crossing: Crossing, was_beyond: bool) -> str | None:
        """The current has fallen away in a discharge. It is the end if the voltage was as good as there."""
        assert reading.voltage_v is not None and self._until_v is not None
        if was_beyond and crossing.time_s is not None and self._is_near(crossing):
            return self._end_at(crossing.time_s, crossing.bracket_s, reading)
        if reading.voltage_v <= self._until_v * self._series or self._channel.reconnected:
            return None
        if (
            self._step.until_v is None
            and abs(reading.current_a) > self._allowed_a
            and reading.voltage_v < self._series
        ):
            return self._end_at(reading.time_s, 0.0, reading)  # too little voltage is left to drive the load
        if crossing.before is None and not self._done_s and abs(reading.current_a) <= self._allowed_a:
            if self._watch.suspicious:
                raise Dropped("No current flowed when the discharge began")
        elif crossing.before and crossing.before[0] + 2 * crossing.calm_s() <= reading.time_s + 1e-3:
            # The instrument's cut-off acted between two samples, just as the voltage was due to cross.
            gap_s = reading.time_s - crossing.before[0]
            return self._end_at(crossing.before[0] + min(crossing.calm_s(), gap_s), gap_s, reading)
        return None

    def _is_near(self, crossing: Crossing) -> bool:
        return crossing.before is None or crossing.before[1] <= 0.15 * self._series

    async def _fault(self, reading: Reading, held: bool) -> Exception | None:
        if self._channel.reconnected and not held:
            return Interrupted("an instrument lost its setting, as after a power cut")
        trouble = await self._channel.trouble()
        if held and not trouble:
            return None  # left to the judgement of the mean
        return Trip(
            f"The current was {abs(reading.current_a):.4g} A, where {abs(self._set_a):.4g} A was set"
            + (f" ({trouble})" if trouble else "")
        )

    def _integrate(self, reading: Reading) -> None:
        last = self._last
        from_s, from_a = (last.time_s, last.current_a) if last else (self._on_s, reading.current_a)
        self._record.capacity_ah += abs(from_a + reading.current_a) / 2 * (reading.time_s - from_s) / HOUR_S
        self._last = reading

    def _extend_to(self, time_s: float, otherwise_a: float) -> None:
        from_s, current_a = (
            (self._last.time_s, self._last.current_a) if self._last else (self._on_s, otherwise_a)
        )
        self._record.capacity_ah += abs(current_a) * (time_s - from_s) / HOUR_S
        self._record.duration_s = time_s - self._on_s

    def _end_at(self, time_s: float, bracket_s: float, reading: Reading) -> str:
        assert self._until_v is not None
        late_s = bracket_s - self._job.shop.hardware.bench.sample_interval_s
        if (
            self._record.measured
            and not self._job.clock.virtual
            and late_s > max(1.0, 0.001 * (time_s - self._on_s))
        ):
            raise Spoiled("The final voltage was reached while an instrument was slow to answer")
        self._watch.keep(reading, self._channel, edge=True)
        self._extend_to(time_s, reading.current_a)
        self._record.end_v = self._until_v * self._series
        return "floor" if self._step.until_v is None else "voltage"

    async def _finish(self, ending: str) -> None:
        watch, channel = self._watch, self._channel
        off_s = await channel.switch_off()
        channel.flowed_until_s = None
        if ending not in ("voltage", "floor"):
            if self._last is None and self._owed_s > 2:
                raise Trip("No sound reading was taken during the step")
            self._extend_to(off_s, self._set_a)
        # An open lead also takes the voltage under its limit. A cell's voltage comes back, and that does not.
        watch.store(await watch.read_idle(channel, wired=not self._forced))

    def _judge_mean(self) -> None:
        record = self._record
        if self._last is None or record.duration_s <= 0:
            return
        mean_a = record.capacity_ah * HOUR_S / record.duration_s
        if abs(copysign(mean_a, self._set_a) - self._set_a) > self._allowed_a:
            raise Invalid(
                f"The mean current was {mean_a:.4g} A, "
                f"where {abs(self._set_a):.4g} ± {self._allowed_a:.2g} A was asked"
            )

    def _calm_s(self, reading: Reading) -> float:
        """How long this step can go unseen. The real clock samples every second or sooner regardless."""
        crossing, bounds = self._crossing, self._watch.bounds
        nominal_s, elapsed_s = HOUR_S / self._step.rate_it, reading.time_s - self._on_s
        calm_s = max(
            nominal_s / 30 * self._detail, min(elapsed_s / 5, 6 * HOUR_S) if elapsed_s > 2 * nominal_s else 0
        )
        calm_s = min(calm_s, max(bounds.max_step_s - self._done_s - elapsed_s, 0.0) + 1)
        if self._peak:
            calm_s = min(calm_s, self._peak.next_interval_s)
        if self._warming:
            calm_s = min(calm_s, self._warming.next_interval_s)
        if crossing is None:
            return calm_s
        if crossing.time_s is not None or crossing.before is None:
            return min(calm_s, crossing.calm_s())
        if not self._job.clock.virtual:
            return min(calm_s, crossing.calm_s())
        # In strides that shorten as the limit nears, and the last just over it.
        headroom_v = crossing.before[1] / self._series
        stride_v = headroom_v + 0.002 if headroom_v < 0.01 else min(0.92 * headroom_v, 0.03 * self._detail)
        change_v = stride_v * self._series * (1 if self._charging else -1)
        return max(self._job.shop.pace.moved_s(self._channel.name, change_v, calm_s), 0.01)
