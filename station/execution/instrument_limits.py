"""The limits that an instrument enforces by itself: arming them, and telling whether the cell set one off."""

from dataclasses import replace

from drivers.roles import Setting
from procedures.cell import Cell
from procedures.steps import Charge, Discharge
from station.evaluation.cutoff import BACKSTOP_V, CONFIRMATIONS
from station.execution.step_monitor import RECHECK_S, StepMonitor
from station.hardware.errors import CurrentNotHeld
from station.hardware.safety_limits import Bounds


def setting_for(
    step: Charge | Discharge, cell: Cell, bounds: Bounds, owed_s: float, follower: Discharge | None
) -> Setting:
    if isinstance(step, Charge):
        limit_v = bounds.max_v + 0.05
        if step.until_v is not None:
            limit_v = min(limit_v, step.until_v + BACKSTOP_V)
    elif step.until_v is None:
        limit_v = bounds.min_v - BACKSTOP_V
    elif step.forced:
        limit_v = step.until_v - 2.0  # near zero the voltage plunges, and the next step goes on down
    else:
        limit_v = max(step.until_v - BACKSTOP_V, 0.0)
    then_it, then_s = (follower.rate_it, follower.duration_s or 0.0) if follower else (0.0, 0.0)
    return Setting(
        current_a=cell.amps(step.rate_it if isinstance(step, Charge) else -step.rate_it),
        limit_v=limit_v * cell.series,
        ceiling_v=max(2.0, bounds.max_v + 0.15) * cell.series,
        peak_a=cell.amps(max(step.rate_it, then_it)),
        longest_s=min(1.02 * owed_s + 30, bounds.max_step_s) + 60 + then_s,
        exact_s=owed_s if isinstance(step, Charge) and step.duration_s is not None else None,
    )


async def is_exhausted(
    monitor: StepMonitor, setting: Setting, until_v: float, within_s: float, lowest_v: float
) -> bool:
    """Whether a discharge that ended all of a sudden ends again when it is tried once more.

    A loose lead and an exhausted cell look alike under load, and a load says nothing of why it stopped.
    But only a cell reads normally at rest, at `lowest_v` or more, and then falls straight back to `until_v`.
    """
    context, channel = monitor.context, monitor.context.wired
    await channel.switch_off()
    idle = await monitor.read_idle()
    if idle.voltage_v is None or idle.voltage_v < lowest_v:
        return False
    await channel.prepare(replace(setting, limit_v=min(setting.limit_v, 0.0), longest_s=60.0))
    try:
        on_s, beyond = await channel.switch_on(), 0
    except CurrentNotHeld:
        return False
    while beyond < CONFIRMATIONS:
        await context.clock.sleep_until(context.clock.now() + RECHECK_S)
        sample = await channel.read(case_age_s=monitor.aged())
        monitor.keep(sample)
        beyond = beyond + 1 if sample.voltage_v is not None and sample.voltage_v <= until_v else 0
        if not beyond and sample.time_s > on_s + within_s:
            return False
    return True
