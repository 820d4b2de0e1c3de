"""The step executors for a question to the operator, and for the AC resistance, by meter or by hand."""

from dataclasses import replace

from procedures.steps import Ask, MeasureAc
from station.evaluation.questions import READ_METER
from station.execution.step_executor import StepOrder


async def run_question(order: StepOrder[Ask | MeasureAc]) -> str:
    record = order.monitor.record
    assert isinstance(order.step, Ask)
    question = await order.preparation.ask(f"{record.turn}/{record.attempt}/{order.position}", order.step)
    record.question_id = question.id
    record.duration_s = max(question.answers[0].at_s - record.start_s, 0.0)
    return "answer"


async def run_ac_resistance(order: StepOrder[Ask | MeasureAc]) -> str:
    context = order.monitor.context
    if not context.wired.wiring.resistance:
        return await run_question(replace(order, step=READ_METER))
    order.monitor.record.ohm = await context.wired.measure_resistance_ohm(2.0 * context.cell.series)
    return "measured"
