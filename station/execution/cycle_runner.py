"""One attempt at a cycle: its steps in order, each in its ambient and within its window."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from procedures.describe import describe
from procedures.outline import expected_s
from procedures.quantity import format_duration
from procedures.steps import Ask, Charge, Cycle, Discharge, Field, MeasureAc, Rest, Short, Step, Store
from station.evaluation.interruptions import check_overrun, check_resumable
from station.evaluation.replay import destroys_cell, fingerprint, has_ended, steps_of
from station.evaluation.time_windows import due_s, is_shelved, latest_start_s, overdue_s
from station.execution.constant_current import ConstantCurrentStep
from station.execution.context import TestContext
from station.execution.preparation import Track
from station.execution.rest import rest_until, stand_on_shelf, watch_short
from station.execution.step_monitor import StepMonitor
from station.hardware.errors import CycleVoided, TestInvalid, WindowExceeded
from station.store.records import StepRecord

_READ_METER = Ask(
    "resistance",
    "Measure the cell's resistance at 1 kHz, with separate voltage contacts.",
    (Field("resistance", "AC resistance", 25.0, "mΩ"),),
)

_describe = lru_cache(maxsize=1024)(describe)


class CycleRunner:
    def __init__(
        self, context: TestContext, track: Track, cycle: Cycle, turn: int, rows: Sequence[StepRecord]
    ) -> None:
        """`rows` are what the journal holds of the last attempt: this goes on with it, unless it is void."""
        self._context, self._track, self.cycle, self._turn = context, track, cycle, turn
        self.number = rows[-1].attempt + rows[-1].void if rows else 0
        self.steps = steps_of(cycle, self.number)
        self.parts = [
            [row for row in rows if row.position == index and not row.void]
            for index in range(len(self.steps))
        ]
        self._cell_id = context.ids[cycle.member]
        # A dry run draws only the first cycles and each fiftieth in detail.
        self._detailed = cycle.number is None or cycle.number <= 5 or cycle.number % 50 == 0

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
                await self._step(index, step, parts, deadline_s)
            self._track.cell_destroyed |= destroys_cell(step)

    def deadline_s(self, index: int, step: Step) -> float:
        """By when a step must begin, if it follows the first `index` of these."""
        for earlier in reversed(range(index)):
            # Reading a meter does not end the cell's rest.
            if not isinstance(self.steps[earlier], MeasureAc):
                parts = self.parts[earlier]
                return latest_start_s(self.steps[earlier], parts[0], parts[-1], step)
        return inf

    async def _step(self, index: int, step: Step, parts: list[StepRecord], deadline_s: float) -> None:
        context, track, resumed = self._context, self._track, bool(parts)
        straight_on = isinstance(step, Discharge) and step.straight_on
        if straight_on and not (context.channel and context.channel.is_on):
            raise CycleVoided("The current was broken between two discharges that must follow straight on")
        if resumed:
            check_resumable(
                step, parts, context.now_s(), context.test.tolerances, self.cycle.redo is not None
            )
        if not (isinstance(step, Ask) or straight_on or (resumed and is_shelved(step))):
            await self._get_ready(index, step, resumed)
        if not resumed or (isinstance(step, MeasureAc) and context.wired.wiring.resistance):
            _check_window(context.now_s(), deadline_s)

        record = self._record(index, step, parts)
        left_s = expected_s(step, context.cell, context.run.today) - sum(part.duration_s for part in parts)
        monitor = StepMonitor(context, track.conditions, step, record, left_s)
        match step:
            case Charge() | Discharge():
                ending = await self._current(index, step, parts, monitor)
            case Rest() | Store():
                ending = await self._rest(step, monitor)
            case Short():
                before_c = context.last_sample.case_c if context.last_sample else track.case_c
                ending = await watch_short(monitor, step, before_c)
            case MeasureAc() if context.wired.wiring.resistance:
                record.ohm = await context.wired.measure_resistance_ohm(2.0 * context.cell.series)
                ending = "measured"
            case _:
                ask = step if isinstance(step, Ask) else _READ_METER
                question = await track.ask(f"{self._turn}/{self.number}/{index}", ask)
                record.question_id, ending = question.id, "answer"
                record.duration_s = max(question.answers[0].at_s - record.start_s, 0.0)
                if isinstance(step, MeasureAc):
                    _check_window(record.end_s, deadline_s, WindowExceeded if resumed else TestInvalid)
        track.conditions.judge_mean(step, record)
        track.end(record, ending)
        if monitor.live.sample:
            context.services.on_step(monitor.live)

    def _new_record(self, step: Step, kind: str, text: str = "") -> StepRecord:
        context = self._context
        return StepRecord(
            test_id=context.record.id,
            seq=self._track.seq,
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
            start_s=context.now_s(),
        )

    def _record(self, index: int, step: Step, parts: list[StepRecord]) -> StepRecord:
        if parts and not isinstance(step, Charge | Discharge):
            # A rest counts the time that really passed, so it is still the same one.
            record = self._track.open = parts[-1]
            record.ended_by = None
            self._context.writer.save_step(record)
            return record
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
        parts.append(record)
        return self._track.begin(record)

    def _same_ambient(self, index: int) -> bool:
        return index > 0 and self.steps[index - 1].ambient.target_c == self.steps[index].ambient.target_c

    async def _get_ready(self, index: int, step: Step, resumed: bool) -> None:
        """Have the right cell on a channel, leave to go on, and the ambient in its band."""
        context, track = self._context, self._track
        if not (isinstance(step, Short) and context.channel):  # nobody is sent to a string that is shorted
            await context.lease.seat(self._cell_id)
        if track.checked != (context.lease.channel, self._cell_id) and not isinstance(step, Short):
            await track.check_wiring(step, self._new_record(step, "wait"))
        before_s = context.clock.now()
        await context.lease.gate(self.steps, index, self._turn, begun=resumed)
        if context.wired.wiring.chamber:
            # A door opened in a rest, or as one step follows another, is left to the rule of ten minutes.
            settled = isinstance(step, Rest) if resumed else self._same_ambient(index)
            await track.reach_ambient(step, None if settled else self._new_record(step, "wait"))
        if context.clock.now() - before_s > 5:
            track.conditions.break_off()

    async def _current(
        self, index: int, step: Charge | Discharge, parts: list[StepRecord], monitor: StepMonitor
    ) -> str:
        context, track, earlier = self._context, self._track, parts[:-1]
        done_s = sum(part.duration_s for part in earlier)
        if step.duration_s is not None and done_s >= step.duration_s:
            monitor.record.position, monitor.record.start_s = index, earlier[-1].end_s
            return "time"
        if not context.wired.is_on:
            # The reading that ended the last step will do, if it was only just taken.
            last = context.last_sample
            if last is None or last.current_a or context.clock.now() - last.time_s > 1 or earlier:
                monitor.store(await monitor.read_idle(context.wired, wired=not track.cell_destroyed))
        following = self.steps[index + 1] if index + 1 < len(self.steps) else None
        follower = following if isinstance(following, Discharge) and following.straight_on else None
        ending = await ConstantCurrentStep(monitor, step, done_s, follower, self._detailed).run(index)
        check_overrun(step, parts, context.test.tolerances)
        return ending

    async def _rest(self, step: Rest | Store, monitor: StepMonitor) -> str:
        context, track, record = self._context, self._track, monitor.record
        start_s = context.run.started_unix_s + record.start_s
        end_s = monitor.live.expected_end_s = due_s(step, context.cell, start_s)
        if isinstance(step, Store) and end_s <= start_s:
            raise TestInvalid(f"The cell was {step.months} months old before its storage could begin")
        await context.writer.commit()
        if is_shelved(step):
            record.channel = None
            await stand_on_shelf(monitor, end_s)
            await track.check_wiring(step, record)
            await track.reach_ambient(step, None)
        await rest_until(monitor, end_s, wired=not track.cell_destroyed, detailed=self._detailed)
        record.duration_s = context.now_s() - record.start_s
        if isinstance(step, Rest) and step.longest_s:
            _check_window(record.end_s, record.start_s + step.longest_s)
        if (
            is_shelved(step)
            and (
                late_s := overdue_s(
                    step, context.cell, start_s, context.clock.now(), context.test.tolerances.time
                )
            )
            > 0
        ):
            context.deviation(f"The cell came back from storage {format_duration(late_s)} late.", 10)
        return "time"


def _check_window(at_s: float, deadline_s: float, fault: type[Exception] = WindowExceeded) -> None:
    if at_s > deadline_s + 0.5:  # durations count to the nearest second
        raise fault(f"A rest or a wait overran its window by {format_duration(at_s - deadline_s)}")
