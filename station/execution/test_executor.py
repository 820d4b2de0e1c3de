"""Runs one test on the bench, from wherever its record ends. It pauses, moves and repeats void cycles."""

import asyncio
from contextlib import suppress

from station.evaluation.errors import CycleVoided, TestInvalid, WindowExceeded
from station.evaluation.replay import destroys_cell, replay, result_of, steps_of
from station.evaluation.verdict import note_conclusions
from station.execution.ambient import AmbientMonitor
from station.execution.context import TestContext
from station.execution.cycle_runner import CycleRunner
from station.execution.interruption import (
    Interruption,
    count_unseen_flow,
    record_interruption,
    wait_for_bench,
)
from station.execution.preparation import Preparation
from station.hardware.errors import InstrumentOffline, Interrupted, SensorFault, Trip
from station.store.questions import get_questions
from station.store.records import StepRecord
from station.store.steps import get_steps

_MOST_REPEATS = 5
_MOST_RELAPSES, _RELAPSE_S = 10, 30.0  # interruptions in a row, each this soon after going on


class TestExecutor:
    """Drives a test's procedure. After a pause, a move or a fault, it replays the record and goes on."""

    def __init__(self, context: TestContext, interruption: Interruption | None, *, paused: bool) -> None:
        """A test that had begun before comes with the `interruption` that it has had."""
        self.context, self._interruption = context, interruption  # which is yet to be recorded
        self._has_record = interruption is not None
        self._unpaused = asyncio.Event()
        self._work: asyncio.Task[None] | None = None
        self._moves: list[str | None] = []  # where the operator wants the cell
        self._preparation: Preparation | None = None
        self._fault: Interrupted | None = None  # what the test is waiting out
        self._cut: StepRecord | None = None  # the step that was last broken off
        if not paused:
            self.resume()

    @property
    def waits_for(self) -> str | None:
        """Why the test stands still, if the reason is not the scheduler's."""
        if self._preparation and self._preparation.awaited:
            return f"it waits for the answer to question {self._preparation.awaited.id}"
        return str(self._fault) if self._fault and self._work else None

    async def run(self) -> None:
        """Return when only closing questions are left. However it ends, it first tries to switch off."""
        while True:
            while not self._unpaused.is_set():
                self.context.lease.step_away()
                await self._unpaused.wait()
            work = self._work = asyncio.create_task(self._carry_on())
            try:
                await asyncio.wait([work])
            finally:
                await self.switch_off()
                self._work = None
            if not work.cancelled():
                return work.result()

    async def pause(self, who: str) -> list[str]:
        """Switch off until `resume`. Returns why an output may still be on."""
        self._unpaused.clear()
        return await self._interrupt(f"{who} paused it")

    def resume(self) -> None:
        self._unpaused.set()

    async def move(self, to: str | None) -> list[str]:
        """Go on with the test on another channel. Returns why an output of this one may still be on."""
        self._moves.append(to)
        flowing = bool(self.context.channel and self.context.channel.may_be_flowing)
        return await self._interrupt("the cell was moved to another channel", current_unknown=flowing)

    async def switch_off(self) -> list[str]:
        """End the running step. Returns why an output may still be on."""
        channel = self.context.channel
        if self._work and not self._work.done():
            self._work.cancel()
            await _despite_cancelling(self._work)
        return channel.unconfirmed if channel else []

    async def _interrupt(self, cause: str, *, current_unknown: bool = False) -> list[str]:
        if (self._work or self._interruption) and not (
            self._interruption and self._interruption.current_unknown
        ):
            self._interruption = Interruption(cause, self.context.recorder.now_s(), current_unknown)
        return await self.switch_off()

    async def _carry_on(self) -> None:
        context, recorder, relapses = self.context, self.context.recorder, 0
        if self._moves:
            await context.lease.move_to(self._moves[-1])
            self._moves.clear()
        while True:
            began_s, self._fault = recorder.now_s(), None
            try:
                try:
                    if await self._run_from_record():
                        return
                finally:
                    await _despite_cancelling(breaking := asyncio.create_task(self._break_off()))
                    breaking.result()
            except Interrupted as fault:
                relapses = relapses + 1 if recorder.now_s() - began_s < _RELAPSE_S else 0
                if relapses >= _MOST_RELAPSES:
                    raise Trip(f"Each time that the test went on, {fault}") from fault
                self._interruption = self._interruption or Interruption(str(fault), recorder.now_s())
                self._fault = fault
                context.lease.step_away()
                if isinstance(fault, SensorFault):
                    title = f"{context.lease.channel} is off until it can be read"
                    recorder.log.alert(title, f"On it, {fault}.", recorder.record)
                await wait_for_bench(context, self._cut)

    async def _break_off(self) -> None:
        """Switch off, and mark the step that was running as interrupted."""
        context, self._preparation, self._has_record = self.context, None, True
        if context.channel:
            with suppress(
                InstrumentOffline
            ):  # whoever goes on with this channel finds it unsafe, and tries again
                await context.channel.make_safe()
            context.lease.set_testing(False)
        self._cut = context.recorder.break_off()
        if self._cut:
            count_unseen_flow(context, self._cut)

    async def _run_from_record(self) -> bool:
        """Returns False if it had to void a cycle, and so must start again from the record."""
        context, recorder, series = self.context, self.context.recorder, self.context.cell.series
        test = recorder.record
        if self._has_record:
            stored = await recorder.writer.call(
                lambda it: (get_steps(it, test.id), get_questions(it, test.run_id, test.id))
            )
            recorder.restore(*stored)
        records = list(recorder.steps)
        preparation = self._preparation = Preparation(
            context, AmbientMonitor(context, records[-1].end_s if records else 0.0)
        )
        cursor, rows = replay(context.test, records, series, recorder.answers)
        steps = steps_of(cursor.cycle, rows[-1].attempt) if cursor.cycle and rows else ()
        context.history.restore(
            records, cursor.cell_destroyed or any(destroys_cell(steps[it.position or 0]) for it in rows)
        )
        voided = (
            await record_interruption(context, self._interruption, records[-1])
            if self._interruption and records
            else None
        )
        self._interruption = before = None
        if cursor.last_cycle:
            done = [it for it in records if it.turn == cursor.turn - 1 and it.position is not None]
            before = CycleRunner(context, preparation, cursor.last_cycle, cursor.turn - 1, done)
        while cursor.cycle and not cursor.closing:
            attempt = CycleRunner(context, preparation, cursor.cycle, cursor.turn, rows)
            try:
                if voided and attempt.rows:
                    raise voided
                await attempt.run(before)
            except CycleVoided as fault:
                # Before a cycle's first step, the window that was broken is the last cycle's.
                is_earlier = isinstance(fault, WindowExceeded) and not attempt.rows
                self._void(before if before and is_earlier else attempt, str(fault))
                return False
            cursor.feed(
                [result_of(it, series, recorder.answers) for it in attempt.parts[-len(cursor.cycle.steps) :]]
            )
            before, rows, voided = attempt, [], None
            if len(cursor.conclusions) != len(test.checks) + len(test.notes):
                note_conclusions(test, cursor.conclusions, lambda check: None)  # for whoever follows the test
                recorder.writer.save_test(test)
        return True

    def _void(self, attempt: CycleRunner, cause: str) -> None:
        cycle, recorder = attempt.cycle, self.context.recorder
        if cycle.redo is None:
            raise TestInvalid(f"{cause}, in a part of the test that cannot be repeated")
        if attempt.number >= _MOST_REPEATS:
            raise TestInvalid(f"{cause}, in a cycle that was already repeated {_MOST_REPEATS} times")
        for record in attempt.rows:
            record.void = True
            recorder.writer.save_step(record)
        which = f"cycle {cycle.number}" if cycle.number else "the cycle"
        recorder.deviation(f"{cause}, so {which} was void and repeated.", kind="repeat")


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
