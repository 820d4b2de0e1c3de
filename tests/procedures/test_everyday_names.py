from datetime import date

import pytest

from procedures.catalogue import Options, select, standard_for
from procedures.cell import Cell
from procedures.designation import parse_designation
from procedures.editions import EDITIONS
from procedures.everyday_names import SIZES
from procedures.outline import outline
from procedures.plain_names import plain_name
from procedures.steps import Discharge
from procedures.test import ProcedureError

TODAY = date(2026, 1, 5)


@pytest.mark.parametrize(
    ("name", "marking", "series"),
    [
        ("NiMH AA", "HR6", 1),
        ("aa nimh", "HR6", 1),
        ("AAA Ni-Cd", "KR03", 1),
        ("Sub-C NiCad", "KR 23/43", 1),
        ("Ni‑MH sub c, high rate", "HRH 23/43", 1),
        ("NiCd SC very high rate", "KRX 23/43", 1),
        ("NiCd C", "KR14", 1),
        ("nickel-metal hydride D cell", "HR20", 1),
        ("NiMH AA 7.2 V", "6HR6", 6),
        ("NiMH AA 1,2V", "HR6", 1),
        ("4 x AA NiMH", "4HR6", 4),
        ("4xAA NiMH 4.8 V", "4HR6", 4),
        ("NiMH AAA ×3", "3HR03", 3),
        ("6-cell NiCd 4/5 Sub-C pack", "6KR 23/34", 6),
        ("2 x 2/3 AA NiMH", "2HR 15/30", 2),
        ("9V NiMH 8.4 V", "006P", 7),
        ("NiMH PP3 7.2V", "006P", 6),
    ],
)
def test_a_name_stands_for_a_marking(name, marking, series):
    designation = parse_designation(name)
    assert (str(designation), designation.series) == (marking, series)


@pytest.mark.parametrize(
    ("name", "nominal_v", "words"),
    [
        *((name, None, "NiMH or NiCd") for name in ("AA", "Sub-C 7.2 V", "9V", "NiMH NiCd AA")),
        ("NiMH", None, "no size"),
        ("NiMH AA C", None, "no size"),
        ("NiMH AA 1.5 V", None, "not the voltage"),
        ("NiMH AA 9 V", None, "not the voltage"),
        ("4 x NiMH AA 7.2 V", None, "not the voltage"),
        ("0 x NiMH AA", None, "no cells"),
        ("NiMH AA 2000 mAh", None, "includes a capacity"),
        ("9V NiMH", None, "does not say which"),
        ("9V NiCd", 8.4, "no 9 V size"),
        ("NiMH AA 7.2 V", 4.8, "not 4.8 V"),
        ("9V NiMH 7.2 V", 8.4, "not 8.4 V"),
        ("Li-ion AA", None, "In the designation"),
    ],
)
def test_nothing_is_guessed(name, nominal_v, words):
    with pytest.raises(ProcedureError, match=words):
        parse_designation(name, nominal_v)


@pytest.mark.parametrize(
    "name",
    [*(f"{kind} {size}" for kind in ("NiMH", "NiCd") for size in SIZES), "NiCd AA 6 V", "9 V NiMH 8.4 V"],
)
def test_capacity_is_the_lowest_rate_alone_for_every_size(name):
    cell = Cell(parse_designation(name), 0.2)
    ((test,),) = select(standard_for(cell.designation), cell, "Capacity", Options(), TODAY)
    shape = outline(test, cell, TODAY)
    assert (test.clause, test.title) == ("7.3.2", "Capacity")
    assert {step.rate_it for step in shape.steps if isinstance(step, Discharge)} == {0.2}
    assert [check.minimum for check in shape.checks] == [5 * 3600]


def test_capacity_follows_the_standard_and_takes_no_other_rate():
    cell = Cell(parse_designation("KRH 23/43"), 2.0)
    assert select("IEC 60285", cell, "capacity", Options(), TODAY)[0][0].clause == "4.2.1"
    with pytest.raises(ProcedureError, match="one rate"):
        select("IEC 61951-1", cell, "capacity", Options(rates=(1.0,)), TODAY)


def test_every_clause_says_what_it_tells():
    assert all(all(plain_name(clause)) for edition in EDITIONS for clause in edition.clauses)
