"""The simulated cell's weaknesses mean what the manual says, whichever test shows them."""

import pytest

from tests.station.harness import dry, plan_text


def cycles(folder, marking, test, simulate=""):
    (done,) = dry(folder, plan_text(f"clause = {test}", marking, more=f"[simulate]\n{simulate}")).tests
    assert done["reason"] == ""
    return done["verdict"], next(check["value"] for check in done["checks"] if check["unit"] == "cycles")


@pytest.mark.sweep
@pytest.mark.parametrize(
    "test", ['"7.5.1.2"', '"7.5.1.3.2"', '"7.5.1.3.3"', '"7.5.1.3.4"\nminus_dv = "10 mV"']
)
@pytest.mark.parametrize(("life", "result"), [(620, ("pass", 650)), (290, ("fail", 300))])
def test_cycle_life_means_the_same_in_each_table(tmp_path, test, life, result):
    assert cycles(tmp_path, "HRXR 23/43", test, f"cycle_life = {life}") == result


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("marking", "simulate", "least", "most"),
    [
        ("HRM 15/51", 'cycle_life = 620\ncapacity = "100.5 %"', 650, 650),
        ("HRM 15/51", "cycle_life = 3020", 3050, 3050),
        ("HR6", "cycle_life = 620", 601, 620),
    ],
)
def test_cycle_life_holds_for_any_capacity_and_for_long_lives(tmp_path, marking, simulate, least, most):
    assert least <= cycles(tmp_path, marking, '"7.5.1"', simulate)[1] <= most


def test_a_jt_cell_wears_out_on_permanent_charge(tmp_path):
    assert 8 <= cycles(tmp_path, "HRJT 23/43", '"7.5.2"')[1] <= 12


@pytest.mark.parametrize("marking", ["HRM 15/51", "HRX 15/51", "HB 116/054"])
def test_resistance_fails_only_the_fast_discharges(tmp_path, marking):
    plan = plan_text('clause = "7.3.2"\nrate = [0.2, 1]', marking, more="[simulate]\nresistance = 6")
    assert [check["verdict"] for check in dry(tmp_path, plan).tests[0]["checks"]] == ["pass", "fail"]


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("standard", "marking", "clauses"),
    [
        ("IEC 61951-2", "HRXR 23/43", ("7.3.2", "7.7", "7.8")),
        ("IEC 61951-1", "KRXR 23/43", ("7.3.2", "7.7", "7.8")),
        ("IEC 61951-1", "KRHU 23/43", ("7.3.2", "7.5.2", "7.8")),
        ("IEC 61951-1", "KBH 116/055", ("7.3.2", "7.5.1")),
        ("IEC 60285", "KRX 23/43", ("4.2.1", "4.8")),
        ("IEC 60285", "KRHT 23/43", ("4.2.1", "4.3", "4.9", "5.1")),
    ],
)
def test_a_good_cell_passes_the_tests_of_an_approval_group_in_turn(tmp_path, standard, marking, clauses):
    plan = plan_text([f'clause = "{it}"' for it in clauses], marking, top=f'standard = "{standard}"')
    assert dry(tmp_path, plan).verdicts == ["pass"] * len(clauses)


@pytest.mark.parametrize("resistance", [3, 3.8, 4, 4.3, 10])
def test_every_resistance_too_high_for_10_it_fails(tmp_path, resistance):
    """Also where the voltage is under its limit at once, and the instrument's cut-off trims the current."""
    plan = plan_text(
        'clause = "7.3.2"\nrate = 10', "HRX 23/43", more=f"[simulate]\nresistance = {resistance}"
    )
    assert [(it["verdict"], it["reason"]) for it in dry(tmp_path, plan).tests] == [("fail", "")]
