"""What a test does between its steps: seating the cell, checking its wiring, and asking the operator."""

from procedures.steps import HOUR_S, Ask, Field, Rest, Step
from station.evaluation.verdict import question_for
from station.execution.ambient import Conditions, in_band
from station.execution.context import TestContext
from station.execution.rest import await_chamber
from station.execution.step_monitor import StepMonitor
from station.hardware.errors import Declined, Trip
from station.store.records import Question, StepRecord

_HAZARD = Ask(
    "hazard",
    "This test can burst the cell, even after the current is off. Close the enclosure and keep clear of it.",
    (Field("confirmed", "Is the enclosure closed, and may the test start?", True),),
)


class Track:
    """What a test carries from one step to the next."""

    def __init__(self, context: TestContext) -> None:
        self._context = context
        self.conditions = Conditions(context)
        self.seq = 0
        self.open: StepRecord | None = None
        self.answers: dict[int, dict[str, bool | float | str]] = {}
        self.checked: tuple[str | None, str] | None = None  # the channel and cell last seen to be wired right
        self.case_c: float | None = None  # the last that the journal held, when the test went on from it
        self.cell_destroyed = False  # the cell was reversed or shorted, so its voltage proves nothing

    def begin(self, record: StepRecord) -> StepRecord:
        record.seq, self.open = self.seq, record
        self.seq += 1
        self._context.writer.save_step(record)
        return record

    def end(self, record: StepRecord, ending: str) -> None:
        record.ended_by, self.open = ending, None
        self._context.writer.save_step(record)

    async def ask(self, key: str, ask: Ask) -> Question:
        context, prompts = self._context, self._context.services.prompts
        question = question_for(context.record, key, ask, context.now_s())
        question.data = {"channel": context.lease.channel, "cells": list(context.ids)}
        question = await prompts.pose(question)
        context.holdup = f"it waits for the answer to question {question.id}"
        try:
            question = await prompts.answer_to(question)
        finally:
            context.holdup = None
        self.answers[question.id] = question.answers[-1].values
        return question

    async def check_wiring(self, step: Step, record: StepRecord) -> None:
        """The `record` only names the cell: nothing is stored."""
        context = self._context
        context.services.busy.add(context.wired.name)
        await context.wired.make_safe()
        await context.clock.sleep_until(context.services.sampler.turn_s(context.clock.now()))
        await context.services.hardware.range_for(context.wired, 2.0 * context.cell.series)
        monitor = StepMonitor(context, self.conditions, Rest(1.0, ambient=step.ambient), record, 0.0)
        for tries_left in (2, 1, 0):
            try:
                await monitor.read_idle(
                    context.wired,
                    wired=not self.cell_destroyed,
                    new=context.is_new and not self.seq,
                    quiet=True,
                )
                break
            except Trip as trip:
                if not tries_left or not await context.lease.seat_again(record.cell, str(trip)):
                    raise
        if context.test.hazardous and (self.checked is None or self.checked[0] != context.lease.channel):
            question = await self.ask(f"hazard/{context.lease.channel}", _HAZARD)
            if not question.answers[-1].values["confirmed"]:
                raise Declined(f"{question.answers[-1].who} did not confirm this hazardous test")
        self.checked = (context.lease.channel, record.cell)

    async def reach_ambient(self, step: Step, wait: StepRecord | None) -> None:
        """Set the chamber going, if there is one. Given a record for it, wait until it is in its band."""
        context = self._context
        chamber = context.services.hardware.chamber_of(context.wired)
        if chamber is None:
            return
        await chamber.go_to(step.ambient.target_c)
        ambient_c = await self.conditions.ambient_c(context.wired)
        if wait and (ambient_c is None or not in_band(step.ambient, ambient_c)):
            wait.text, wait.start_s = (
                f"Wait for {chamber.name} to reach {wait.ambient_c:g} °C",
                context.now_s(),
            )
            monitor = StepMonitor(
                context, self.conditions, Rest(HOUR_S, ambient=step.ambient), self.begin(wait), 0.0
            )
            await await_chamber(monitor, chamber, wired=not self.cell_destroyed)
            self.end(wait, "ambient")
