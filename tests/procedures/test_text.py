from contextlib import suppress
from datetime import date
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.dates import add_months, parse_date
from procedures.designation import parse_designation
from procedures.editions import EDITIONS
from procedures.interpretations import READINGS
from procedures.quantity import parse_quantity, parse_rate
from procedures.sentences import parse_step
from procedures.test import ProcedureError
from tests.conftest import ROOT
from tests.procedures.script import cell_of, chosen

capacity, time = partial(parse_quantity, dimension="capacity"), partial(parse_quantity, dimension="time")
rate, step = partial(parse_rate, rated_ah=2.0), partial(parse_step, cell=cell_of("HR6"))


def test_designations():
    forms = ("HFLF 18/07/49", "HRMRFI03-3", "HBFI 116/054", "4HRLTF 33/62", "KRH 44/146", "KRMT 33/62 HH")
    assert tuple(str(parse_designation(form.lower())) for form in forms) == forms
    assert str(parse_designation(" hr\xa06 ")) == "HR6"
    assert [str(parse_designation(form)) for form in ("HR06", "4krm 06")] == ["HR6", "4KRM6"]
    assert parse_designation("006p", 7.2).series == 6


def test_values():
    assert {capacity(text) for text in ("2,0 Ah", "2 000 mAh", "2\xa0000MAH")} == {2.0}
    assert {rate(text) for text in ("C/5", "0,2 it", "400 mA", "0.2C")} == {0.2}
    assert (time("2 h 20 min"), parse_quantity("−18 °C", "temperature")) == (8400, -18)
    assert {
        time(text) for text in ("1h30m", "1h30", "90m", "1:30:00", "1 h, 30 min", "1 hour and 30 minutes")
    } == {5400}
    spellings = ("2026-11-20", "20.11.2026", "11/20/2026", "20 Nov 2026", "November 20th, 2026")
    assert {parse_date(text) for text in spellings} == {date(2026, 11, 20)}
    assert add_months(date(2026, 8, 31), 18) == date(2028, 2, 29)


REFUSED = {
    parse_designation: {
        "XR6": "chemistry",
        "HZ6": "shape",
        "HBH 116/054": "rate",
        "KRMF6": "option",
        "HR7": "size",
    },
    capacity: {"2,000 mAh": "ambiguous", "2000": "no unit", "nan Ah": "cannot", "1e999 Ah": "large"},
    time: {"6 M": "ambiguous", "1:30": "not a unit", "18.000 s": "ambiguous", "1 h 1.500 s": "ambiguous"},
    parse_date: {"03/04/2026": "ambiguous", "2026-02-30": "calendar"},
    step: {
        "Charge at 1 A": "Nothing ends",
        "Discharge at 1 A until 4 V": "per cell",
        "Rest for 30": "no unit",
    },
}


@pytest.mark.parametrize("parse", REFUSED)
def test_refusals_name_the_cause(parse):
    for text, words in {**REFUSED[parse], "1" * 10**6: "long"}.items():
        with pytest.raises(ProcedureError, match=words):
            parse(text)


BITS = "HR|KB|0|6|15|2026|/|-|,|.| |e|h|mAh|C|It|V|dV|Charge at |Rest| for | until |nov|²|٣"


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.text() | st.lists(st.sampled_from(BITS.split("|"))).map("".join))
def test_any_text_gives_a_value_or_our_error(text):
    for parse in (parse_designation, capacity, time, rate, parse_date, step, partial(chosen, "HR6")):
        with suppress(ProcedureError):
            assert parse(text) is not None


def test_the_manual_has_every_interpretation_and_clause():
    page = " ".join((ROOT / "docs/standards.md").read_text(encoding="utf-8").split())
    assert [n for n, text in READINGS.items() if f"{n}. {text}" not in page] == []
    assert [c.number for edition in EDITIONS for c in edition.clauses if f" {c.number}" not in page] == []
