"""Dry runs and reports, each as a whole process."""

from statistics import median

from benchmarks.common import dry_run, once, show
from station.config.examples import examples_dir
from tests.station.harness import example, plan_text

ENDURANCE = 'clause = "7.5.1"\nstop = "requirement"'


def measure(folder):
    show("station --help", f"{median(once(folder, '--help')[0] for _ in range(9)):.2f} s")
    show("station demo, with its report", f"{median(once(folder, 'demo')[0] for _ in range(5)):.2f} s")
    plans = {
        "one cell's rated capacity": plan_text('clause = "7.3.2"\nrate = 0.2'),
        "500 cycles of an HRM 15/51": plan_text(ENDURANCE, "HRM 15/51"),
        "an HR6 to the end of its life, each charge ending on -dV": plan_text('clause = "7.5.1"'),
    }
    for what, plan in plans.items():
        show(what, "{:.2f} s, {:.0f} MB".format(*dry_run(folder, plan)))
    bench = examples_dir() / "benches" / "laboratory.toml"
    figures = dry_run(folder, example("plans/approval"), "--bench", bench, times=3)
    show("the 46-cell approval", "{:.1f} s, {:.0f} MB".format(*figures))
    for name in ("report.pdf", "report.html"):
        wall_s = median(once(folder, "report", "-o", name)[0] for _ in range(3))
        show(f"its {name}", f"{wall_s:.1f} s, {(folder / name).stat().st_size / 1e6:.1f} MB")
