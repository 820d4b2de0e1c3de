"""Through the engine, on a fitted bench: a good cell passes, and one that is weak in that respect fails."""

import pytest

from procedures.outline import outline
from tests.station.harness import TODAY, dry, plan_text
from tests.station.verdicts.classes import Case, cases_of, every_case

NIMH, NICD, OLD, AMENDED = "IEC 61951-2", "IEC 61951-1", "IEC 60285", "IEC 61951-1/AMD1:2005"
# What makes each topic's tests fail, as the manual lists it.
WEAK = {
    "marking": "answers = { durable = false }",
    "dimensions": "answers = { height = 200 }",
    "room": 'capacity = "93 %"',
    "rapid": "charge_acceptance = 0.5",
    "bump": 'capacity = "93 %"',
    "cold": "cold_loss = 8",
    "retention": "self_discharge = 30",
    "cycles": "cycle_life = 30",
    "permanent": "overcharge_wear = 20",
    "overcharge": "overcharge_wear = 100",
    "storage": "storage_wear = 20",
    "trickle": "charge_acceptance = 0.5",
    "efficiency": "charge_acceptance = 0.5",
    "relief": "bursts = true",
    "surface": "short_heating = 2",
}
SAMPLE = [
    Case(NIMH, "HR6", "5.3"),
    Case(NIMH, "HR6", "6"),
    Case(NIMH, "HRXR 23/43", "7.3.4", 'minus_dv = "10 mV"'),
    Case(NIMH, "HRMI 15/51", "7.4"),
    Case(NIMH, "HRMT 15/51", "7.5.2.3"),
    Case(NIMH, "HRJT 23/43", "7.12"),
    Case(NIMH, "HRLS 33/62", "7.9"),
    Case(NIMH, "HB 116/054", "7.8", rated_ah=0.02),
    Case(NIMH, "4HRL 33/62", "7.10.1"),
    Case(NICD, "KBH 116/055", "7.3.3", rated_ah=0.06),
    Case(NICD, "KRX 44/91", "7.12", rated_ah=10.0),
    Case(OLD, "KRH 23/43", "5.1"),
    Case(AMENDED, "KRHU 23/43", "7.6.3", 'discharge = "B"'),
]
EXTREMES = [
    (NIMH, "HB 116/054", 0.015),
    (NIMH, "HRXR 11/30", 0.1),
    (NIMH, "HRMS 11/30", 0.1),
    (NIMH, "HRXR 43/91", 20.0),
    (NIMH, "HRJT 43/91", 20.0),
    (NIMH, "HRMS 43/91", 20.0),
    (NIMH, "10HRM 33/62-2", 18.0),
    (NIMH, "HR6-3", 6.0),
    (NICD, "KBL 116/055", 0.015),
    (NICD, "20KRHR 23/43", 1.5),
    (OLD, "KRHT 44/146", 20.0),
]


def plan_of(case, simulate=""):
    body = f'clause = "{case.clause}"\n{case.choice}\n'
    first = case.variants[0]
    if case.cell.designation.is_battery and 8 in first.readings:
        body += 'charge = ["Charge at 0.1 It for 16 h"]'
    if first.open_ended and case.cell.designation.effective_rate not in (None, "H"):
        body += 'stop = "requirement"'  # the others go on until they wear out
    count = len(case.variants) * first.cells
    top, more = f'standard = "{case.standard}"', f"[simulate]\n{simulate}"
    return plan_text(body, case.marking, f"{case.rated_ah} Ah", count, top, more)


def run_case(folder, case, simulate=""):
    folder.mkdir()
    return dry(folder, plan_of(case, simulate)).tests


def told(tests):
    return {(test["verdict"], test["reason"], *test["deviations"]) for test in tests}


def check(folder, case):
    first = case.variants[0]
    has_limit = any(it.verdict != "recorded" for it in outline(first, case.cell, TODAY).checks)
    judged = has_limit or first.topic in ("marking", "relief")
    good = told(run_case(folder / "good", case))
    assert good == {("pass" if judged else "recorded", "")}, good
    if judged:
        weak = run_case(folder / "weak", case, WEAK[first.topic])
        assert {test["verdict"] for test in weak} == {"fail"}, told(weak)


@pytest.mark.parametrize("case", SAMPLE, ids=str)
def test_a_sample(tmp_path, case):
    check(tmp_path, case)


def pytest_generate_tests(metafunc):
    """Listing the classes takes seconds, so it is done only if the sweeps are to run."""
    if metafunc.function is test_every_class:
        wanted = metafunc.config.option.markexpr != "not sweep"
        extremes = (case for extreme in EXTREMES for case in cases_of(*extreme))
        metafunc.parametrize("case", [*every_case(), *extremes] if wanted else SAMPLE[:1], ids=str)


@pytest.mark.sweep
def test_every_class(tmp_path, case):
    check(tmp_path, case)
