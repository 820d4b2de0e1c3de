"""Steps with no current: rests, storage, the wait for a chamber, and watching a shorted string."""

import asyncio
from math import inf

from procedures.quantity import format_duration
from procedures.steps import HOUR_S, Short
from station.engine.channel import Channel, Reading
from station.engine.climate import Chamber
from station.engine.conditions import in_band
from station.engine.mishaps import Invalid, Trip
from station.engine.watch import CONFIRMATIONS, Watch

_ARRIVAL_S = 4 * HOUR_S
_LEAST_RISE_K = 1.0  # under this, a fall of the case temperature is only noise


async def _look(watch: Watch, channel: Channel, *, wired: bool = True) -> Reading | None:
    """One sample, or None if it is in doubt."""
    reading = await watch.read(channel)
    watch.keep(reading, channel)
    mishap = watch.mishap_in(reading, voltage_too=wired)
    if watch.is_confirmed(mishap):
        assert mishap is not None
        raise mishap
    if mishap:
        return None
    watch.progress(reading)
    return reading


def _calm_s(watch: Watch, detailed: bool) -> float:
    """A cell relaxes quickly, and then hardly moves."""
    return min(max(2 * watch.record.duration_s, 120.0), 6 * HOUR_S) if detailed else 6 * HOUR_S


async def rest_until(watch: Watch, end_s: float, *, wired: bool, detailed: bool) -> None:
    job, channel = watch.job, watch.job.wired
    last_look_s = end_s - min(0.3, max(end_s - job.clock.now(), 0.0) / 2)
    watch.due_s = job.clock.now()
    while True:
        if reading := await _look(watch, channel, wired=wired):
            await watch.observe(channel, reading.case_c)
        if watch.due_s >= last_look_s and not watch.suspicious:
            break
        watch.plan_next(_calm_s(watch, detailed), inf if watch.suspicious else last_look_s)
    if reading:
        watch.store(reading)
    await job.clock.sleep_until(end_s)


async def stand_on_shelf(watch: Watch, end_s: float) -> None:
    """Watch the air while the cell is away, which it may be from the moment that the operator is asked."""
    job = watch.job
    if job.host.channel:
        job.shop.live.pop(job.host.channel, None)
        job.shop.busy.discard(job.host.channel)
    trip = asyncio.create_task(job.host.shelve(watch.record.cell, end_s))
    try:
        while not trip.done():
            await watch.observe(job.channel, None)
            reading = Reading(job.clock.now(), None, 0.0, None)
            watch.keep(reading, None)
            watch.progress(reading)
            watch.due_s = reading.time_s
            watch.plan_next(12 * HOUR_S)
            await asyncio.wait([trip], timeout=watch.due_s - job.clock.now())
        trip.result()
    finally:
        trip.cancel()


async def await_chamber(watch: Watch, chamber: Chamber, *, wired: bool) -> None:
    channel, ambient = watch.job.wired, watch.step.ambient
    while True:
        await _look(watch, channel, wired=wired)
        watch.ambient_c = await watch.conditions.ambient_c(channel)
        if watch.ambient_c is not None and in_band(ambient, watch.ambient_c):
            return
        if watch.record.duration_s > _ARRIVAL_S:
            raise Trip(
                f"{chamber.name} did not reach {ambient.target_c:g} °C in {format_duration(_ARRIVAL_S)}"
                + (f", and stood at {watch.ambient_c:.1f} °C" if watch.ambient_c is not None else "")
                + (f" ({chamber.alarm})" if chamber.alarm else "")
            )
        watch.plan_next(60.0)


async def watch_short(watch: Watch, step: Short, before_c: float | None) -> str:
    """`before_c` is the case's temperature before the operator closed the circuit."""
    channel, record = watch.job.wired, watch.record
    base_c, cooled = before_c, 0
    recent_c: list[float] = []
    record.rise_k = 0.0
    while record.duration_s < step.duration_s and cooled < CONFIRMATIONS:
        if (reading := await _look(watch, channel, wired=False)) and reading.case_c is not None:
            await watch.observe(channel, reading.case_c)
            if base_c is None or (not recent_c and reading.case_c < base_c):
                base_c = reading.case_c
            # The median of three, so that one wild sample is no peak.
            recent_c = [*recent_c[-2:], reading.case_c]
            rise_k = sorted(recent_c)[(len(recent_c) - 1) // 2] - base_c
            record.rise_k = max(record.rise_k, rise_k)
            has_cooled = record.rise_k >= _LEAST_RISE_K and rise_k <= (1 - step.fall) * record.rise_k
            cooled = cooled + 1 if has_cooled else 0
        watch.plan_next(min(max(record.duration_s / 100, 1.0), step.duration_s - record.duration_s + 0.01))
    if record.rise_k < _LEAST_RISE_K:
        raise Invalid("The case did not warm, so the string was not shorted or the sensor is not on it")
    return "cooled" if cooled >= CONFIRMATIONS else "time"
