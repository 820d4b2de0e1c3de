"""Neither a mishap after a miss, nor a cell's own breakdown, lets an approval or a batch through."""

from random import Random

import pytest

from tests.station.rehearsal import HOUR, end_s, fault, run, steps, undisturbed

PLANS = {
    "approval": 'clause = "10.2"\ndeal_seed = 1\nstop = "requirement"',
    "batch": 'clause = "10.3"\nlot_size = 20',
}
CELL = {"designation": "HRM 15/51", "count": 0}
WEAK = '[simulate.cells.1]\ncapacity = "93 %"'
MISHAPS = ["no_cell", "open_sense", "instrument_trip", "open_thermocouple", "wrong_current", "overflow"]
MISHAPS += ["thermal_runaway", "crash", "power_cut", "room_drift"]
DEFECTS = ["dead_cell", "open_cell", "shorted_cell", "runaway_cell", "burst_cell"]


def seeds(quick, in_all):
    return [pytest.param(seed, marks=[pytest.mark.sweep] * (seed >= quick)) for seed in range(in_all)]


def failed_test(kind):
    calm = undisturbed(PLANS[kind], WEAK, **CELL)
    assert calm.json["verdict"] == "fail"
    return next(test for test in calm.tests if test["verdict"] == "fail")


@pytest.mark.parametrize("seed", seeds(5, 60))
@pytest.mark.parametrize("kind", PLANS)
def test_a_mishap_after_a_missed_requirement_does_not_erase_the_failure(kind, seed):
    random, test = Random(seed), failed_test(kind)
    tries = [it for it in steps(test, "discharge") if it["cycle"] == test["checks"][0]["cycle"]]
    missed = next(it for it in tries if it["duration_s"] == pytest.approx(test["checks"][0]["value"], abs=1))
    mishap = MISHAPS[(3 * seed) % len(MISHAPS)]
    keys = {} if mishap in ("crash", "power_cut", "room_drift") else {"channel": missed["channel"]}
    at_s = random.uniform(end_s(missed) + 10, max(end_s(steps(test)[-1]), end_s(missed) + 20))
    struck = fault(mishap, at_s, random.choice([5, 600, 30 * HOUR, None]), **keys)
    assert run(PLANS[kind], WEAK, struck, **CELL).json["verdict"] == "fail", struck


@pytest.mark.parametrize("seed", seeds(5, 40))
@pytest.mark.parametrize("kind", PLANS)
def test_a_cell_that_breaks_down_is_a_defective_and_is_not_replaced(kind, seed):
    first = steps(failed_test(kind), "charge")[0]
    struck = fault(DEFECTS[seed % 5], first["start_s"] + Random(seed).uniform(0, 12 * HOUR), cell="1")
    outcome = run(PLANS[kind], struck, **CELL)
    assert outcome.json["verdict"] == "fail", struck
    assert not outcome.json["summary"].get("spare_replaces")
