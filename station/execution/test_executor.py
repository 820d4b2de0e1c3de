"""Carrying one test through its work on the bench, from wherever its journal ends."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import Connection

from procedures.quantity import format_duration
from procedures.steps import DAY_S
from station.evaluation.replay import ProcedureCursor, destroys_cell, replay, result_of, steps_of
from station.evaluation.verdict import answers_of, note_conclusions
from station.execution.ambient import GRACE_S
from station.execution.context import TestContext
from station.execution.cycle_runner import CycleRunner
from station.execution.preparation import Track
from station.execution.step_monitor import sensor_fault_in
from station.hardware.errors import (
    CycleVoided,
    InstrumentOffline,
    Interrupted,
    SensorFault,
    TestInvalid,
    Trip,
    WindowExceeded,
)
from station.hardware.safety_limits import COOLING_K, HOTTEST_C
from station.store.questions import get_questions
from station.store.records import INTERRUPTED, Question, StepRecord
from station.store.samples import sample_row
from station.store.steps import get_steps

_MOST_REPEATS = 5
_MOST_RELAPSES, _RELAPSE_S = 10, 30.0  # interruptions in a row, each this soon after going on


@dataclass(frozen=True)
class Interruption:
    """A time in which nobody watched a test."""

    cause: str
    since_s: float  # from the start of the run
    current_unknown: bool = False  # an output may have stayed on, and nobody can say for how long


class TestExecutor:
    def __init__(self, context: TestContext) -> None:
        self._context = context
        self._track = Track(context)
        self._gap: Interruption | None = None  # one that is yet to be recorded
        self._cut: StepRecord | None = None  # the step that was last broken off

    async def run(self, gap: Interruption | None = None) -> None:
        """Returns when only closing questions are left. If cancelled, it can be run again."""
        context, relapses, has_past = self._context, 0, gap is not None
        if gap and not (self._gap and self._gap.current_unknown):
            self._gap = gap
        while True:
            began_s = context.now_s()
            try:
                try:
                    if await self._go_on(has_past):
                        return
                finally:
                    has_past = True
                    await _despite_cancelling(asyncio.ensure_future(self._break_off()))
            except Interrupted as fault:
                relapses = relapses + 1 if context.now_s() - began_s < _RELAPSE_S else 0
                if relapses >= _MOST_RELAPSES:
                    raise Trip(f"Each time that the test went on, {fault}") from fault
                self._gap = self._gap or Interruption(str(fault), context.now_s())
                context.lease.step_away()
                context.holdup = str(fault)
                try:
                    await self._ride_out(fault)
                finally:
                    context.holdup = None

    async def _break_off(self) -> None:
        """Switch off, and leave the step that was running for a later look."""
        context, record = self._context, self._track.open
        self._cut, self._track.open, self._track.checked = record, None, None
        if channel := context.channel:
            context.services.live.pop(channel.name, None)
            with suppress(
                InstrumentOffline
            ):  # whoever goes on with this channel finds it unsafe, and tries again
                await channel.make_safe()
            context.services.busy.discard(channel.name)
        if record:
            record.ended_by = INTERRUPTED
            self._count_unseen_flow(record)
            context.writer.save_step(record)

    def _count_unseen_flow(self, record: StepRecord) -> None:
        """Current that flowed unseen counts as time, so that it is not given twice, but never as capacity."""
        context = self._context
        channel = context.services.hardware.channels.get(record.channel or "")
        if (
            channel
            and record.current_a
            and record.position is not None
            and channel.flowed_until_s is not None
        ):
            until_s = channel.flowed_until_s - context.run.started_unix_s
            record.duration_s = max(record.duration_s, until_s - record.start_s)
            channel.flowed_until_s = None

    async def _ride_out(self, fault: Interrupted) -> None:
        """Wait until the channel is safe and can be read. The more it has to lose, the longer it waits."""
        context, began_s = self._context, self._context.now_s()
        invested_s = began_s - (context.record.start_s or 0.0)
        if isinstance(fault, SensorFault):
            context.services.on_blind(context, str(fault))
        while True:
            try:
                return await self._probe()
            except (InstrumentOffline, SensorFault) as still:
                waited_s = context.now_s() - began_s
                if waited_s > max(30.0 if isinstance(still, SensorFault) else 7 * DAY_S, 0.1 * invested_s):
                    raise Trip(f"For {format_duration(waited_s)}, {still}") from still
                retry_s = still.retry_s if isinstance(still, InstrumentOffline) else 0.0
                await context.clock.sleep_until(
                    max(retry_s, context.clock.now() + min(0.25 + waited_s / 10, 10.0))
                )

    async def _probe(self) -> None:
        if channel := self._context.channel:
            await channel.make_safe(doubt=True)
            if blind := sensor_fault_in(await channel.read()):
                raise blind
            if self._cut and self._cut.kind == "resistance" and channel.wiring.resistance:
                await channel.measure_resistance_ohm(2.0 * self._context.cell.series)
            if chamber := self._context.services.hardware.chamber_of(channel):
                await chamber.sensor.refresh()
                if chamber.sensor.trouble:
                    raise InstrumentOffline(chamber.sensor.trouble, self._context.clock.now() + 10)

    async def _go_on(self, has_past: bool) -> bool:
        """False if it had to void a cycle, and so must start again from the journal."""
        context, track = self._context, self._track

        def load(connection: Connection) -> tuple[list[StepRecord], list[Question]]:
            return get_steps(connection, context.record.id), get_questions(
                connection, context.run.id, context.record.id
            )

        records, questions = await context.writer.call(load) if has_past else ([], [])
        track.seq, track.answers = len(records), answers_of(questions)
        track.conditions.resume(records[-1].end_s if records else 0.0)
        track.case_c = next((it.end_c for it in reversed(records) if it.end_c is not None), None)
        context.cooling_c = (track.case_c or (0.0 if context.is_new else HOTTEST_C)) + COOLING_K
        cursor, rows = replay(context.test, records, context.cell.series, track.answers)
        steps = steps_of(cursor.cycle, rows[-1].attempt) if cursor.cycle and rows else ()
        track.cell_destroyed = cursor.cell_destroyed or any(
            destroys_cell(steps[row.position or 0]) for row in rows
        )
        spoiled = await self._account_for(self._gap, records[-1]) if self._gap and records else None
        self._gap = before = None
        if cursor.last_cycle:
            done = [it for it in records if it.turn == cursor.turn - 1 and it.position is not None]
            before = CycleRunner(context, track, cursor.last_cycle, cursor.turn - 1, done)
        while cursor.cycle and not cursor.closing:
            attempt = CycleRunner(context, track, cursor.cycle, cursor.turn, rows)
            try:
                if spoiled and attempt.rows:
                    raise spoiled
                await attempt.run(before)
            except CycleVoided as fault:
                # Before a cycle's first step, the window that was broken is the last cycle's.
                is_earlier = isinstance(fault, WindowExceeded) and not attempt.rows
                self._void(before if before and is_earlier else attempt, str(fault))
                return False
            parts = attempt.parts[-len(cursor.cycle.steps) :]
            cursor.feed([result_of(it, context.cell.series, track.answers) for it in parts])
            before, rows, spoiled = attempt, [], None
            if len(cursor.conclusions) != len(context.record.checks) + len(context.record.notes):
                self._show(cursor)
        return True

    def _show(self, cursor: ProcedureCursor) -> None:
        """What is known so far, for whoever follows the test."""
        note_conclusions(self._context.record, cursor.conclusions, lambda check: None)
        self._context.writer.save_test(self._context.record)

    async def _account_for(self, gap: Interruption, last: StepRecord) -> CycleVoided | None:
        """Record an interruption. Returns what it did to the cycle, if that is already known."""
        context = self._context
        cut = last.ended_by in (None, INTERRUPTED)
        if context.channel:
            await context.channel.make_safe()
        if last.ended_by is None and (last.end_v is not None or last.end_c is not None):
            # Its last reading was committed as progress, and may not be among the samples.
            sample = (last.end_v, last.end_a, last.end_c, None)
            context.writer.add_sample(sample_row(last.test_id, last.seq, last.end_s, *sample))
        since_s = last.end_s if cut and last.question_id is None and last.kind != "operator" else gap.since_s
        if cut:
            last.ended_by = INTERRUPTED
            self._count_unseen_flow(last)
            context.writer.save_step(last)
        length_s = context.now_s() - since_s
        in_step = cut and last.position is not None and last.kind != "operator"
        where = f"in a {last.kind}" if in_step else "between steps"
        where += f" of cycle {last.cycle}" if last.cycle else ""
        context.deviation(
            f"Interrupted for {format_duration(length_s)} {where}, {format_duration(since_s)} into the run: "
            f"{gap.cause}.",
            kind="interruption",
        )
        if gap.current_unknown and in_step and last.current_a:
            return CycleVoided("It is not known for how long the current flowed")
        chamber = context.services.hardware.chamber_of(context.channel)
        if not chamber or not in_step or last.ambient_c is None:
            return None
        await chamber.sensor.refresh()
        ambient_c = chamber.sensor.value
        moved = chamber.changed_s - context.run.started_unix_s > since_s
        adrift = ambient_c is None or abs(ambient_c - last.ambient_c) > (5.0 if last.ambient_c == 20 else 2.0)
        taken = chamber.target_c not in (None, last.ambient_c)
        if taken or ((moved or adrift) and length_s > GRACE_S):
            return CycleVoided(f"{chamber.name} did not hold {last.ambient_c:g} °C through the interruption")
        return None

    def _void(self, attempt: CycleRunner, cause: str) -> None:
        cycle = attempt.cycle
        if cycle.redo is None:
            raise TestInvalid(f"{cause}, in a part of the test that cannot be repeated")
        if attempt.number >= _MOST_REPEATS:
            raise TestInvalid(f"{cause}, in a cycle that was already repeated {_MOST_REPEATS} times")
        for record in attempt.rows:
            record.void = True
            self._context.writer.save_step(record)
        which = f"cycle {cycle.number}" if cycle.number else "the cycle"
        self._context.deviation(f"{cause}, so {which} was void and repeated.", kind="repeat")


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
