from datetime import date, timedelta

import pytest

from procedures.approval import approval_for
from procedures.catalogue import Options, select
from procedures.cell import Cell
from procedures.custom_test import own_test
from procedures.designation import parse_designation
from procedures.sentences import parse_step
from procedures.steps import Charge, Discharge
from procedures.test import ProcedureError
from tests.procedures.script import cell_of, chosen, drive, run


def test_there_is_no_sixth_try_and_other_rates_have_one():
    done = run("HR6", "7.3.2", lasts=lambda c: {6: 2519.4}.get(c.number, 17999.4))
    assert [(check.verdict, check.cycle) for check in done.checks] == [("fail", 5), ("fail", 6)]
    assert run("HR6", "7.3.2", rates=(1.0,), lasts=lambda c: 2519.5).verdict == "pass"


def test_what_the_operator_sees():
    assert [run("HRMS 15/51", "7.9", rise_k=k).verdict for k in (44.99, 45)] == ["pass", "fail"]
    assert [run("HR6", "7.8", answers={seen: True}).verdict for seen in ("leak", "burst")] == ["pass", "fail"]
    assert run("HR6", "7.4", answers={"leak": True}).verdict == "fail"
    assert run("HB 116/054", "7.8", answers={"vented": False}).text() == ""
    assert [run("HR6", "6", answers={"height": mm}).verdict for mm in (50.5, 50.6)] == ["pass", "fail"]
    assert run("HR6", "marking", answers={"polarity": False}).verdict == "fail"


@pytest.mark.parametrize(
    ("marking", "clause", "options", "words"),
    [
        ("HRMT 15/51", "7.7.1", {}, "Use 7.7.2"),
        ("HR 15/51", "7.3.2", {}, "no rate letter"),
        ("HR6", "7.6", {}, "constant voltage"),
        ("HR6", "7.3.2", {"rates": (5.0,)}, "Use 0.2 It or 1.0 It"),
        ("HR6", "7.4", {"conditioning": True}, "no effect"),
        ("HRLT 15/51", "7.7", {"discharge": "B"}, "only discharge A"),
        ("HRHR 15/51", "7.5.1.3.4", {}, "termination"),
        (
            "HR6",
            "7.10",
            {"storage_months": (2,), "made": date(2026, 1, 1)},
            "too old for storage to 2 months",
        ),
        ("KR6", "7.3.2", {"standard": "iec 61951-1 amd1 2005"}, "current edition"),
    ],
)
def test_refusals(marking, clause, options, words):
    with pytest.raises(ProcedureError, match=words):
        chosen(marking, clause, **options)


def test_own_test():
    lines = ("Charge at C/2 for 2 h 12 min or until −ΔV 5 mV", "rest 30 min", "Discharge at 1 A until 1,0 V")
    steps = [parse_step(line, cell_of("HR6")) for line in lines]
    done = drive(own_test("Quick", steps, 3, 6000), lambda c: 5999 if c.number == 3 else 7000)
    assert (done.text(3), steps[0].minus_dv_v, done.verdict) == ("C0.5x132 R30 D0.5>1", 0.005, "fail")
    assert drive(own_test("As received", steps[2:])).cycles[0].redo is None


def test_an_interrupted_timed_discharge_never_drains_the_cell():
    def cycle(discharge, minimum_s=None):
        return drive(own_test("Short", [Charge(0.1, 1.0), discharge], 1, minimum_s)).cycles[0]

    assert not cycle(Discharge(0.2, 7.0)).steps[-1].measured
    for each in (cycle(Discharge(0.2, 7.0), 5.0), cycle(Discharge(0.2, 7.0, until_v=1.0))):
        assert each.steps[-1].measured and each.redo[0].duration_s == 7.0


@pytest.mark.parametrize(("age_days", "first"), [(0, 2), (44, 2), (45, 6), (166, 6), (167, 12)])
def test_a_share_whose_day_would_pass_in_group_a_joins_the_next(age_days, first):
    cell = Cell(parse_designation("HR6"), 2.0, date(2027, 1, 1))  # its days are 28 February and 30 June
    today = cell.manufactured + timedelta(days=age_days)
    approval = approval_for("IEC 61951-2", cell, Options(), today)
    (variants,) = approval.groups[-1].tests
    assert (len(variants), f"to {first} months" in variants[0].title) == (4, True)
    assert len(approval.deviations) == (2, 6, 12).index(first)


def test_a_plain_storage_test_leaves_two_days_for_its_charge():
    cell = Cell(parse_designation("HR6"), 2.0, date(2027, 1, 1))
    for day, first in ((26, 2), (27, 6)):
        (variants,) = select("IEC 61951-2", cell, "7.10", Options(), date(2027, 2, day))
        assert f"to {first} months" in variants[0].title
