"""What a test does before a step: check the wiring, ask the operator, and wait for the chamber."""

from procedures.quantity import format_duration
from procedures.steps import HOUR_S, Ask, Field, Rest, Step
from station.evaluation.verdict import question_for
from station.execution.ambient import AmbientMonitor, in_band
from station.execution.context import TestContext
from station.execution.step_monitor import StepMonitor
from station.hardware.errors import Trip
from station.store.records import Question, StepRecord

_ARRIVAL_S = 4 * HOUR_S
_HAZARD = Ask(
    "hazard",
    "This test can burst the cell, even after the current is off. Close the enclosure and keep clear of it.",
    (Field("confirmed", "Is the enclosure closed, and may the test start?", True),),
)


class Declined(Exception):
    """The operator would not let a hazardous test start."""


class Preparation:
    """Prepares a test's steps. A new one is made after each interruption, so the wiring is checked again."""

    def __init__(self, context: TestContext, ambient: AmbientMonitor) -> None:
        self.ambient, self._context = ambient, context
        self.checked: tuple[str | None, str] | None = None  # the channel and cell last seen to be wired right
        self.awaited: Question | None = None

    async def ask(self, key: str, ask: Ask) -> Question:
        context, recorder, prompts = self._context, self._context.recorder, self._context.services.prompts
        question = question_for(recorder.record.run_id, recorder.record, key, ask, recorder.now_s())
        question.data = {"channel": context.lease.channel, "cells": list(context.ids)}
        self.awaited = await prompts.pose(question)
        question, self.awaited = await prompts.answer_to(self.awaited), None
        recorder.add_answer(question)
        return question

    async def check_wiring(self, step: Step, record: StepRecord) -> None:
        """See from its voltage that the right cell is there. The `record` names it, and is not stored."""
        context, channel, history = self._context, self._context.wired, self._context.history
        for text in context.bench_deviations(channel.name):
            context.recorder.deviation(text, 16)
        context.lease.set_testing(True)
        await channel.make_safe()
        await context.clock.sleep_until(context.services.sampler.turn_s(context.clock.now()))
        await context.services.hardware.range_for(channel, 2.0 * context.cell.series)
        monitor = StepMonitor(context, self.ambient, Rest(1.0, ambient=step.ambient), record)
        for tries_left in (2, 1, 0):
            try:
                new = history.is_new and not context.recorder.steps
                await monitor.read_idle(wired=not history.destroyed, new=new, quiet=True)
                break
            except Trip as trip:
                if not tries_left or not await context.lease.ask_to_rewire(record.cell, str(trip)):
                    raise
        if context.test.hazardous and (self.checked is None or self.checked[0] != channel.name):
            answer = (await self.ask(f"hazard/{channel.name}", _HAZARD)).answers[-1]
            if not answer.values["confirmed"]:
                raise Declined(f"{answer.who} did not confirm this hazardous test")
        self.checked = (channel.name, record.cell)

    async def reach_ambient(self, step: Step, wait: StepRecord | None) -> None:
        """Set the chamber going, if there is one. Given a record for it, wait until it is in its band."""
        context, ambient = self._context, step.ambient
        chamber = context.services.hardware.chamber_of(context.wired)
        if chamber is None:
            return None
        await chamber.go_to(ambient.target_c)
        if in_band(ambient, await self.ambient.read_c()) or wait is None:
            return None
        wait.text, wait.start_s = (
            f"Wait for {chamber.name} to reach {ambient.target_c:g} °C",
            context.recorder.now_s(),
        )
        monitor = StepMonitor(
            context, self.ambient, Rest(HOUR_S, ambient=ambient), context.recorder.begin(wait)
        )
        while True:
            await monitor.read_resting(wired=not context.history.destroyed)
            await monitor.observe(None, judge=False)
            if in_band(ambient, monitor.ambient_c):
                return context.recorder.end(wait, "ambient")
            if wait.duration_s > _ARRIVAL_S:
                raise Trip(
                    f"{chamber.name} did not reach {ambient.target_c:g} °C in {format_duration(_ARRIVAL_S)}"
                    + (f", and stood at {monitor.ambient_c:.1f} °C" if monitor.ambient_c is not None else "")
                    + (f" ({chamber.alarm})" if chamber.alarm else "")
                )
            monitor.plan_next(60.0)
