"""The model, calibrated against the standards: a good cell passes every test, and a weak one fails."""

from contextlib import suppress
from itertools import product

import pytest

from procedures.catalogue import Options, select, standard_for, survey
from procedures.designation import parse_designation
from procedures.test import ProcedureError
from tests.sim.cell.harness import TODAY, Run

NIMH, NICD, OLD = "IEC 61951-2", "IEC 61951-1", "IEC 60285"
SAMPLE = [
    (NIMH, "HR6"),
    (NIMH, "HRXRFI 23/43"),
    (NIMH, "HRJT 23/43"),
    (NIMH, "HRLS 33/62"),
    (NIMH, "HRMU 15/51"),
    (NIMH, "4HRLT 33/62"),
    (NICD, "KRHT 23/43"),
    (NICD, "KBH 116/055"),
    (OLD, "KRX 23/43"),
]
# What makes each topic's tests fail, as the manual lists it.
WEAK = {
    "room": {"capacity": 0.93},
    "rapid": {"charge_acceptance": 0.5},
    "bump": {"capacity": 0.93},
    "cold": {"cold_loss": 8.0},
    "retention": {"self_discharge": 30.0},
    "cycles": {"cycle_life": 30.0},
    "permanent": {"overcharge_wear": 20.0},
    "overcharge": {"overcharge_wear": 100.0},
    "storage": {"storage_wear": 20.0},
    "trickle": {"charge_acceptance": 0.5},
    "efficiency": {"charge_acceptance": 0.5},
    "relief": {"bursts": True},
    "surface": {"short_heating": 2.0},
}


def every_class():
    sizes = {"R": (" 23/43", "6"), "F": (" 18/07/49",), "B": (" 116/054",)}
    options = ("", "T", "U", "S", "R", "TR", "F", "I", "RFI")
    for count, chemistry, shape, rate, letters in product(("", "4"), "HK", sizes, ("", *"LMJHX"), options):
        for size, standard in product(sizes[shape], (NIMH, NICD, OLD)):
            marking = f"{count}{chemistry}{shape}{rate}{letters}{size}"
            with suppress(ProcedureError):
                yield standard_for(parse_designation(marking), standard), marking


def runs_of(standard, marking):
    """Each clause that the cell can take, with each choice that changes what the cell goes through."""
    cell = Run(standard, marking).cell
    for clause, _ in survey(standard, cell, TODAY):
        for options in ({}, {"discharge": "B"}, {"minus_dv_v": 0.01}):
            try:
                select(standard, cell, clause.number, Options(**options), TODAY)
            except ProcedureError:
                continue
            yield clause, options


def check_class(standard, marking, rated_ah=2.0):
    for clause, options in runs_of(standard, marking):
        good = Run(standard, marking, rated_ah)
        assert good.verdict(clause.number, **options) in ("pass", "recorded"), (clause.number, options)
        assert not good.troubles, (clause.number, options)
        limited = any(check.unit != "mm" and check.verdict == "pass" for check in good.checks)
        if limited or clause.topic == "relief":
            weak = Run(standard, marking, rated_ah, **WEAK[clause.topic])
            assert weak.verdict(clause.number, **options) == "fail", (clause.number, options)


@pytest.mark.parametrize(("standard", "marking"), SAMPLE)
def test_a_good_cell_passes_and_a_weak_one_fails(standard, marking):
    check_class(standard, marking)


@pytest.mark.sweep
@pytest.mark.parametrize(("standard", "marking"), list(every_class()))
def test_every_class(standard, marking):
    check_class(standard, marking)


@pytest.mark.sweep
@pytest.mark.parametrize("rated_ah", [0.02, 20.0])
@pytest.mark.parametrize(("standard", "marking"), SAMPLE)
def test_the_smallest_and_largest_cells(standard, marking, rated_ah):
    check_class(standard, marking, rated_ah)


@pytest.mark.parametrize(
    ("standard", "marking", "clauses"),
    [
        (NIMH, "HRXR 23/43", ("7.3.2", "7.7", "7.8")),
        (NICD, "KRXR 23/43", ("7.3.2", "7.7", "7.8")),
        (NICD, "KRHU 23/43", ("7.3.2", "7.5.2", "7.8")),
        (NICD, "KBH 116/055", ("7.3.2", "7.5.1")),
        (OLD, "KRX 23/43", ("4.2.1", "4.8")),
        (OLD, "KRHT 23/43", ("4.2.1", "4.3", "4.9", "5.1")),
    ],
)
def test_a_good_cell_passes_the_tests_of_an_approval_group_in_turn(standard, marking, clauses):
    run = Run(standard, marking)
    assert [run.verdict(clause) for clause in clauses] == ["pass"] * len(clauses)
    assert not run.troubles


def cycles(marking, clause, options=None, **weaknesses):
    run = Run(NIMH, marking, **weaknesses)
    verdict = run.verdict(clause, **(options or {}))
    return verdict, next(check.value for check in run.checks if check.unit == "cycles")


@pytest.mark.parametrize("clause", ["7.5.1.2", "7.5.1.3.2", "7.5.1.3.3", "7.5.1.3.4"])
def test_cycle_life_means_the_same_in_each_table(clause):
    options = {"minus_dv_v": 0.01} if clause == "7.5.1.3.4" else None
    assert cycles("HRXR 23/43", clause, options, cycle_life=620) == ("pass", 650)
    assert cycles("HRXR 23/43", clause, options, cycle_life=290) == ("fail", 300)


def test_cycle_life_holds_for_any_capacity_and_for_long_lives():
    assert cycles("HRM 15/51", "7.5.1.2", capacity=1.005, cycle_life=620) == ("pass", 650)
    assert cycles("HRM 15/51", "7.5.1.2", cycle_life=3020) == ("pass", 3050)
    assert 600 < cycles("HR6", "7.5.1.4", cycle_life=620)[1] <= 620


def test_a_jt_cell_wears_out_on_permanent_charge():
    assert 8 <= cycles("HRJT 23/43", "7.5.2.4")[1] <= 12


@pytest.mark.parametrize("marking", ["HRM 15/51", "HRH 15/51", "HRX 15/51", "HB 116/054"])
def test_resistance_fails_only_the_fast_discharges(marking):
    assert Run(NIMH, marking, resistance=6.0).verdict("7.3.2", rates=(0.2,)) == "pass"
    assert Run(NIMH, marking, resistance=6.0).verdict("7.3.2", rates=(1.0,)) == "fail"
