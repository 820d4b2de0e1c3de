"""What the procedures tell the evaluation: ageing steps, strict bands, closing questions and bounds."""

import math
from dataclasses import replace

import pytest

from procedures.catalogue import survey
from procedures.editions import EDITIONS
from procedures.outline import outline
from procedures.steps import HOUR_S, Ask, Check, Discharge, Finding, Store
from tests.procedures.script import TODAY, cell_of, chosen, drive, run

MARKINGS = (
    "HR6",
    "HRMSI 15/51",
    "HRMT 15/51",
    "HRJT 15/51",
    "HRHU 15/51",
    "KRMT 15/51",
    "KRX 15/51",
    "KBH 116/055",
    "006P",
)


def every_test(marking):
    cell = cell_of(marking)
    for edition in (edition for edition in EDITIONS if not edition.objection(cell.designation)):
        for clause, why in survey(edition.name, cell, TODAY):
            if why is None:
                stop = clause.topic == "cycles" or clause.number == "7.5.2.4"
                yield chosen(marking, clause.number, edition.name, stop_at_requirement=stop)[0][0]


@pytest.mark.parametrize("marking", MARKINGS)
def test_only_endurance_and_permanent_charge_have_ageing_steps(marking):
    for test in every_test(marking):
        done = drive(test)
        judged = {check.cycle for check in done.checks if check.minimum}
        for cycle in (cycle for cycle in done.cycles if not isinstance(cycle.steps[0], Ask)):
            for step in (*(cycle.redo or ()), *cycle.steps):
                if test.topic == "cycles":
                    assert step.ageing == (cycle.number is None or cycle.number % 50 != 0)
                elif test.topic == "permanent":
                    is_result = step is cycle.steps[-1] and isinstance(step, Discharge) and cycle.number
                    assert step.ageing != bool(is_result and (cycle.number in judged or "55" in test.title))
                else:
                    assert not step.ageing


def test_the_repeat_of_a_50th_cycle_is_not_ageing():
    repeat = run("HRM 15/51", "7.5.1", lasts=lambda cycle: 1).cycles[-2]
    assert repeat.number is None and [step.ageing for step in repeat.steps] == [False] * 3


@pytest.mark.parametrize("marking", MARKINGS)
def test_storage_is_strict_and_retention_limits_its_excursions(marking):
    for test in every_test(marking):
        for step in outline(test, cell_of(marking), TODAY).steps:
            stands = isinstance(step, Store) or (step.kind == "rest" and step.duration_s > 600 * HOUR_S)
            assert step.ambient.strict == (stands and test.topic == "storage")
            longest_s = 24 * HOUR_S if stands and test.topic == "retention" else None
            assert step.ambient.longest_outside_mean_band_s == longest_s


@pytest.mark.parametrize("marking", MARKINGS)
def test_the_closing_questions_are_those_that_end_the_test(marking):
    answers = {"leak": True, "burst": True, "fire": True}
    for test in every_test(marking):
        whole, closing = (drive(it, answers=answers) for it in (test, replace(test, procedure=test.closing)))
        if test.topic in ("marking", "dimensions"):
            assert closing.cycles == closing.said == []
        else:
            assert closing.cycles == whole.cycles[-1:] and closing.verdict == "fail"
            assert closing.said == [item for item in whole.said if isinstance(item, Finding)]


@pytest.mark.parametrize("marking", [*MARKINGS, "HFM 18/07/49", "HB 116/054", "HRM 99/99"])
def test_a_dimension_in_the_wrong_unit_is_not_possible(marking):
    for test in (test for test in every_test(marking) if test.topic == "dimensions"):
        for field in drive(test).cycles[0].steps[0].fields:
            assert field.is_possible(field.expected / 2) and field.is_possible(field.expected * 2)
            assert not field.is_possible(-0.1) and not field.is_possible(field.expected * 1000)
            may_be_zero = field.name in ("E", "G", "concentricity")
            assert field.is_possible(0) == field.is_possible(field.expected / 10) == may_be_zero


@pytest.mark.parametrize(
    ("arguments", "limits", "words"),
    [
        (("x", math.nan), {"minimum": 1}, 'value of the check "x" is nan'),
        (("x", 1), {"maximum": math.inf}, "maximum .* is inf"),
        (("x", None), {}, "is None, and not a number"),
        (("x", 1), {"minimum": "5 h"}, "minimum .* is '5 h'"),
        (("x", 1, "minutes"), {}, "has the unit 'minutes'"),
        (("x", 1, 5), {}, "has the unit 5"),
        ((1, "x"), {}, "begins with its name"),
    ],
)
def test_a_check_that_cannot_be_judged_is_refused(arguments, limits, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Check(*arguments, **limits)
