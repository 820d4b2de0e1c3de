"""Ten times the cells, and ten times the cycles."""

from benchmarks.common import dry_run, show
from tests.station.harness import plan_text

STEPS = 'name = "Cycles"\nsteps = ["Charge at 0.1 It for 1 h", "Discharge at 0.1 It for 50 min"]\nrepeat = {}'


def measure(folder):
    for count in (100, 1000):
        figures = dry_run(folder, plan_text('clause = "7.3.2"\nrate = 0.2', count=count), times=1)
        show(f"rated capacity of {count} cells on 32 channels", "{:.1f} s, {:.0f} MB".format(*figures))
    for cycles in (1000, 10_000):
        figures = dry_run(folder, plan_text(STEPS.format(cycles)), times=1)
        show(f"{cycles} cycles of one cell", "{:.1f} s, {:.0f} MB".format(*figures))
