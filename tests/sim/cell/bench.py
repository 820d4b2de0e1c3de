"""A perfect bench for one model cell. Currents are in It and voltages per cell."""

import csv
from dataclasses import dataclass

from sim.cell import Cell
from sim.spec import CellSpec, Trace

HOUR_S = 3600.0
DAY_S = 86400.0


@dataclass
class Bench:
    cell: Cell
    ambient_c: float = 20.0
    step_s: float = float("inf")
    sub_steps: int = 0

    def volts(self, rate_it=0.0):
        return self.cell.voltage_v(rate_it * self.cell.spec.rated_ah) / self.cell.spec.series

    def sub_step(self, rate_it, longest_s):
        self.sub_steps += 1
        amps = rate_it * self.cell.spec.rated_ah
        return self.cell.advance(amps, min(longest_s, self.step_s), self.ambient_c)

    def hold(self, rate_it, seconds):
        while seconds > 0:
            seconds -= self.sub_step(rate_it, seconds)
        return self

    def discharge(self, rate_it=0.2, until_v=1.0, longest_s=DAY_S):
        """The time to the interpolated crossing."""
        total_s, volts = 0.0, self.volts(-rate_it)
        while volts > until_v and total_s < longest_s:
            seconds = self.sub_step(-rate_it, longest_s - total_s)
            before_v, volts = volts, self.volts(-rate_it)
            total_s += seconds * ((before_v - until_v) / (before_v - volts) if volts < until_v else 1.0)
        return total_s

    def charged(self):
        self.discharge()
        return self.hold(0.1, 16 * HOUR_S).hold(0.0, HOUR_S)


def bench(ambient_c=20.0, step_s=float("inf"), **spec):
    return Bench(Cell(CellSpec(**spec), 1, ambient_c), ambient_c, step_s)


def recording(shared, name):
    with (shared / "traces" / f"{name}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return Trace(
        tuple(float(row["time_s"]) for row in rows),
        tuple(float(row["voltage_v"]) for row in rows),
        tuple(float(row["temp_c"]) if row["temp_c"] else None for row in rows),
    )
