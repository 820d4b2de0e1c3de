"""Dry runs of every kind of test, interrupted at random instants."""

import re
from collections import Counter
from random import Random

import pytest

from tests.station.rehearsal import HOUR, end_s, fault, run, steps, undisturbed

WEAK = '[simulate.cells.2]\ncapacity = "80 %"\n'
WORN = "[simulate]\ncycle_life = 20\n"
RAPID = 'clause = "7.3.4"\nrate = 1\nminus_dv = "5 mV"'
OWN = (
    'steps = ["Discharge at 1 It until 1.0 V", "Charge at 1 It until -dV 5 mV", "Rest for 30 min", '
    '"Discharge at 1 It until 1.0 V", "Rest for 10 min"]\nrepeat = 2\nminimum = "50 min"'
)
# The test, further tables, the designation and the number of cells.
KINDS = {
    "capacity": ('clause = "7.3.2"', WEAK, "HR6", 2),
    "chamber": ('clause = "7.3.3"\nrate = 0.2', WEAK, "HR6", 3),
    "rapid charge": (RAPID, "", "HRXR 23/43", 2),
    "retention": ('clause = "7.4"', WEAK, "HR6", 2),
    "storage": ('clause = "7.10.1"\nstorage = ["2 months"]', "", "HR6", 1),
    "endurance": ('clause = "7.5.1"', WORN, "HRM 15/51", 1),
    "endurance with windows": ('clause = "7.5.1"', WORN, "HR6", 1),
    "overcharge": ('clause = "7.7"', "", "HRMT 15/51", 2),
    "reversal": ('clause = "7.8"', "", "HR6", 1),
    "string": ('clause = "7.9"', "", "HRMS 15/51", 4),
    "pulses": ('clause = "7.13"', "", "HR6", 1),
    "bumps": ('clause = "5.1"', "", "KRM 15/51", 2),
    "own": (OWN, WEAK, "HR6", 2),
}
# Only these have a part that cannot be repeated, and only these causes may cost them their verdict.
_UNREPEATABLE = "in a part of the test that cannot be repeated"
NO_REPEAT = dict.fromkeys(("storage", "overcharge", "reversal", "string", "own"), _UNREPEATABLE)


def interrupt(seed):
    """Returns the kind, and for each cell "same" or why it was invalid."""
    random, kind = Random(seed), list(KINDS)[seed % len(KINDS)]
    test, more, designation, count = KINDS[kind]
    cell = {"designation": designation, "count": count, "top": 'standard = "IEC 60285"' * (kind == "bumps")}
    calm = undisturbed(test, more, **cell)
    faults = []
    for _ in range(random.choice([1, 1, 2, 3])):
        step = random.choice(steps(random.choice(calm.tests)))
        edge_s = random.choice([step["start_s"], end_s(step)]) + random.choice([0, 0.01, 1]) * random.uniform(
            -1, 1
        )
        at_s = max(random.choice([edge_s, random.uniform(step["start_s"], end_s(step))]), 0.0)
        for_s = random.choice([2, 60, 600, HOUR, 6 * HOUR, 30 * HOUR]) * random.uniform(0.5, 1.5)
        mishap = random.choice(["crash", "power_cut", "disconnect"])
        keys = (
            {"instrument": random.choice(list(calm.dry.bench.instruments))} if mishap == "disconnect" else {}
        )
        faults.append(fault(mishap, at_s, for_s, **keys))

    outcome = run(test, more, *faults, **cell)  # which insists that nothing overlapped or was left on

    found = []
    for was, now in zip(calm.tests, outcome.tests, strict=True):
        story = (kind, faults, now["reason"], now["deviations"])
        if now["verdict"] == "invalid":
            assert re.search(NO_REPEAT.get(kind, "^$"), now["reason"]), story
            found.append(
                re.sub(r"[0-9][0-9.]*(?: (?:s|min|h|days?)\b)?(?: [0-9]+ (?:s|min|h)\b)*", "N", now["reason"])
            )
            continue
        assert now["verdict"] == was["verdict"], story
        # A void cycle wears the cell uncounted, and a string rises from a case that is warm unless it waited.
        for good, check in zip(was["checks"], now["checks"], strict=True):
            margin = {"cycles": len(faults), "K": 3.0}.get(check["unit"], 0.05 * good["value"])
            assert check["value"] == pytest.approx(good["value"], abs=margin), story
        found.append("same")
    return kind, found


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_an_interrupted_run_keeps_its_verdict_unless_a_part_that_cannot_be_repeated_is_spoiled(seed):
    interrupt(seed)


@pytest.mark.sweep
@pytest.mark.timeout(3600)
def test_a_thousand_interrupted_runs():
    """With `-s`, it prints the counts."""
    runs, causes = Counter(), Counter()
    for seed in range(1000):
        kind, found = interrupt(seed)
        runs["same" if set(found) == {"same"} else "invalid"] += 1
        causes.update({f"{kind}: {cause}" for cause in found if cause != "same"})
    print(dict(runs), *(f"{count:4} {cause}" for cause, count in causes.most_common()), sep="\n")
    assert runs["same"] > 850
