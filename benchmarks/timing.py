"""The real clock, as the instruments see it: timed steps, a 4-minute discharge, and the guardian."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from benchmarks.common import show
from sim.spec import CellSpec, Trace
from tests.station.processes import laboratory, steps_plan, until

CROSSING_S = 240.0
KNEE = Trace((0, 200, 230, CROSSING_S, 250, 260), (1.3, 1.2, 1.1, 1.0, 0.8, 0.4), (None,) * 6)


def _timed_steps(folder):
    steps = ("Charge at 0.2 It for 3 s", "Rest for 2 s", "Discharge at 0.2 It for 3 s", "Rest for 2 s")
    with laboratory(folder) as lab:
        assert lab.run(steps_plan(*steps, ids=("A1", "A2"), more="repeat = 10")).wait() == 0
        errors_s = []
        for stretches in map(lab.stretches, ("ch1", "ch2")):
            errors_s += [length_s - 3 for _, _, length_s in stretches]
            errors_s += [after[1] - before[1] - before[2] - 2 for before, after in pairwise(stretches)]
    show(
        f"the worst error of {len(errors_s)} timed steps on two channels",
        f"{1000 * max(errors_s, key=abs):+.0f} ms",
    )


def _discharge(folder):
    with laboratory(folder, spec=CellSpec(initial_charge=0.9, discharge_trace=KNEE)) as lab:
        assert lab.run(steps_plan("Charge at 0.2 It for 1 s", "Discharge at 2 A until 1.0 V")).wait() == 0
        step, (_, _, on_s) = lab.steps()[-1], lab.stretches("ch1")[-1]
    show(
        "a 4-minute discharge, against the cell's true crossing",
        f"{100 * (step.duration_s / CROSSING_S - 1):+.4f} %",
    )
    show(
        "the same, against the time for which the load was on", f"{100 * (step.duration_s / on_s - 1):+.4f} %"
    )
    show(
        "its capacity, against the charge that the load drew",
        f"{100 * (step.capacity_ah * 3600 / (2 * on_s) - 1):+.4f} %",
    )


def _guardian(folder):
    for name in ("SIGKILL", "SIGSTOP"):
        off_s, lost_s = [], []
        for number, step in enumerate(("Charge at 0.2 It for 5 min", "Discharge at 0.2 It for 5 min") * 2):
            (place := folder / f"{name}{number}").mkdir()
            with laboratory(place) as lab:
                process = lab.run(steps_plan(step))
                until(lab.rig.live_outputs)
                time.sleep(3 + 0.37 * number)
                process.send_signal(getattr(signal, name))
                struck_s = time.time()
                until(lambda lab=lab: not lab.rig.live_outputs())
                off_s.append(lab.rig.switch_log[-1].time_s - struck_s)
                lost_s.append(struck_s - lab.started_s() - lab.steps()[-1].end_s)
                until(lambda lab=lab: lab.events("off"))
        show(
            f"after {name}, the worst of 4: outputs off; record lost",
            f"{max(off_s):.2f} s; {max(lost_s):.2f} s",
        )


def measure(folder):
    # The long discharge idles beside the others.
    with ThreadPoolExecutor(1) as pool:
        for name in ("long", "steps", "guardian"):
            (folder / name).mkdir()
        discharge = pool.submit(_discharge, folder / "long")
        time.sleep(5)
        _timed_steps(folder / "steps")
        _guardian(folder / "guardian")
        discharge.result()
