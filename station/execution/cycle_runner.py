"""Runs one attempt at a cycle: its steps in order, each in its ambient and within its time window."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from procedures.describe import describe
from procedures.outline import expected_s
from procedures.steps import Ask, Charge, Cycle, Discharge, MeasureAc, Rest, Short, Step, Store
from station.evaluation.errors import CycleVoided, TestInvalid, WindowExceeded
from station.evaluation.interruptions import check_resumable
from station.evaluation.replay import destroys_cell, fingerprint, has_ended, steps_of
from station.evaluation.time_windows import check_window, is_shelved, latest_start_s
from station.execution.constant_current import run_constant_current
from station.execution.context import TestContext
from station.execution.operator_steps import run_ac_resistance, run_question
from station.execution.preparation import Preparation
from station.execution.rest import run_rest
from station.execution.short_circuit import run_short_circuit
from station.execution.step_executor import StepExecutor, StepOrder
from station.execution.step_monitor import StepMonitor
from station.store.records import StepRecord

_EXECUTORS: dict[str, StepExecutor] = {
    Charge.kind: run_constant_current,
    Discharge.kind: run_constant_current,
    Rest.kind: run_rest,
    Short.kind: run_short_circuit,
    MeasureAc.kind: run_ac_resistance,
    Ask.kind: run_question,
}
_describe = lru_cache(maxsize=1024)(describe)


class CycleRunner:
    """Gives each step of a cycle to its executor, and keeps the steps' records."""

    def __init__(
        self,
        context: TestContext,
        preparation: Preparation,
        cycle: Cycle,
        turn: int,
        rows: Sequence[StepRecord],
    ) -> None:
        """`rows` are what is stored of the last attempt: this goes on with it, unless it is void."""
        self._context, self._preparation, self.cycle, self._turn = context, preparation, cycle, turn
        self.number = rows[-1].attempt + rows[-1].void if rows else 0
        self.steps = steps_of(cycle, self.number)
        self.parts = [
            [it for it in rows if it.position == index and not it.void] for index in range(len(self.steps))
        ]
        self._cell_id = context.ids[cycle.member]

    @property
    def rows(self) -> list[StepRecord]:
        return [row for parts in self.parts for row in parts if row.position is not None]

    async def run(self, before: "CycleRunner | None") -> None:
        """The cycle `before` may have ended in a window, which this one's first step must keep."""
        for index, (step, parts) in enumerate(zip(self.steps, self.parts, strict=True)):
            if not has_ended(parts):
                if index == 0 and before and not self.number:
                    deadline_s = before.deadline_s(len(before.steps), step)
                else:
                    deadline_s = self.deadline_s(index, step)
                await self._run_step(index, step, parts, deadline_s)
            if destroys_cell(step):
                self._context.history.note_destroyed()

    def deadline_s(self, index: int, step: Step) -> float:
        """By when a step must begin, if it follows the first `index` of these."""
        for earlier in reversed(range(index)):
            # Reading a meter does not end the cell's rest.
            if not isinstance(self.steps[earlier], MeasureAc):
                parts = self.parts[earlier]
                return latest_start_s(self.steps[earlier], parts[0], parts[-1], step)
        return inf

    async def _run_step(self, index: int, step: Step, parts: list[StepRecord], deadline_s: float) -> None:
        context, recorder, ambient = self._context, self._context.recorder, self._preparation.ambient
        resumed, straight_on = bool(parts), isinstance(step, Discharge) and step.straight_on
        if straight_on and not (context.channel and context.channel.is_on):
            raise CycleVoided("The current was broken between two discharges that must follow straight on")
        if resumed:
            check_resumable(
                step, parts, recorder.now_s(), context.test.tolerances, self.cycle.redo is not None
            )
        if not (isinstance(step, Ask) or straight_on or (resumed and is_shelved(step))):
            await self._prepare(index, step, resumed)
        if not resumed or (isinstance(step, MeasureAc) and context.wired.wiring.resistance):
            check_window(recorder.now_s(), deadline_s)

        # A rest counts the time that really passed, so after an interruption it is still the same record.
        if not resumed or isinstance(step, Charge | Discharge):
            parts.append(self._record_for(index, step))
        record = recorder.begin(parts[-1])
        left_s = expected_s(step, context.cell, recorder.log.run.today) - sum(it.duration_s for it in parts)
        monitor = StepMonitor(context, ambient, step, record, left_s)
        order = StepOrder(step, index, self.steps[index + 1 :], parts[:-1], monitor, self._preparation)
        ending = await _EXECUTORS[step.kind](order)
        if isinstance(step, MeasureAc) and ending == "answer":
            check_window(record.end_s, deadline_s, WindowExceeded if resumed else TestInvalid)
        ambient.judge_mean(step, record)
        recorder.end(record, ending)

    def _new_record(self, step: Step, kind: str, text: str = "") -> StepRecord:
        context = self._context
        return StepRecord(
            test_id=context.recorder.record.id,
            seq=len(context.recorder.steps),
            turn=self._turn,
            attempt=self.number,
            position=None,
            asked=fingerprint(step),
            kind=kind,
            text=text,
            cycle=self.cycle.number,
            cell=self._cell_id,
            channel=context.lease.channel,
            ambient_c=None if isinstance(step, Ask) else step.ambient.target_c,
            tolerance_c=None if isinstance(step, Ask) else step.ambient.tolerance_c,
            start_s=context.recorder.now_s(),
        )

    def _record_for(self, index: int, step: Step) -> StepRecord:
        cell = self._context.cell
        record = self._new_record(step, step.kind, _describe(step, cell))
        if isinstance(step, Charge | Discharge):
            record.current_a = cell.amps(step.rate_it if isinstance(step, Charge) else -step.rate_it)
            record.until_v = None if step.until_v is None else round(step.until_v * cell.series, 9)
            record.measured = isinstance(step, Discharge) and step.measured
        else:
            record.position = index  # a current takes its place as it is switched on
        if isinstance(step, Rest | Store):
            record.current_a = 0.0
            # The cell has rested since the current stopped, however long the station then took.
            if self._same_ambient(index) and not (isinstance(step, Rest) and step.soak):
                record.start_s = self.parts[index - 1][-1].end_s
        return record

    def _same_ambient(self, index: int) -> bool:
        return index > 0 and self.steps[index - 1].ambient.target_c == self.steps[index].ambient.target_c

    async def _prepare(self, index: int, step: Step, resumed: bool) -> None:
        """Wait until the right cell is on a channel, the scheduler agrees, and the ambient is in its band."""
        context, preparation = self._context, self._preparation
        if not (isinstance(step, Short) and context.channel):  # nobody is sent to a string that is shorted
            await context.lease.place(self._cell_id)
            context.recorder.start_test()
        if preparation.checked != (context.lease.channel, self._cell_id) and not isinstance(step, Short):
            await preparation.check_wiring(step, self._new_record(step, "wait"))
        before_s = context.clock.now()
        await context.lease.wait_for_turn(self.steps, index, self._turn, begun=resumed)
        if context.wired.wiring.chamber:
            # A door opened in a rest, or as one step follows another, is an excursion and not a wait.
            settled = isinstance(step, Rest) if resumed else self._same_ambient(index)
            await preparation.reach_ambient(step, None if settled else self._new_record(step, "wait"))
        if context.clock.now() - before_s > 5:
            preparation.ambient.break_off()
