"""What happens between an interruption and going on: waiting for the bench, and recording the gap."""

from dataclasses import dataclass

from procedures.quantity import format_duration
from procedures.steps import DAY_S
from station.evaluation.errors import CycleVoided
from station.execution.ambient import GRACE_S
from station.execution.context import TestContext
from station.execution.step_monitor import sensor_fault_in
from station.hardware.errors import InstrumentOffline, SensorFault, Trip
from station.store.records import INTERRUPTED, StepRecord
from station.store.samples import sample_row


@dataclass(frozen=True)
class Interruption:
    """A time in which a test was not being run."""

    cause: str
    since_s: float  # from the start of the run
    current_unknown: bool = False  # an output may have stayed on, and nobody can say for how long


async def wait_for_bench(context: TestContext, cut: StepRecord | None) -> None:
    """Retry until the channel is off and can be read. The step that was `cut` may need a meter too.

    It retries for a tenth of the test's elapsed time at least, so a long test outlasts a long outage.
    """
    recorder, began_s = context.recorder, context.recorder.now_s()
    elapsed_s = began_s - (recorder.record.start_s or 0.0)
    while True:
        try:
            return await _probe(context, cut)
        except (InstrumentOffline, SensorFault) as still:
            waited_s = recorder.now_s() - began_s
            if waited_s > max(30.0 if isinstance(still, SensorFault) else 7 * DAY_S, 0.1 * elapsed_s):
                raise Trip(f"For {format_duration(waited_s)}, {still}") from still
            retry_s = still.retry_s if isinstance(still, InstrumentOffline) else 0.0
            await context.clock.sleep_until(
                max(retry_s, context.clock.now() + min(0.25 + waited_s / 10, 10.0))
            )


async def _probe(context: TestContext, cut: StepRecord | None) -> None:
    if channel := context.channel:
        await channel.make_safe(doubt=True)
        if fault := sensor_fault_in(await channel.read()):
            raise fault
        if cut and cut.kind == "resistance" and channel.wiring.resistance:
            await channel.measure_resistance_ohm(2.0 * context.cell.series)
        if chamber := context.services.hardware.chamber_of(channel):
            await chamber.sensor.refresh()
            if chamber.sensor.trouble:
                raise InstrumentOffline(chamber.sensor.trouble, context.clock.now() + 10)


def count_unseen_flow(context: TestContext, record: StepRecord) -> None:
    """Current that flowed unseen counts as time, so that it is not given twice, but never as capacity."""
    channel = context.services.hardware.channels.get(record.channel or "")
    if (
        channel
        and record.current_a
        and record.position is not None
        and (until_s := channel.take_flow_end_s())
    ):
        record.duration_s = max(record.duration_s, until_s - context.recorder.origin_s - record.start_s)
    context.services.writer.save_step(record)


async def record_interruption(
    context: TestContext, gap: Interruption, last: StepRecord
) -> CycleVoided | None:
    """Store an interruption as a deviation. Returns why it voids the cycle, if that is already known."""
    recorder, cut = context.recorder, last.ended_by in (None, INTERRUPTED)
    if context.channel:
        await context.channel.make_safe()
    if last.ended_by is None and (last.end_v is not None or last.end_c is not None):
        # Its last sample was committed as progress, and may not be among the stored samples.
        values = (last.end_v, last.end_a, last.end_c, None)
        recorder.writer.add_sample(sample_row(last.test_id, last.seq, last.end_s, *values))
    since_s = last.end_s if cut and last.question_id is None and last.kind != "operator" else gap.since_s
    if cut:
        last.ended_by = INTERRUPTED
        count_unseen_flow(context, last)
    length_s = recorder.now_s() - since_s
    in_step = cut and last.position is not None and last.kind != "operator"
    where = f"in a {last.kind}" if in_step else "between steps"
    where += f" of cycle {last.cycle}" if last.cycle else ""
    when = f"{format_duration(length_s)} {where}, {format_duration(since_s)} into the run"
    recorder.deviation(f"Interrupted for {when}: {gap.cause}.", kind="interruption")
    if gap.current_unknown and in_step and last.current_a:
        return CycleVoided("It is not known for how long the current flowed")
    chamber = context.services.hardware.chamber_of(context.channel)
    if not chamber or not in_step or last.ambient_c is None:
        return None
    await chamber.sensor.refresh()
    ambient_c = chamber.sensor.value
    moved = chamber.changed_s - recorder.origin_s > since_s
    adrift = ambient_c is None or abs(ambient_c - last.ambient_c) > (5.0 if last.ambient_c == 20 else 2.0)
    if chamber.target_c not in (None, last.ambient_c) or ((moved or adrift) and length_s > GRACE_S):
        return CycleVoided(f"{chamber.name} did not hold {last.ambient_c:g} °C through the interruption")
    return None
