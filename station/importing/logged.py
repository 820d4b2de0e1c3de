"""Turns a log's steps into the station's records, as they were logged and with no procedure."""

from dataclasses import dataclass

from procedures.quantity import format_quantity
from procedures.steps import Check, Conclusion
from station.config.logs import Log, LogStep
from station.evaluation.verdict import note_conclusions
from station.store.records import StepRecord, TestRecord

_MOST_LISTED = 20  # discharges among the results; the steps and the charts have them all


@dataclass
class ImportedTest:
    """A test, with its share of a log. Until it is stored, its steps have the log's numbers and times."""

    record: TestRecord
    log: Log
    steps: list[StepRecord]


def logged_step(step: LogStep, cell: str) -> StepRecord:
    """The record of a step that no procedure asked for."""
    # Rounded to what was probably set, so that like steps of different cycles are shown together.
    current_a = 0.0 if step.kind == "rest" else float(f"{step.current_a:.3g}")
    at = f" at {format_quantity(abs(current_a), 'A')}" if current_a else ""
    return StepRecord(
        test_id=0,
        seq=step.index,
        turn=0,
        attempt=0,
        position=None,
        asked="",
        kind=step.kind,
        text=step.kind.capitalize() + at,
        cell=cell,
        channel="imported",
        current_a=current_a,
        mean_a=abs(step.current_a) if current_a else None,
        start_s=step.start_s,
        duration_s=step.duration_s,
        capacity_ah=0.0 if step.kind == "rest" else step.capacity_ah,
        ended_by="cycler",
        end_v=step.last_v,
        mean_ambient_c=step.mean_ambient_c,
        void=bool(step.void),
    )


def unjudged_test(log: Log, cell: str) -> ImportedTest:
    """The whole log as one test, which records its discharges."""
    record = TestRecord(run_id=0, key=f"0/{cell}", cell=cell, title="Imported log", verdict="recorded")
    steps = [logged_step(step, cell) for step in log.steps]
    numbered = len({step.cycle for step in log.steps}) > 1
    cycle, has_discharged = 1, False
    for step, logged in zip(steps, log.steps, strict=True):
        if step.kind == "charge" and has_discharged:
            cycle, has_discharged = cycle + 1, False
        has_discharged |= step.kind == "discharge"
        step.cycle = logged.cycle if numbered else cycle
        step.position, step.measured = step.seq, step.kind == "discharge"
    discharges = [step for step in steps if step.measured and not step.void]
    if len(discharges) > _MOST_LISTED:
        discharges = discharges[: _MOST_LISTED // 2] + discharges[-_MOST_LISTED // 2 :]
    checks: list[Conclusion] = [
        Check(
            f"discharge of step {step.seq + 1}",
            step.duration_s,
            capacity_ah=step.capacity_ah,
            cycle=step.cycle,
        )
        for step in discharges
    ]
    note_conclusions(record, checks, lambda check: None)
    record.notes = [warning.text for warning in log.warnings]
    return ImportedTest(record, log, steps)
