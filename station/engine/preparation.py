"""What a test does between its steps: seating the cell, checking its wiring, and asking the operator."""

from procedures.steps import HOUR_S, Ask, Field, Rest, Step
from station.engine.conditions import Conditions, in_band
from station.engine.job import Job
from station.engine.judge import question_for
from station.engine.mishaps import Declined, Trip
from station.engine.standing import await_chamber
from station.engine.watch import Watch
from station.store.records import Question, StepRecord

_HAZARD = Ask(
    "hazard",
    "This test can burst the cell, even after the current is off. Close the enclosure and keep clear of it.",
    (Field("confirmed", "Is the enclosure closed, and may the test start?", True),),
)


class Track:
    """What a test carries from one step to the next."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.conditions = Conditions(job)
        self.seq = 0
        self.open: StepRecord | None = None
        self.answers: dict[int, dict[str, bool | float | str]] = {}
        self.checked: tuple[str | None, str] | None = None  # the channel and cell last seen to be wired right
        self.case_c: float | None = None  # the last that the journal held, when the test went on from it
        self.spent = False  # the cell was reversed or shorted, so its voltage proves nothing

    def begin(self, record: StepRecord) -> StepRecord:
        record.seq, self.open = self.seq, record
        self.seq += 1
        self._job.journal.save_step(record)
        return record

    def end(self, record: StepRecord, ending: str) -> None:
        record.ended_by, self.open = ending, None
        self._job.journal.save_step(record)

    async def ask(self, key: str, ask: Ask) -> Question:
        job, desk = self._job, self._job.shop.desk
        question = question_for(job.record, key, ask, job.now_s())
        question.data = {"channel": job.host.channel, "cells": list(job.ids)}
        question = await desk.pose(question)
        job.holdup = f"it waits for the answer to question {question.id}"
        try:
            question = await desk.answer_to(question)
        finally:
            job.holdup = None
        self.answers[question.id] = question.answers[-1].values
        return question

    async def check_wiring(self, step: Step, record: StepRecord) -> None:
        """The `record` only names the cell: nothing is stored."""
        job = self._job
        job.shop.busy.add(job.wired.name)
        await job.wired.make_safe()
        await job.clock.sleep_until(job.shop.pace.turn_s(job.clock.now()))
        await job.shop.hardware.range_for(job.wired, 2.0 * job.cell.series)
        watch = Watch(job, self.conditions, Rest(1.0, ambient=step.ambient), record, 0.0)
        for tries_left in (2, 1, 0):
            try:
                await watch.read_idle(
                    job.wired, wired=not self.spent, new=job.is_new and not self.seq, quiet=True
                )
                break
            except Trip as trip:
                if not tries_left or not await job.host.seat_again(record.cell, str(trip)):
                    raise
        if job.test.hazardous and (self.checked is None or self.checked[0] != job.host.channel):
            question = await self.ask(f"hazard/{job.host.channel}", _HAZARD)
            if not question.answers[-1].values["confirmed"]:
                raise Declined(f"{question.answers[-1].who} did not confirm this hazardous test")
        self.checked = (job.host.channel, record.cell)

    async def reach_ambient(self, step: Step, wait: StepRecord | None) -> None:
        """Set the chamber going, if there is one. Given a record for it, wait until it is in its band."""
        job = self._job
        chamber = job.shop.hardware.chamber_of(job.wired)
        if chamber is None:
            return
        await chamber.go_to(step.ambient.target_c)
        ambient_c = await self.conditions.ambient_c(job.wired)
        if wait and (ambient_c is None or not in_band(step.ambient, ambient_c)):
            wait.text, wait.start_s = f"Wait for {chamber.name} to reach {wait.ambient_c:g} °C", job.now_s()
            watch = Watch(job, self.conditions, Rest(HOUR_S, ambient=step.ambient), self.begin(wait), 0.0)
            await await_chamber(watch, chamber, wired=not self.spent)
            self.end(wait, "ambient")
