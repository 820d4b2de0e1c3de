"""A 4-minute discharge on each cycler, on the real clock, against the simulated cell's truth."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.common import show
from benchmarks.timing import CROSSING_S, KNEE
from sim.spec import CellSpec
from tests.station.campaign import CYCLERS
from tests.station.processes import steps_plan
from tests.station.service.test_cyclers import cycler_lab


def _errors(folder, name):
    folder.mkdir()
    with cycler_lab(folder, name, CellSpec(initial_charge=0.9, discharge_trace=KNEE)) as lab:
        assert lab.run(steps_plan("Charge at 0.2 It for 5 s", "Discharge at 2 A until 1.0 V")).wait() == 0
        step = lab.steps()[-1]
    return step.duration_s / CROSSING_S - 1, step.capacity_ah * 3600 / (2 * CROSSING_S) - 1


def measure(folder):
    with ThreadPoolExecutor(len(CYCLERS)) as pool:
        for name, errors in zip(CYCLERS, pool.map(lambda it: _errors(folder / it, it), CYCLERS), strict=True):
            show(f"{name}: the error of its duration; of its capacity", "{:+.3%}; {:+.3%}".format(*errors))
