"""Which curves show a test best, and their points."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from procedures.quantity import format_rate
from procedures.steps import DAY_S, HOUR_S
from station.report import words
from station.report.alike import Alike, counts
from station.report.model import Chart, Line, Panel
from station.report.words import CheckJson
from station.store.records import StepRecord, TestRecord
from station.store.samples import thin_samples

_NAMED = 6  # cells that a legend tells apart
_MOST_CURVES = 66
_MOST_DISCHARGES = 6
_ENDURANCE_READING = 11  # relied on by just those tests that end when a 50th cycle gives under 3 h


def charts(
    connection: Connection, alike: Alike, journals: Mapping[int, list[StepRecord]], rated_ah: float
) -> Iterator[Chart]:
    curves = _Curves(connection, alike, journals, rated_ah)
    panels = [curves.discharge(checks) for checks in alike.requirements()[:_MOST_DISCHARGES]]
    panels = [panel for panel in (curves.fade(), *panels) if panel.lines]
    spare = (panel for make in (curves.ageing, curves.voltage, curves.warmth) if (panel := make()).lines)
    while (not panels or len(panels) % 2) and (filler := next(spare, None)):
        panels.append(filler)
    return (Chart(panels[first : first + 2]) for first in range(0, len(panels), 2))


def _time_unit(longest_s: float) -> tuple[float, str]:
    units = ((5 * DAY_S, DAY_S, "days"), (2 * HOUR_S, HOUR_S, "h"), (120, 60.0, "min"))
    return next(((size, name) for least_s, size, name in units if longest_s >= least_s), (1.0, "s"))


@dataclass
class _Curves:
    connection: Connection
    alike: Alike
    journals: Mapping[int, list[StepRecord]]
    rated_ah: float

    def _curve(self, step: StepRecord, unit_s: float, label: str, failed: bool = False) -> Line:
        samples = thin_samples(self.connection, step.test_id, step.start_s, step.end_s, points=150)
        samples = samples[(samples["step"] == step.seq) & (samples["current_a"] != 0)]
        x, y = ((samples["time_s"] - step.start_s) / unit_s).tolist(), samples["voltage_v"].tolist()
        if x and step.end_v is not None:
            x, y = [*x, step.duration_s / unit_s], [*y, step.end_v]
        return Line(x, y, label, "failed" if failed else "line")

    def discharge(self, checks: Mapping[int, CheckJson]) -> Panel:
        """The discharge that gave each cell's result."""
        first = next(iter(checks.values()))
        found: list[tuple[TestRecord, StepRecord, bool]] = []
        for test in self.alike.tests if first["unit"] == "s" else ():
            check = checks.get(test.id)
            for step in reversed(self.journals[test.id]) if check else ():
                timed = check and abs(step.duration_s - check["value"]) < 1e-3
                if check and timed and step.kind == "discharge" and check["cycle"] in (None, step.cycle):
                    found.append((test, step, check["verdict"] == "fail"))
                    break
        found = sorted(found, key=lambda it: it[2])[-_MOST_CURVES:]
        unit_s, unit = _time_unit(max((step.duration_s for _, step, _ in found), default=0))
        lines = []
        for test, step, failed in found:
            fellows = [self.alike.label(other) for other, _, also in found if also == failed]
            named = len(found) <= _NAMED or (failed and len(fellows) <= 3)
            label = self.alike.label(test) if named else words.counted(len(fellows), "cell")
            lines.append(self._curve(step, unit_s, f"{label} (under the limit)" if failed else label, failed))
        limit = (first["minimum"] / unit_s, words.limit_text(first)) if first.get("minimum") else None
        lines = [line for line in lines if line.x]
        return Panel(words.capital(first["name"]), f"Time / {unit}", "Voltage / V", lines, x_limit=limit)

    def _measured(self, test: TestRecord) -> list[StepRecord]:
        steps = [step for step in self.journals[test.id] if step.measured and step.cycle and counts(step)]
        return steps if len(steps) > 12 or (len(steps) > 2 and not test.clause) else []

    def fade(self) -> Panel:
        """Capacity against cycle. Where the currents differ, the few full checks stand out from the rest."""
        panel = Panel("Capacity in each cycle", "Cycle", "Capacity / % of rated", [])
        for test in self.alike.tests[:_MOST_CURVES]:
            label = self.alike.label(test) if len(self.alike.tests) <= _NAMED else "all cells"
            steps = self._measured(test)
            blocks = _ENDURANCE_READING in test.readings
            for marked in (False, True):
                if some := [step for step in steps if marked == (not blocks or (step.cycle or 0) % 50 == 0)]:
                    x, y = (
                        [step.cycle or 0 for step in some],
                        [100 * s.capacity_ah / self.rated_ah for s in some],
                    )
                    panel.lines.append(Line(x, y, label, "marks" if marked else "dots"))
            if blocks:
                panel.title, panel.y_limit = "Capacity, each 50th cycle marked", (60.0, "3 h at 0.2 It")
            for check in (check for check in test.checks if check["unit"] == "cycles" and check["minimum"]):
                panel.x_limit = (check["minimum"], words.limit_text(check))
        return panel

    def ageing(self) -> Panel:
        """The first cell's discharge, early and late."""
        test = self.alike.tests[0]
        steps = self._measured(test)
        steps = [step for step in steps if (step.cycle or 0) % 50 == 0] or steps
        steps = [step for step in steps if step.current_a == steps[-1].current_a]
        if not steps:
            return Panel("", "", "", [])
        steps = [steps[index] for index in sorted({round(n * (len(steps) - 1) / 3) for n in range(4)})]
        unit_s, unit = _time_unit(max(step.duration_s for step in steps))
        lines = [line for step in steps if (line := self._curve(step, unit_s, f"cycle {step.cycle}")).x]
        rate = format_rate(abs(steps[0].current_a or 0) / self.rated_ah)
        return Panel(f"Discharge at {rate} of {test.cell}", f"Time / {unit}", "Voltage / V", lines)

    def voltage(self) -> Panel:
        return self._whole("voltage_v", "Voltage", "Voltage / V")

    def warmth(self) -> Panel:
        return self._whole("temperature_c", "Case temperature", "Temperature / °C")

    def _whole(self, column: str, name: str, y_label: str) -> Panel:
        """The whole test of a few cells, or of the first of many."""
        tests = [test for test in self.alike.tests if self.journals[test.id]]
        tests = tests if len(tests) <= _NAMED else tests[:1]
        traces = [(test, thin_samples(self.connection, test.id, points=600)) for test in tests]
        traces = [(test, it) for test, it in traces if np.isfinite(it[column]).sum() > 1]
        unit_s, unit = _time_unit(max((np.ptp(it["time_s"]) for _, it in traces), default=0))
        lines = [
            Line(
                ((it["time_s"] - it["time_s"][0]) / unit_s).tolist(),
                it[column].tolist(),
                self.alike.label(test),
            )
            for test, it in traces
        ]
        return Panel(f"{name} through the test", f"Time / {unit}", y_label, lines)
