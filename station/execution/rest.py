"""Steps with no current: rests, storage, the wait for a chamber, and watching a shorted string."""

import asyncio
from math import inf

from procedures.quantity import format_duration
from procedures.steps import HOUR_S, Short
from station.evaluation.cutoff import CONFIRMATIONS
from station.execution.ambient import in_band
from station.execution.step_monitor import StepMonitor
from station.hardware.chamber import Chamber
from station.hardware.channel import Channel, Sample
from station.hardware.errors import TestInvalid, Trip

_ARRIVAL_S = 4 * HOUR_S
_LEAST_RISE_K = 1.0  # under this, a fall of the case temperature is only noise


async def _look(monitor: StepMonitor, channel: Channel, *, wired: bool = True) -> Sample | None:
    """One sample, or None if it is in doubt."""
    sample = await monitor.read(channel)
    monitor.keep(sample, channel)
    fault = monitor.fault_in(sample, voltage_too=wired)
    if monitor.is_confirmed(fault):
        assert fault is not None
        raise fault
    if fault:
        return None
    monitor.progress(sample)
    return sample


def _max_interval_s(monitor: StepMonitor, detailed: bool) -> float:
    """A cell relaxes quickly, and then hardly moves."""
    return min(max(2 * monitor.record.duration_s, 120.0), 6 * HOUR_S) if detailed else 6 * HOUR_S


async def rest_until(monitor: StepMonitor, end_s: float, *, wired: bool, detailed: bool) -> None:
    context, channel = monitor.context, monitor.context.wired
    last_look_s = end_s - min(0.3, max(end_s - context.clock.now(), 0.0) / 2)
    monitor.due_s = context.clock.now()
    while True:
        if sample := await _look(monitor, channel, wired=wired):
            await monitor.observe(channel, sample.case_c)
        if monitor.due_s >= last_look_s and not monitor.suspicious:
            break
        monitor.plan_next(_max_interval_s(monitor, detailed), inf if monitor.suspicious else last_look_s)
    if sample:
        monitor.store(sample)
    await context.clock.sleep_until(end_s)


async def stand_on_shelf(monitor: StepMonitor, end_s: float) -> None:
    """Watch the air while the cell is away, which it may be from the moment that the operator is asked."""
    context = monitor.context
    if context.lease.channel:
        context.services.live.pop(context.lease.channel, None)
        context.services.busy.discard(context.lease.channel)
    trip = asyncio.create_task(context.lease.shelve(monitor.record.cell, end_s))
    try:
        while not trip.done():
            await monitor.observe(context.channel, None)
            sample = Sample(context.clock.now(), None, 0.0, None)
            monitor.keep(sample, None)
            monitor.progress(sample)
            monitor.due_s = sample.time_s
            monitor.plan_next(12 * HOUR_S)
            await asyncio.wait([trip], timeout=monitor.due_s - context.clock.now())
        trip.result()
    finally:
        trip.cancel()


async def await_chamber(monitor: StepMonitor, chamber: Chamber, *, wired: bool) -> None:
    channel, ambient = monitor.context.wired, monitor.step.ambient
    while True:
        await _look(monitor, channel, wired=wired)
        monitor.ambient_c = await monitor.conditions.ambient_c(channel)
        if monitor.ambient_c is not None and in_band(ambient, monitor.ambient_c):
            return
        if monitor.record.duration_s > _ARRIVAL_S:
            raise Trip(
                f"{chamber.name} did not reach {ambient.target_c:g} °C in {format_duration(_ARRIVAL_S)}"
                + (f", and stood at {monitor.ambient_c:.1f} °C" if monitor.ambient_c is not None else "")
                + (f" ({chamber.alarm})" if chamber.alarm else "")
            )
        monitor.plan_next(60.0)


async def watch_short(monitor: StepMonitor, step: Short, before_c: float | None) -> str:
    """`before_c` is the case's temperature before the operator closed the circuit."""
    channel, record = monitor.context.wired, monitor.record
    base_c, cooled = before_c, 0
    recent_c: list[float] = []
    record.rise_k = 0.0
    while record.duration_s < step.duration_s and cooled < CONFIRMATIONS:
        if (sample := await _look(monitor, channel, wired=False)) and sample.case_c is not None:
            await monitor.observe(channel, sample.case_c)
            if base_c is None or (not recent_c and sample.case_c < base_c):
                base_c = sample.case_c
            # The median of three, so that one wild sample is no peak.
            recent_c = [*recent_c[-2:], sample.case_c]
            rise_k = sorted(recent_c)[(len(recent_c) - 1) // 2] - base_c
            record.rise_k = max(record.rise_k, rise_k)
            has_cooled = record.rise_k >= _LEAST_RISE_K and rise_k <= (1 - step.fall) * record.rise_k
            cooled = cooled + 1 if has_cooled else 0
        monitor.plan_next(min(max(record.duration_s / 100, 1.0), step.duration_s - record.duration_s + 0.01))
    if record.rise_k < _LEAST_RISE_K:
        raise TestInvalid("The case did not warm, so the string was not shorted or the sensor is not on it")
    return "cooled" if cooled >= CONFIRMATIONS else "time"
