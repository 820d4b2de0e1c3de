"""One attempt at a cycle: its steps in order, each in its ambient and within its window."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from procedures.describe import describe
from procedures.outline import expected_s
from procedures.quantity import format_duration
from procedures.steps import Ask, Charge, Cycle, Discharge, Field, MeasureAc, Rest, Short, Step, Store
from station.engine.current import CurrentStep
from station.engine.job import Job
from station.engine.mishaps import Invalid, Overran, Spoiled
from station.engine.preparation import Track
from station.engine.resuming import check_overrun, check_resumable
from station.engine.script import fingerprint, has_ended, spends, steps_of
from station.engine.standing import rest_until, stand_on_shelf, watch_short
from station.engine.watch import Watch
from station.engine.windows import due_s, is_shelved, latest_start_s, overdue_s
from station.store.records import StepRecord

_READ_METER = Ask(
    "resistance",
    "Measure the cell's resistance at 1 kHz, with separate voltage contacts.",
    (Field("resistance", "AC resistance", 25.0, "mΩ"),),
)

_describe = lru_cache(maxsize=1024)(describe)


class Attempt:
    def __init__(self, job: Job, track: Track, cycle: Cycle, turn: int, rows: Sequence[StepRecord]) -> None:
        """`rows` are what the journal holds of the last attempt: this goes on with it, unless it is void."""
        self._job, self._track, self.cycle, self._turn = job, track, cycle, turn
        self.number = rows[-1].attempt + rows[-1].void if rows else 0
        self.steps = steps_of(cycle, self.number)
        self.parts = [
            [row for row in rows if row.position == index and not row.void]
            for index in range(len(self.steps))
        ]
        self._cell_id = job.ids[cycle.member]
        # A dry run draws only the first cycles and each fiftieth in detail.
        self._detailed = cycle.number is None or cycle.number <= 5 or cycle.number % 50 == 0

    @property
    def rows(self) -> list[StepRecord]:
        return [row for parts in self.parts for row in parts if row.position is not None]

    async def run(self, before: "Attempt | None") -> None:
        """The cycle `before` may have ended in a window, which this one's first step must keep."""
        for index, (step, parts) in enumerate(zip(self.steps, self.parts, strict=True)):
            if not has_ended(parts):
                if index == 0 and before and not self.number:
                    deadline_s = before.deadline_s(len(before.steps), step)
                else:
                    deadline_s = self.deadline_s(index, step)
                await self._step(index, step, parts, deadline_s)
            self._track.spent |= spends(step)

    def deadline_s(self, index: int, step: Step) -> float:
        """By when a step must begin, if it follows the first `index` of these."""
        for earlier in reversed(range(index)):
            # Reading a meter does not end the cell's rest.
            if not isinstance(self.steps[earlier], MeasureAc):
                parts = self.parts[earlier]
                return latest_start_s(self.steps[earlier], parts[0], parts[-1], step)
        return inf

    async def _step(self, index: int, step: Step, parts: list[StepRecord], deadline_s: float) -> None:
        job, track, resumed = self._job, self._track, bool(parts)
        straight_on = isinstance(step, Discharge) and step.straight_on
        if straight_on and not (job.channel and job.channel.is_on):
            raise Spoiled("The current was broken between two discharges that must follow straight on")
        if resumed:
            check_resumable(step, parts, job.now_s(), job.test.tolerances, self.cycle.redo is not None)
        if not (isinstance(step, Ask) or straight_on or (resumed and is_shelved(step))):
            await self._get_ready(index, step, resumed)
        if not resumed or (isinstance(step, MeasureAc) and job.wired.wiring.resistance):
            _check_window(job.now_s(), deadline_s)

        record = self._record(index, step, parts)
        left_s = expected_s(step, job.cell, job.run.today) - sum(part.duration_s for part in parts)
        watch = Watch(job, track.conditions, step, record, left_s)
        match step:
            case Charge() | Discharge():
                ending = await self._current(index, step, parts, watch)
            case Rest() | Store():
                ending = await self._rest(step, watch)
            case Short():
                before_c = job.last_reading.case_c if job.last_reading else track.case_c
                ending = await watch_short(watch, step, before_c)
            case MeasureAc() if job.wired.wiring.resistance:
                record.ohm = await job.wired.measure_resistance_ohm(2.0 * job.cell.series)
                ending = "measured"
            case _:
                ask = step if isinstance(step, Ask) else _READ_METER
                question = await track.ask(f"{self._turn}/{self.number}/{index}", ask)
                record.question_id, ending = question.id, "answer"
                record.duration_s = max(question.answers[0].at_s - record.start_s, 0.0)
                if isinstance(step, MeasureAc):
                    _check_window(record.end_s, deadline_s, Overran if resumed else Invalid)
        track.conditions.judge_mean(step, record)
        track.end(record, ending)
        if watch.live.reading:
            job.shop.on_step(watch.live)

    def _new_record(self, step: Step, kind: str, text: str = "") -> StepRecord:
        job = self._job
        return StepRecord(
            test_id=job.record.id,
            seq=self._track.seq,
            turn=self._turn,
            attempt=self.number,
            position=None,
            asked=fingerprint(step),
            kind=kind,
            text=text,
            cycle=self.cycle.number,
            cell=self._cell_id,
            channel=job.host.channel,
            ambient_c=None if isinstance(step, Ask) else step.ambient.target_c,
            tolerance_c=None if isinstance(step, Ask) else step.ambient.tolerance_c,
            start_s=job.now_s(),
        )

    def _record(self, index: int, step: Step, parts: list[StepRecord]) -> StepRecord:
        if parts and not isinstance(step, Charge | Discharge):
            # A rest counts the time that really passed, so it is still the same one.
            record = self._track.open = parts[-1]
            record.ended_by = None
            self._job.journal.save_step(record)
            return record
        cell = self._job.cell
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
        job, track = self._job, self._track
        if not (isinstance(step, Short) and job.channel):  # nobody is sent to a string that is shorted
            await job.host.seat(self._cell_id)
        if track.checked != (job.host.channel, self._cell_id) and not isinstance(step, Short):
            await track.check_wiring(step, self._new_record(step, "wait"))
        before_s = job.clock.now()
        await job.host.gate(self.steps, index, self._turn, begun=resumed)
        if job.wired.wiring.chamber:
            # A door opened in a rest, or as one step follows another, is left to the rule of ten minutes.
            settled = isinstance(step, Rest) if resumed else self._same_ambient(index)
            await track.reach_ambient(step, None if settled else self._new_record(step, "wait"))
        if job.clock.now() - before_s > 5:
            track.conditions.break_off()

    async def _current(
        self, index: int, step: Charge | Discharge, parts: list[StepRecord], watch: Watch
    ) -> str:
        job, track, earlier = self._job, self._track, parts[:-1]
        done_s = sum(part.duration_s for part in earlier)
        if step.duration_s is not None and done_s >= step.duration_s:
            watch.record.position, watch.record.start_s = index, earlier[-1].end_s
            return "time"
        if not job.wired.is_on:
            # The reading that ended the last step will do, if it was only just taken.
            last = job.last_reading
            if last is None or last.current_a or job.clock.now() - last.time_s > 1 or earlier:
                watch.store(await watch.read_idle(job.wired, wired=not track.spent))
        following = self.steps[index + 1] if index + 1 < len(self.steps) else None
        follower = following if isinstance(following, Discharge) and following.straight_on else None
        ending = await CurrentStep(watch, step, done_s, follower, self._detailed).run(index)
        check_overrun(step, parts, job.test.tolerances)
        return ending

    async def _rest(self, step: Rest | Store, watch: Watch) -> str:
        job, track, record = self._job, self._track, watch.record
        start_s = job.run.started_unix_s + record.start_s
        end_s = watch.live.expected_end_s = due_s(step, job.cell, start_s)
        if isinstance(step, Store) and end_s <= start_s:
            raise Invalid(f"The cell was {step.months} months old before its storage could begin")
        await job.journal.commit()
        if is_shelved(step):
            record.channel = None
            await stand_on_shelf(watch, end_s)
            await track.check_wiring(step, record)
            await track.reach_ambient(step, None)
        await rest_until(watch, end_s, wired=not track.spent, detailed=self._detailed)
        record.duration_s = job.now_s() - record.start_s
        if isinstance(step, Rest) and step.longest_s:
            _check_window(record.end_s, record.start_s + step.longest_s)
        if (
            is_shelved(step)
            and (late_s := overdue_s(step, job.cell, start_s, job.clock.now(), job.test.tolerances.time)) > 0
        ):
            job.deviation(f"The cell came back from storage {format_duration(late_s)} late.", 10)
        return "time"


def _check_window(at_s: float, deadline_s: float, mishap: type[Exception] = Overran) -> None:
    if at_s > deadline_s + 0.5:  # durations count to the nearest second
        raise mishap(f"A rest or a wait overran its window by {format_duration(at_s - deadline_s)}")
