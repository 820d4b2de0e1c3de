"""How endurance is counted, in every table of every edition."""

import random

import pytest

from procedures.approval import approval_for
from procedures.options import Options
from procedures.outline import outline, time_to_requirement_s
from procedures.steps import DAY_S, Check, Interim, Note
from procedures.test import ProcedureError
from tests.procedures.script import OLD, TODAY, cell_of, chosen, run

# Each table in which every cycle counts: the cell, clause, standard, cycles required, and options.
TABLES = [
    ("HRM 15/51", "7.5.1", None, 500, {}),
    ("HRMT 15/51", "7.5.1", None, 50, {}),
    ("HFM 18/07/49", "7.5.1", None, 400, {}),
    ("HB 116/054", "7.5.1", None, 500, {}),
    ("HR6", "7.5.1", None, 200, {}),
    ("HRH 15/51", "7.5.1.3.2", None, 500, {}),
    ("HRX 15/51", "7.5.1.3.3", None, 500, {}),
    ("HRHR 15/51", "7.5.1.3.4", None, 500, {"minus_dv_v": 0.005}),
    ("KRM 15/51", "7.5.1", None, 500, {}),
    ("KR6", "7.5.1", None, 200, {}),
    ("KRH 15/51", "7.5.1.4.2", None, 500, {}),
    ("KRX 15/51", "7.5.1.4.3", None, 500, {}),
    ("KRHR 15/51", "7.5.1.4.4", None, 500, {"minus_dv_v": 0.005}),
    ("KRM 15/51", "7.4.1.1", "IEC 61951-1/AMD1:2005", 500, {}),
    ("KRM 15/51", "4.4.1", OLD, 400, {}),
    ("KRMT 15/51", "4.4.1", OLD, 50, {}),
    ("KRH 15/51", "4.4.1 table 5a", OLD, 400, {}),
    ("KRX 15/51", "4.4.1 table 5b", OLD, 400, {}),
]


def life(marking, clause, short, standard=None, **options):
    """`short` gives discharges in seconds by cycle number; None is a 50th cycle's repeat."""
    done = run(marking, clause, standard, lasts=lambda c: short.get(c.number), **options)
    (check,) = done.checks
    return check.value, done.verdict, done


def interims(done):
    return [item.check.value for item in done.said if isinstance(item, Interim)]


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize(("marking", "clause", "standard", "needed", "options"), TABLES)
def test_the_required_cycle_must_itself_be_good(marking, clause, standard, needed, options, stop):
    options = options | {"stop_at_requirement": stop}
    *result, done = life(marking, clause, {needed: 10799, None: 10799}, standard, **options)
    assert result == [needed - 50, "fail"] and not interims(done) and not done.checks[0].at_least
    assert f"last cycle run was cycle {needed}." in done.notes and "would pass" in done.notes

    *result, done = life(
        marking, clause, {needed: 10800, needed + 50: 10799, None: 10799}, standard, **options
    )
    assert result == [needed, "pass"] and interims(done) == [needed] and done.checks[0].at_least == stop
    assert "would pass" not in done.notes


@pytest.mark.parametrize(("marking", "clause", "standard", "needed", "options"), TABLES)
def test_the_literal_count_is_an_agreed_change(marking, clause, standard, needed, options):
    short = {needed: 10799, None: 10799}
    *result, done = life(marking, clause, short, standard, literal_count=True, **options)
    assert result == [needed, "pass"]
    assert any(isinstance(it, Note) and it.deviation and "Agreed change" in it.text for it in done.said)


def test_an_approval_lists_the_literal_count_among_its_changes():
    literal = Options(literal_count=True)
    (change,) = approval_for("IEC 61951-2", cell_of("HR6"), literal, TODAY).changes
    assert "last cycle run" in change
    with pytest.raises(ProcedureError, match="no agreed change"):
        approval_for(OLD, cell_of("KRM 15/51"), literal, TODAY)
    with pytest.raises(ProcedureError, match="no effect"):
        chosen("KBL 116/055", "7.5.1", literal_count=True)


def test_a_good_repeat_counts_its_50th_cycle_and_adds_no_number():
    *result, done = life("HRM 15/51", "7.5.1", {500: 1, None: 10800}, stop_at_requirement=True)
    assert result == [500, "pass"] and "Cycling went on" in done.notes


def test_a_fail_that_no_count_would_pass_does_not_say_so():
    *result, done = life("HRM 15/51", "7.5.1", {450: 10799, None: 10799})
    assert result == [400, "fail"] and "would pass" not in done.notes


def test_a_short_49th():
    assert life("HRH 15/51", "7.5.1.3.2", {49: 1799, 99: 1799, 100: 10799})[0] == 50
    assert life("HRH 15/51", "7.5.1.3.2", {99: 1800, 100: 10799}, stop_at_requirement=True)[0] == 500
    assert life("KRX 15/51", "4.4.1 table 5b", {49: 300, 99: 299}, OLD)[0] == 98
    count, _, done = life("KRH 15/51", "4.4.1 table 5a", {49: 1800, 50: 10799}, OLD)
    assert count == 0 and done.text(49) == "C0.3x240 R1440 D1>1 R60"


def test_a_miss_is_given_before_the_rest_that_follows_it():
    *_, done = life("KRH 15/51", "4.4.1 table 5a", {49: 1799}, OLD)
    (before,) = (n for n, item in zip(done.cycles_before, done.said, strict=True) if isinstance(item, Check))
    assert [cycle.steps[0].kind for cycle in done.cycles[before:]] == ["rest", "operator"]


def test_72_minutes_end_only_nimh_and_count_to_the_last_good_cycle():
    assert life("HR6", "7.5.1", {7: 4320, 8: 4319})[0] == 7
    assert life("HR6", "7.5.1", {199: 4319})[:2] == (198, "fail")
    assert life("HR6", "7.5.1", {200: 4319})[:2] == (150, "fail")
    assert life("HR6", "7.5.1", {201: 4319})[:2] == (200, "pass")
    assert life("KR6", "7.5.1", {8: 1}, stop_at_requirement=True)[0] == 200


def test_only_successful_cycles_count():
    assert life("KBL 116/055", "7.5.1", {300: 1, None: 1})[:2] == (299, "fail")
    *result, done = life("KBL 116/055", "7.5.1", {50: 1}, stop_at_requirement=True)
    assert result == [300, "pass"] and done.checks[0].cycle == 301 and interims(done) == [300]
    *result, done = life("HRJT 15/51", "7.5.2", {2: 1799, 3: 1800, 9: 1799, 10: 1799})
    assert result == [7, "pass"] and interims(done) == [6, 7]
    assert life("HRJT 15/51", "7.5.2", {6: 1799, 7: 1799})[:2] == (5, "fail")


def test_void_cycles_count_up_to_the_last_good_cycle():
    *result, done = life("HRM 15/51", "7.5.1", {550: 1, None: 1}, void={3: 2, 500: 1, 501: 1, None: 1})
    assert result == [503, "pass"] and interims(done) == [503] and "includes 3 void cycles" in done.notes
    assert life("HR6", "7.5.1", {199: 1}, void={198: 2, 199: 1})[:2] == (200, "pass")
    assert life("HRMT 15/51", "7.5.1", {50: 1, None: 1}, void={1: 1})[:2] == (0, "fail")


def test_a_void_cycle_is_successful_only_if_a_good_measurement_follows():
    assert life("KBL 116/055", "7.5.1", {300: 1, None: 1}, void={10: 1})[:2] == (299, "fail")
    assert life("KBL 116/055", "7.5.1", {}, void={10: 1}, stop_at_requirement=True)[:2] == (301, "pass")
    assert life("HRJT 15/51", "7.5.2", {6: 1799, 7: 1799}, void={5: 1})[:2] == (6, "pass")
    assert life("HRJT 15/51", "7.5.2", {6: 1799, 7: 1799}, void={6: 1})[:2] == (5, "fail")


@pytest.mark.parametrize("seed", range(24))
def test_void_cycles_change_no_request_and_no_interim_result_exceeds_the_final_one(seed):
    chance = random.Random(seed)
    marking, clause, standard, needed, options = chance.choice(
        [*TABLES, ("KBL 116/055", "7.5.1", None, 300, {})]
    )
    options = options | {"stop_at_requirement": chance.random() < 0.5}
    worn = needed + chance.randint(-49, 120)

    def lasts(cycle):
        return 200 if (cycle.number or worn) >= worn else None

    void = {chance.randint(1, worn): chance.randint(1, 30) for _ in range(4)}
    plain, voided = (run(marking, clause, standard, lasts=lasts, void=v, **options) for v in (None, void))
    assert voided.cycles == plain.cycles
    assert plain.checks[0].value <= voided.checks[0].value <= plain.checks[0].value + sum(void.values())
    for done in (plain, voided):
        assert all(needed <= count <= done.checks[0].value for count in interims(done))


def test_the_time_to_the_requirement():
    cell = cell_of("HRM 15/51")
    ((to_the_end,),), ((stopped,),) = (
        chosen("HRM 15/51", "7.5.1", stop_at_requirement=s) for s in (False, True)
    )
    time_s = time_to_requirement_s(to_the_end, cell, TODAY)
    assert time_s == outline(stopped, cell, TODAY).expected_s < outline(to_the_end, cell, TODAY).expected_s
    ((year,),) = chosen("HRM 15/51", "7.5.2")
    assert 364 < time_to_requirement_s(year, cell, TODAY) / DAY_S < 366
    ((hot,),) = chosen("HRJT 15/51", "7.5.2")
    assert 168 < time_to_requirement_s(hot, cell_of("HRJT 15/51"), TODAY) / DAY_S < 170
