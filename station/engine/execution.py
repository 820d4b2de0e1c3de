"""Carrying one test through its work on the bench, from wherever its journal ends."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from sqlalchemy import Connection

from procedures.quantity import format_duration
from procedures.steps import DAY_S, Cycle, Rest, Result
from station.engine.attempt import Attempt, Track
from station.engine.conditions import GRACE_S
from station.engine.job import Job
from station.engine.judge import answers_of, note_conclusions
from station.engine.mishaps import Blind, Interrupted, Invalid, Lost, Spoiled, Trip
from station.engine.script import Script, replay, result_of
from station.engine.watch import number
from station.engine.windows import latest_start_s
from station.store.questions import get_questions
from station.store.records import INTERRUPTED, Question, StepRecord
from station.store.samples import sample_row
from station.store.steps import get_steps

_MOST_REPEATS = 5


@dataclass(frozen=True)
class Gap:
    """A time in which nobody watched a test."""

    cause: str
    since_s: float  # from the start of the run
    current_unknown: bool = False  # an output may have stayed on, and nobody can say for how long


class Execution:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._track = Track(job)

    async def run(self, gap: Gap | None = None) -> None:
        """Returns when only closing questions are left. If cancelled, it can be run again."""
        job = self._job
        while True:
            try:
                try:
                    return await self._go_on(gap)
                finally:
                    await _despite_cancelling(asyncio.ensure_future(self._break_off()))
            except Interrupted as mishap:
                gap = Gap(str(mishap), job.now_s())
                job.host.step_away()
                job.holdup = str(mishap)
                try:
                    await self._ride_out(mishap)
                finally:
                    job.holdup = None

    async def _break_off(self) -> None:
        """Switch off, and leave the step that was running for a later look."""
        job, record = self._job, self._track.open
        self._track.open = self._track.checked = None
        if channel := job.channel:
            job.shop.live.pop(channel.name, None)
            with suppress(Lost):  # whoever goes on with this channel finds it unsafe, and tries again
                await channel.make_safe()
            job.shop.busy.discard(channel.name)
        if record:
            record.ended_by = INTERRUPTED
            self._count_unseen_flow(record)
            job.journal.save_step(record)

    def _count_unseen_flow(self, record: StepRecord) -> None:
        """Current that flowed unseen counts as time, so that it is not given twice, but never as capacity."""
        job = self._job
        channel = job.shop.hardware.channels.get(record.channel or "")
        if channel and record.current_a and channel.flowed_until_s is not None:
            until_s = channel.flowed_until_s - job.run.started_unix_s
            record.duration_s = max(record.duration_s, until_s - record.start_s)
            channel.flowed_until_s = None

    async def _ride_out(self, mishap: Interrupted) -> None:
        """Wait until the channel is safe and can be read. The more it has to lose, the longer it waits."""
        job, began_s = self._job, self._job.now_s()
        invested_s = began_s - (job.record.start_s or 0.0)
        if isinstance(mishap, Blind):
            job.shop.on_blind(job, str(mishap))
        while True:
            try:
                return await self._probe()
            except (Lost, Blind) as still:
                waited_s = job.now_s() - began_s
                if waited_s > max(30.0 if isinstance(still, Blind) else 7 * DAY_S, 0.1 * invested_s):
                    raise Trip(f"For {format_duration(waited_s)}, {still}") from still
                retry_s = still.retry_s if isinstance(still, Lost) else 0.0
                await job.clock.sleep_until(max(retry_s, job.clock.now() + min(0.25 + waited_s / 10, 10.0)))

    async def _probe(self) -> None:
        if channel := self._job.channel:
            await channel.make_safe(doubt=True)
            reading = await channel.read()
            if reading.voltage_v is not None and number(reading.voltage_v) is None:
                raise Blind("an instrument gives an overflow in place of a reading")
            if reading.case_c is not None and number(reading.case_c) is None:
                raise Blind("the case's thermocouple is open")
            if chamber := self._job.shop.hardware.chamber_of(channel):
                await chamber.sensor.refresh()
                if chamber.sensor.trouble:
                    raise Lost(chamber.sensor.trouble, self._job.clock.now() + 10)

    async def _go_on(self, gap: Gap | None) -> None:
        job, track = self._job, self._track

        def load(connection: Connection) -> tuple[list[StepRecord], list[Question]]:
            return get_steps(connection, job.record.id), get_questions(connection, job.run.id, job.record.id)

        records, questions = await job.journal.call(load) if gap else ([], [])
        track.seq, track.answers = len(records), answers_of(questions)
        track.conditions.break_off()
        script, rows = replay(job.test, records, job.cell.series, track.answers)
        track.spent = job.test.hazardous and any(
            record.kind == "short" or record.until_v == 0 for record in records
        )
        spoiled = await self._account_for(gap, records, rows) if gap and records else None
        last = records[-1] if records else None
        while script.cycle and not script.closing:
            results, last = await self._cycle(script, script.cycle, rows, last, spoiled)
            script.feed(results)
            rows, spoiled = [], None
            if len(script.conclusions) != len(job.record.checks) + len(job.record.notes):
                self._show(script)

    def _show(self, script: Script) -> None:
        """What is known so far, for whoever follows the test."""
        note_conclusions(self._job.record, script.conclusions, lambda check: None)
        self._job.journal.save_test(self._job.record)

    async def _account_for(
        self, gap: Gap, records: list[StepRecord], rows: list[StepRecord]
    ) -> Spoiled | None:
        """Record an interruption. Returns what it did to the cycle, if that is already known."""
        job, last = self._job, records[-1]
        cut = last.ended_by in (None, INTERRUPTED)
        if job.channel:
            await job.channel.make_safe()
        if last.ended_by is None and (last.end_v is not None or last.end_c is not None):
            # Its last reading was committed as progress, and may not be among the samples.
            reading = (last.end_v, last.end_a, last.end_c, None)
            job.journal.add_sample(sample_row(last.test_id, last.seq, last.end_s, *reading))
        since_s = last.end_s if cut and last.question_id is None and last.kind != "operator" else gap.since_s
        if cut:
            last.ended_by = INTERRUPTED
            self._count_unseen_flow(last)
            job.journal.save_step(last)
        length_s = job.now_s() - since_s
        where = f"in a {last.kind}" if cut and last.kind != "operator" else "between steps"
        where += f" of cycle {last.cycle}" if last.cycle else ""
        job.deviation(
            f"Interrupted for {format_duration(length_s)} {where}, {format_duration(since_s)} into the run: "
            f"{gap.cause}.",
            kind="interruption",
        )
        if gap.current_unknown and rows and cut and last.current_a:
            return Spoiled("It is not known for how long the current flowed")
        chamber = job.shop.hardware.chamber_of(job.channel)
        if not chamber or not rows or not cut or last.position is None or last.ambient_c is None:
            return None
        await chamber.sensor.refresh()
        ambient_c = chamber.sensor.value
        moved = chamber.changed_s - job.run.started_unix_s > since_s
        adrift = ambient_c is None or abs(ambient_c - last.ambient_c) > (5.0 if last.ambient_c == 20 else 2.0)
        taken = chamber.target_c not in (None, last.ambient_c)
        if taken or ((moved or adrift) and length_s > GRACE_S):
            return Spoiled(f"{chamber.name} did not hold {last.ambient_c:g} °C through the interruption")
        return None

    async def _cycle(
        self,
        script: Script,
        cycle: Cycle,
        rows: list[StepRecord],
        last: StepRecord | None,
        spoiled: Spoiled | None,
    ) -> tuple[list[Result], StepRecord]:
        job = self._job
        count = rows[-1].attempt if rows else 0
        if rows and rows[-1].void:
            count, rows, spoiled = count + 1, [], None
        deadline_s = inf
        if script.bare and isinstance(script.last_step, Rest) and last and not rows:
            deadline_s = latest_start_s(script.last_step, last, last, cycle.steps[0])
        while True:
            attempt = Attempt(job, self._track, cycle, script.turn, count, rows)
            try:
                if spoiled:
                    raise spoiled
                await attempt.run(deadline_s)
            except Spoiled as mishap:
                await self._break_off()
                self._void(attempt, cycle, str(mishap))
                count, rows, spoiled = count + 1, [], None
            else:
                parts = attempt.parts[-len(cycle.steps) :]
                return [result_of(it, job.cell.series, self._track.answers) for it in parts], parts[-1][-1]

    def _void(self, attempt: Attempt, cycle: Cycle, cause: str) -> None:
        if cycle.redo is None:
            raise Invalid(f"{cause}, in a part of the test that cannot be repeated")
        if attempt.number >= _MOST_REPEATS:
            raise Invalid(f"{cause}, in a cycle that was already repeated {_MOST_REPEATS} times")
        for record in (record for parts in attempt.parts for record in parts):
            record.void = True
            self._job.journal.save_step(record)
        which = f"cycle {cycle.number}" if cycle.number else "the cycle"
        self._job.deviation(f"{cause}, so {which} was void and repeated.", kind="repeat")


async def _despite_cancelling(task: "asyncio.Future[None]") -> None:
    """Let a task finish, and only then pass on a cancellation that came meanwhile."""
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    if cancelled:
        raise asyncio.CancelledError
    task.result()
