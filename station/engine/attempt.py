"""One attempt at a cycle: its steps in order, each in its ambient and within its window."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf

from procedures.describe import describe
from procedures.outline import expected_s
from procedures.quantity import format_duration
from procedures.steps import (
    HOUR_S,
    Ask,
    Charge,
    Cycle,
    Discharge,
    Field,
    MeasureAc,
    Rest,
    Short,
    Step,
    Store,
)
from station.engine.conditions import Conditions, in_band
from station.engine.current import CurrentStep
from station.engine.job import Job
from station.engine.judge import question_for
from station.engine.mishaps import Declined, Invalid, Spoiled, Trip
from station.engine.script import fingerprint, has_ended, steps_of
from station.engine.standing import await_chamber, rest_until, stand_on_shelf, watch_short
from station.engine.watch import Watch
from station.engine.windows import due_s, is_shelved, latest_start_s, overdue_s
from station.store.records import Question, StepRecord

_READ_METER = Ask(
    "resistance",
    "Measure the cell's resistance at 1 kHz, with separate voltage contacts.",
    (Field("resistance", "AC resistance", 25.0, "mΩ"),),
)
_HAZARD = Ask(
    "hazard",
    "This test can burst the cell, even after the current is off. Close the enclosure and keep clear of it.",
    (Field("confirmed", "Is the enclosure closed, and may the test start?", True),),
)

_describe = lru_cache(maxsize=1024)(describe)


class Track:
    """What a test carries from one step to the next."""

    def __init__(self, job: Job) -> None:
        self.conditions = Conditions(job)
        self.seq = 0
        self.open: StepRecord | None = None
        self.answers: dict[int, dict[str, bool | float | str]] = {}
        self.checked: tuple[str | None, str] | None = None  # the channel and cell last seen to be wired right
        self.spent = False  # the cell was reversed or shorted, so its voltage proves nothing


class Attempt:
    def __init__(
        self, job: Job, track: Track, cycle: Cycle, turn: int, number: int, rows: Sequence[StepRecord] = ()
    ) -> None:
        self._job, self._track, self._cycle, self._turn, self.number = job, track, cycle, turn, number
        self._cell_id = job.ids[cycle.member]
        self.steps = steps_of(cycle, number)
        self.parts = [[row for row in rows if row.position == index] for index in range(len(self.steps))]
        # A dry run draws only the first cycles and each fiftieth in detail.
        self._detailed = cycle.number is None or cycle.number <= 5 or cycle.number % 50 == 0

    async def run(self, deadline_s: float = inf) -> None:
        for index, (step, parts) in enumerate(zip(self.steps, self.parts, strict=True)):
            if has_ended(parts):
                continue
            if index and not parts:
                before = self.parts[index - 1]
                deadline_s = latest_start_s(self.steps[index - 1], before[0], before[-1], step)
            await self._step(index, step, parts, inf if parts else deadline_s)

    async def _step(self, index: int, step: Step, parts: list[StepRecord], deadline_s: float) -> None:
        job, track = self._job, self._track
        straight_on = isinstance(step, Discharge) and step.straight_on
        if straight_on and not (job.channel and job.channel.is_on):
            raise Spoiled("The current was broken between two discharges that must follow straight on")
        if parts and (parts[-1].measured or isinstance(step, Short)):
            raise Spoiled("A measurement was cut short")
        on_bench = not isinstance(step, Ask) and not (parts and is_shelved(step))
        if on_bench and not straight_on:
            await self._get_ready(index, step, parts)
        self._check_window(deadline_s, Spoiled)

        record = track.open = self._record(index, step, parts)
        job.journal.save_step(record)
        watch = Watch(job, track.conditions, step, record, self._expected_s(step, parts))
        match step:
            case Charge() | Discharge():
                ending = await self._current(index, step, parts, watch)
            case Rest() | Store():
                ending = await self._rest(step, watch)
            case Short():
                track.spent = True
                before_c = job.last_reading.case_c if job.last_reading else None
                ending = await watch_short(watch, step, before_c)
            case MeasureAc() if job.wired.wiring.resistance:
                record.ohm = await job.wired.measure_resistance_ohm(2.0 * job.cell.series)
                ending = "measured"
            case _:
                question = await self._ask(
                    f"{self._turn}/{self.number}/{index}", step if isinstance(step, Ask) else _READ_METER
                )
                record.question_id, ending = question.id, "answer"
                record.duration_s = max(question.answers[0].at_s - record.start_s, 0.0)
                if isinstance(step, MeasureAc):
                    self._check_window(self._window_before(index), Invalid)
        track.conditions.judge_mean(step, record)
        record.ended_by, track.open = ending, None
        job.journal.save_step(record)
        if watch.live.reading:
            job.shop.on_step(watch.live)

    def _window_before(self, index: int) -> float:
        before = self.parts[index - 1]
        return (
            latest_start_s(self.steps[index - 1], before[0], before[-1], self.steps[index]) if index else inf
        )

    def _check_window(self, deadline_s: float, mishap: type[Exception]) -> None:
        late_s = self._job.now_s() - deadline_s
        if late_s > 0:
            raise mishap(f"A rest overran its window by {format_duration(late_s)}")

    def _expected_s(self, step: Step, parts: list[StepRecord]) -> float:
        return expected_s(step, self._job.cell, self._job.run.today) - sum(part.duration_s for part in parts)

    def _new_record(self, step: Step, position: int | None, kind: str, text: str) -> StepRecord:
        job, track = self._job, self._track
        track.seq += 1
        return StepRecord(
            test_id=job.record.id,
            seq=track.seq - 1,
            turn=self._turn,
            attempt=self.number,
            position=position,
            asked=fingerprint(step),
            kind=kind,
            text=text,
            cycle=self._cycle.number,
            cell=self._cell_id,
            channel=job.host.channel,
            ambient_c=None if isinstance(step, Ask) else step.ambient.target_c,
            start_s=job.now_s(),
        )

    def _record(self, index: int, step: Step, parts: list[StepRecord]) -> StepRecord:
        if parts and not isinstance(step, Charge | Discharge):
            parts[
                -1
            ].ended_by = None  # a rest counts the time that really passed, so it is still the same one
            return parts[-1]
        cell = self._job.cell
        record = self._new_record(step, index, step.kind, _describe(step, cell))
        if isinstance(step, Charge | Discharge):
            record.current_a = cell.amps(step.rate_it if isinstance(step, Charge) else -step.rate_it)
            record.until_v = None if step.until_v is None else round(step.until_v * cell.series, 9)
            record.measured = isinstance(step, Discharge) and step.measured
        elif isinstance(step, Rest | Store):
            record.current_a = 0.0
            before = self.parts[index - 1] if index else None
            # The cell has rested since the current stopped, however long the station then took.
            if (
                before
                and not (isinstance(step, Rest) and step.soak)
                and self.steps[index - 1].ambient.target_c == step.ambient.target_c
            ):
                record.start_s = before[-1].end_s
        parts.append(record)
        return record

    async def _get_ready(self, index: int, step: Step, parts: list[StepRecord]) -> None:
        """Have the right cell on a channel, leave to go on, and the ambient in its band."""
        job, track = self._job, self._track
        await job.host.seat(self._cell_id)
        if track.checked != (job.host.channel, self._cell_id) and not isinstance(step, Short):
            await self._check_wiring(step)
        before_s = job.clock.now()
        await job.host.gate(self.steps, index, self._turn)
        chamber = job.shop.hardware.chamber_of(job.wired)
        if chamber:
            await chamber.go_to(step.ambient.target_c)
            ambient_c = await track.conditions.ambient_c(job.wired)
            # A door opened as one step follows another is left to the rule of ten minutes.
            settled = (
                index > 0 and not parts and self.steps[index - 1].ambient.target_c == step.ambient.target_c
            )
            if not settled and (ambient_c is None or not in_band(step.ambient, ambient_c)):
                text = f"Wait for {chamber.name} to reach {step.ambient.target_c:g} °C"
                wait = track.open = self._new_record(step, None, "wait", text)
                idle = Rest(HOUR_S, ambient=step.ambient)
                await await_chamber(
                    Watch(job, track.conditions, idle, wait, 0.0), chamber, wired=not track.spent
                )
                wait.ended_by, track.open = "ambient", None
                job.journal.save_step(wait)
        if job.clock.now() - before_s > 5:
            track.conditions.break_off()

    async def _check_wiring(self, step: Step) -> None:
        job, track = self._job, self._track
        job.shop.busy.add(job.wired.name)
        await job.wired.make_safe()
        await job.shop.hardware.range_for(job.wired, 2.0 * job.cell.series)
        scrap = self._new_record(step, None, "wait", "Check the wiring")
        track.seq -= 1
        watch = Watch(job, track.conditions, Rest(1.0, ambient=step.ambient), scrap, 0.0)
        for tries_left in (2, 1, 0):
            try:
                await watch.read_idle(
                    job.wired, wired=not track.spent, new=job.is_new and not track.seq, quiet=True
                )
                break
            except Trip as trip:
                if not tries_left or not await job.host.seat_again(self._cell_id, str(trip)):
                    raise
        if job.test.hazardous and (track.checked is None or track.checked[0] != job.host.channel):
            question = await self._ask(f"hazard/{job.host.channel}", _HAZARD)
            if not question.answers[-1].values["confirmed"]:
                raise Declined(f"{question.answers[-1].who} did not confirm this hazardous test")
        track.checked = (job.host.channel, self._cell_id)

    async def _ask(self, key: str, ask: Ask) -> Question:
        job, desk = self._job, self._job.shop.desk
        question = question_for(job.record, key, ask, job.now_s())
        question.data = {"channel": job.host.channel, "cells": list(job.ids)}
        question = await desk.pose(question)
        job.holdup = f"it waits for the answer to question {question.id}"
        try:
            question = await desk.answer_to(question)
        finally:
            job.holdup = None
        self._track.answers[question.id] = question.answers[-1].values
        return question

    async def _current(
        self, index: int, step: Charge | Discharge, parts: list[StepRecord], watch: Watch
    ) -> str:
        job, earlier = self._job, parts[:-1]
        done_s = sum(part.duration_s for part in earlier)
        if earlier and step.duration_s is not None and done_s >= step.duration_s:
            if done_s > step.duration_s + max(30.0, job.test.tolerances.time * step.duration_s):
                raise Spoiled(f"The current ran on for {format_duration(done_s - step.duration_s)} too long")
            return "time"
        if not job.wired.is_on:
            # The reading that ended the last step will do, if it was only just taken.
            last = job.last_reading
            if last is None or last.current_a or job.clock.now() - last.time_s > 1 or earlier:
                watch.store(await watch.read_idle(job.wired, wired=not self._track.spent))
        self._track.spent |= isinstance(step, Discharge) and step.forced
        following = self.steps[index + 1] if index + 1 < len(self.steps) else None
        follower = following if isinstance(following, Discharge) and following.straight_on else None
        done_ah = sum(part.capacity_ah for part in earlier)
        return await CurrentStep(watch, step, done_s, done_ah, follower, self._detailed).run()

    async def _rest(self, step: Rest | Store, watch: Watch) -> str:
        job, record = self._job, watch.record
        await job.journal.commit()
        start_s = job.run.started_unix_s + record.start_s
        end_s = watch.live.expected_end_s = due_s(step, job.cell, start_s)
        if is_shelved(step):
            record.channel = None
            await stand_on_shelf(watch, end_s)
            await self._check_wiring(step)
            if chamber := job.shop.hardware.chamber_of(job.wired):
                await chamber.go_to(step.ambient.target_c)
        await rest_until(watch, end_s, wired=not self._track.spent, detailed=self._detailed)
        record.duration_s = job.now_s() - record.start_s
        if isinstance(step, Rest):
            self._check_window(latest_start_s(step, record, record, step), Spoiled)
        if (
            is_shelved(step)
            and (late_s := overdue_s(step, job.cell, start_s, job.clock.now(), job.test.tolerances.time)) > 0
        ):
            job.deviation(f"The cell came back from storage {format_duration(late_s)} late.", 10)
        return "time"
