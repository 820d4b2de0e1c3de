"""The step executor for a cycler that runs a charge or a discharge by itself. Its log is the measurement."""

from functools import partial
from math import inf

from drivers.cyclers import roles
from procedures.quantity import format_duration
from procedures.steps import HOUR_S, Charge, Discharge
from station.config.accuracy import current_error_a, setting_error_a
from station.evaluation.conditions import SETTLING_S
from station.evaluation.contact import ContactSigns
from station.evaluation.cutoff import BACKSTOP_V, Cutoff
from station.evaluation.errors import CycleVoided, TestInvalid
from station.evaluation.excursions import LONGEST_S
from station.execution.context import TestContext
from station.execution.step_executor import StepOrder
from station.hardware.channel_reader import Sample
from station.hardware.errors import ContactLost, Interrupted, SensorFault
from station.store.records import StepRecord

_ROW_S = 30.0  # between the rows of its log, where the voltage is steady
_UPLOAD_S = 600.0  # for the log of a step that has ended to reach the cycler's computer
_AT_LIMIT_V = 0.002


def is_with_cycler(context: TestContext, record: StepRecord | None) -> bool:
    """Whether a cycler was given this step, and the station has yet to read its log to the end."""
    handed = context.recorder.record.cycler
    return bool(handed and record and handed["seq"] == record.seq and record.channel == context.lease.channel)


async def run_on_cycler(order: StepOrder[Charge | Discharge]) -> str:
    """Hand the step over, or take it up again after a lost link or a restart."""
    step = _CyclerStep(order)
    try:
        ending = await step.run()
    except (CycleVoided, TestInvalid, SensorFault):
        step.disown()  # so that it is stopped
        raise
    step.disown()
    return ending


class _CyclerStep:
    def __init__(self, order: StepOrder[Charge | Discharge]) -> None:
        self._order, self._step, self._monitor = order, order.step, order.monitor
        self._context, self._record = order.monitor.context, order.monitor.record
        self._channel, self._test = self._context.wired, self._context.recorder.record
        assert self._channel.logging_cycler and self._record.current_a
        self._session, self._port = self._channel.logging_cycler
        self._set_a, self._series = self._record.current_a, self._context.cell.series
        step, bounds = order.step, order.monitor.bounds
        done_s = sum(part.duration_s for part in order.earlier)
        self._owed_s = max((step.duration_s or bounds.max_step_s) - done_s, 0.1)
        floor_v = None if isinstance(step, Charge) else bounds.min_v
        until_v = floor_v if step.until_v is None else step.until_v
        self._until_v = None if until_v is None else until_v * self._series
        self._rows: list[roles.LogRow] = []  # the last two

    def disown(self) -> None:
        self._test.cycler = None
        self._context.recorder.writer.save_test(self._test)

    async def run(self) -> str:
        context, record = self._context, self._record
        idle = None if is_with_cycler(context, record) else await self._start()
        assert self._test.cycler
        name = self._test.cycler["name"]
        self._channel.follow()
        if not await self._session.carry_out(self._port.finding(name)):
            self.disown()
            raise Interrupted("the cycler has no log of the step")
        if (gap_s := context.recorder.now_s() - record.end_s) > LONGEST_S and self._step.ambient.tolerance_c:
            context.recorder.deviation(
                f"Nothing measured the air or the case for {format_duration(gap_s)} of a step.",
                16,
            )
        # The whole log is read again, so that no row can be missed or counted twice.
        record.duration_s, record.unseen_s = 0.0, None
        contact = ContactSigns(self._step, self._series, idle.voltage_v if idle else None)
        status = await self._follow(name, contact)
        self._channel.let_run()
        record.unseen_s = 0.0
        ending = self._ending(status)
        await context.clock.sleep_until(context.clock.now() + self._channel.reader.conversion_s)
        after = await self._monitor.read_idle(wired=not context.history.is_flat)
        if record.measured and ending == "voltage":
            is_sudden = (
                len(self._rows) < 2
                or (self._rows[0].voltage_v or 0.0) - (self._until_v or 0.0) > BACKSTOP_V * self._series
            )
            sign = contact.sign(record.duration_s, after.voltage_v, was_sudden=is_sudden)
            context.history.note_contact(record, sign)
        return ending

    async def _start(self) -> Sample:
        context, record, bounds, series = self._context, self._record, self._monitor.bounds, self._series
        idle = await self._monitor.read_idle(wired=context.history.shows_wiring)
        self._monitor.store(idle)
        bench, wiring = context.services.hardware.bench, self._channel.wiring
        errors_a = (it(bench, wiring, self._set_a) for it in (current_error_a, setting_error_a))
        record.position, record.unseen_s, record.error_a = (
            self._order.position,
            None,
            sum(it or 0.0 for it in errors_a),
        )
        name = self._port.cycler.new_name()
        self._test.cycler = {"name": name, "seq": record.seq}
        context.recorder.writer.save_test(self._test)
        context.recorder.writer.save_step(record)
        await context.recorder.writer.commit()
        program = roles.Program(
            (roles.Step(self._set_a, self._owed_s, self._until_v),),
            min_v=-0.1,  # an open lead ends a discharge by its final voltage, and is found afterwards
            max_v=max(bounds.max_v * series, (self._until_v or 0.0) + 0.01),
            max_a=max(bounds.max_it * context.cell.rated_ah, abs(self._set_a)),
            record_s=max(self._next_s(0.0, None) - context.clock.now(), min(_ROW_S, self._owed_s / 3)),
            record_v=(0.005 if record.measured else 0.05) * series,
        )
        record.start_s = await self._channel.hand_over(program, name) - context.recorder.origin_s
        return idle

    def _next_s(self, elapsed_s: float, cutoff: Cutoff | None) -> float:
        """When to look again. Its live readings are renewed only every few seconds."""
        sampler, now_s = self._context.services.sampler, self._context.clock.now()
        most_s = 30.0 if self._monitor.ambient.in_doubt else max(self._owed_s - elapsed_s, 0.0)
        interval_s = sampler.current_interval_s(self._step, self._record, elapsed_s, cutoff, most_s)
        return max(sampler.next_s(now_s, now_s, interval_s), now_s + self._channel.reader.conversion_s / 2)

    async def _follow(self, name: str, contact: ContactSigns) -> roles.PortStatus:
        """Copy the log as it grows, and watch what the cycler does not: the air and the case."""
        context, monitor, clock = self._context, self._monitor, self._context.clock
        start_s, ended_s = context.recorder.origin_s + self._record.start_s, inf
        cutoff = None
        if self._until_v is not None:  # only to time the looks
            cutoff = Cutoff(self._until_v, self._series, start_s, rising=self._set_a > 0, forced=False)
        while True:
            sample = await self._channel.read(fresh=False, case_age_s=monitor.aged())
            status = self._port.cycler.latest[self._port.port]
            monitor.show(sample)
            fault = monitor.fault_in(sample._replace(voltage_v=None, current_a=0.0))
            if monitor.is_confirmed(fault) and fault:
                raise fault
            await monitor.observe(sample.case_c)
            if await self._copy_log(name, sample, contact):
                return status
            if not status.may_be_on:
                ended_s = min(ended_s, clock.now())
                # A test that is paused at the cycler's screen never completes its log.
                if status.state is roles.State.STOPPED or clock.now() - ended_s > _UPLOAD_S:
                    self.disown()
                    raise Interrupted(f"on the cycler, {status.cause}")
            elif cutoff and sample.voltage_v is not None:
                cutoff.add(sample.time_s, sample.voltage_v)
            is_plain = status.may_be_on and not fault
            await clock.sleep_until(self._next_s(clock.now() - start_s if is_plain else inf, cutoff))

    async def _copy_log(self, name: str, live: Sample, contact: ContactSigns) -> bool:
        """Store the rows that are new. Returns whether the log is complete."""
        record, recorder = self._record, self._context.recorder
        while True:
            position = self._rows[-1].position + 1 if self._rows else 1
            log = await self._session.call(partial(self._port.read_log, name, position))
            for row in log.rows:
                self._rows = [*self._rows[-1:], row]
                if row.voltage_v is None or row.current_a is None or row.capacity_ah is None:
                    raise CycleVoided("The cycler's log has a row with no reading")
                time_s = recorder.origin_s + record.start_s + row.step_s
                case_c = live.case_c if live.time_s - time_s < 2 * _ROW_S else None
                sample = self._channel.reader.corrected(Sample(time_s, row.voltage_v, row.current_a, None))
                self._monitor.store(sample._replace(case_c=case_c))
                self._monitor.progress(sample._replace(case_c=case_c))
                contact.add(row.step_s, row.voltage_v)
                record.capacity_ah = row.capacity_ah * abs(
                    sample.current_a / row.current_a if row.current_a else 1.0
                )
                if row.step_s > 10 * SETTLING_S:
                    record.mean_a = record.capacity_ah * HOUR_S / row.step_s
            if self._set_a > 0:
                self._context.history.note_charged(record.capacity_ah)
            if log.caught_up:
                return log.complete

    def _ending(self, status: roles.PortStatus) -> str:
        """How the step ended, from its log alone, as a later test may hold the channel by now."""
        last = self._rows[-1] if self._rows else None
        if last and last.voltage_v is not None and self._until_v is not None:
            short_v = (self._until_v - last.voltage_v) * (1 if self._set_a > 0 else -1)
            if short_v <= _AT_LIMIT_V and abs(last.current_a or 0.0) > 0.9 * abs(self._set_a):
                return "floor" if self._step.until_v is None else "voltage"
        if last and last.step_s >= self._owed_s - 0.1:
            self._monitor.check_totals(last.step_s + 1 if self._step.duration_s is None else 0.0, 0.0)
            return "time"
        self.disown()
        if status.state in (roles.State.TRIPPED, roles.State.FINISHED):
            raise ContactLost(f"The cycler ended the {self._step.kind} early: {status.cause}")
        raise Interrupted(f"on the cycler, {status.cause or 'the step was stopped'}")
