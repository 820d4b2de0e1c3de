"""What a plan asks for and will not get, and figures in it that would be dangerous."""

from datetime import date

import pytest

from station.check.assess import assess
from station.config import parse_plan
from station.config.source import Source
from station.simulation.fit import fit_bench

TODAY = date(2027, 3, 1)


def plan_of(marking, test, cell="count = 1", capacity="2000 mAh", top=""):
    text = (
        f'{top}\n[cell]\ndesignation = "{marking}"\nrated_capacity = "{capacity}"\n{cell}\n[[test]]\n{test}'
    )
    return parse_plan(Source("plan.toml", text), today=TODAY, dry=True)


@pytest.mark.parametrize(
    ("marking", "test", "cell", "missing"),
    [
        (
            "HRMF 15/51",
            'clause = "7.10"\nstorage = ["2 months", "18 months"]',
            "count = 1",
            ["to 2 months, empty", "to 18 months, charged", "to 18 months, empty"],
        ),
        ("HRMF 15/51", 'clause = "7.10"\nstorage = ["2 months", "18 months"]', "count = 4", []),
        ("HR6", 'clause = "7.10"\nstorage = ["2 months", "2 months"]', "count = 1", []),
        ("KR6", 'clause = "7.9"', "count = 3", ["to 18 months, empty"]),
        (
            "HR6",
            'clause = "7.10"',
            "count = 4\nmanufactured = 2026-12-01",
            ["too old for storage to 2 months"],
        ),
        ("HR6", 'clause = "7.10"\nstorage = "6 months"', "count = 1\nmanufactured = 2026-12-01", []),
        ("HRMS 15/51", 'clause = "7.9"', "count = 1", []),
        ("HRMF 15/51", 'clause = "10.2"', "", []),
        ("HR6", 'clause = "10.2"', "manufactured = 2026-12-01", []),
        ("HR6", 'clause = "10.2"\ngroups.G.samples = 3', "", ["to 18 months, charged will not run. Group G"]),
        ("HR6", 'clause = "10.2"\ngroups.F = { samples = 0, clauses = "7.13" }', "", ["7.13 will not run"]),
        ("HRH 15/51", 'clause = "10.2"\nalternatives = "7.5.1.3.2"', "", []),
        ("HRH 15/51", 'clause = "10.2"\nalternatives = "7.5.1.3.2"\ngroups.D.samples = 0', "", ["7.5.1.3.2"]),
    ],
)
def test_what_will_not_run_is_named(marking, test, cell, missing):
    left_out = plan_of(marking, test, cell).left_out
    assert len(left_out) == len(missing)
    assert all(words in sentence for words, sentence in zip(missing, left_out, strict=True))


def test_one_cell_is_bumped_along_one_axis_only():
    plan = plan_of("KRM 15/51", 'clause = "5.1"', top='standard = "IEC 60285"')
    (sentence,) = plan.left_out
    assert "across its axis will not run" in sentence and sentence in assess(plan, fit_bench(plan)).warnings


@pytest.mark.parametrize(
    ("marking", "plausible", "slip"),
    [
        ("HR6", "2900 mAh", "20000 mAh"),
        ("HR03", "1200 mAh", "2000 mAh"),
        ("HR20", "12 Ah", "100 Ah"),
        ("KRH 23/43", "2500 mAh", "18 Ah"),
        ("HFM 18/07/68", "1450 mAh", "14 Ah"),
        ("HB 116/054", "40 mAh", "400 mAh"),
        ("4HR6", "2900 mAh", "8000 mAh"),
        ("HR6-3", "8700 mAh", "20000 mAh"),
        ("006P", "300 mAh", "2500 mAh"),
    ],
)
def test_a_capacity_that_the_size_cannot_hold_is_a_hazard(marking, plausible, slip):
    cell = "count = 1" + '\nnominal_voltage = "8.4 V"' * (marking == "006P")
    assert plan_of(marking, 'clause = "7.2"', cell, plausible).hazards == ()
    assert len(plan_of(marking, 'clause = "7.2"', cell, slip).hazards) == 1


def test_the_hazard_gives_the_current_and_is_the_first_warning():
    plan = plan_of("HR6", 'clause = "7.2"', capacity="20000 mAh")
    assert "charge it at up to 2 A and discharge it at up to 4 A" in assess(plan, fit_bench(plan)).warnings[0]
