"""Input that could be misread is read rightly or refused, and a stored plan keeps the meaning that it had."""

from dataclasses import replace
from datetime import date

import pytest

from procedures.outline import outline
from procedures.steps import Charge, Discharge
from station.config import is_format_1, parse_bench, parse_plan
from station.config.files import decode
from station.config.source import Source
from station.errors import StationError
from station.web.form import write_plan

TODAY = date(2027, 3, 1)
ROOM = 'clause = "7.3.2"'
OLD = 'standard = "IEC 60285"'


def plan_of(test=ROOM, cell="count = 1", marking="HR6", top="", files=None, stored_format=None):
    text = f'{top}\n[cell]\ndesignation = "{marking}"\nrated_capacity = "2 Ah"\n{cell}\n[[test]]\n{test}'
    source = Source("plan.toml", text, files or {})
    return parse_plan(replace(source, format=stored_format or source.format), today=TODAY, dry=True)


def first(plan):
    return outline(plan.all_tests()[0], plan.cell, TODAY)


def step(sentence):
    return {"test": f'steps = ["{sentence}"]'}


def minima(marking):
    return {"top": OLD, "marking": marking, "test": 'clause = "3"\nminima = { height = "44 mm" }'}


def procedure(check):
    code = f"from procedures.steps import *\ndef run(cell):\n    yield Rest(60)\n    yield {check}\n"
    return {"test": 'procedure = "own.py:run"', "files": {"own.py": code.encode()}}


def cell_list(text):
    return {"cell": 'list = "cells.csv"', "files": {"cells.csv": text.encode("cp1251")}}


# What is written, the words of its refusal, where to look in a stored plan, and what format 1 made of it.
NOW_REFUSED = [
    ({"cell": "count = 5.000"}, "5000 or 5", lambda p: len(p.ids), 5),
    ({"cell": "", "test": 'clause = "10.3"\nlot_size = 5.000'}, "5000 or 5", lambda p: p.batch.lot_size, 5),
    ({"top": "priority = -1.000"}, "ambiguous", lambda p: p.priority, -1),
    (
        {"test": f"{ROOM}\n[simulate]\ncycle_life = 1.000"},
        "ambiguous",
        lambda p: p.simulate.default.cycle_life,
        1,
    ),
    (
        {"test": 'steps = "Discharge at 0.2 It until 1.000 V"\nminimum = "18.000 s"'},
        "18000 or 18",
        lambda p: first(p).checks[0].minimum,
        18,
    ),
    (step("Charge at 1.500 mA for 1 h"), "1500 or 1.5", lambda p: first(p).steps[0].rate_it, 0.00075),
    (step("Discharge at 1 A until 1.000 mV"), "1000 or 1", lambda p: first(p).steps[0].until_v, 0.001),
    (step("Rest for 1.440 min"), "1440 or 1.44", lambda p: first(p).steps[0].duration_s, 86.4),
    (
        {"test": f'{ROOM}\n[limits]\nmax_step_time = "2.000 h"'},
        "ambiguous",
        lambda p: p.limits.max_step_s,
        7200,
    ),
    ({"marking": "HRM 30/10"}, "button cell", lambda p: p.cell.designation.size, "30/10"),
    ({"marking": "HFM 40/30/60"}, "no small prismatic", lambda p: p.cell.designation.size, "40/30/60"),
    ({"marking": "KBL 055/116"}, "no button cell", lambda p: p.cell.designation.size, "055/116"),
    (minima("KRM 11/45"), "lacks no minimum", lambda p: first(p).checks[1].minimum, 44),
    (minima("KRM 15/49"), "lacks no minimum", lambda p: first(p).checks[1].minimum, 44),
    (cell_list("id\nЯч1"), "Save the file as UTF-8", lambda p: p.ids, ("ß÷1",)),
    (cell_list("id\nБ-1"), "Save the file as UTF-8", lambda p: p.ids, ("Á-1",)),
    (procedure('Check("x", 5, "min")'), "line 4", lambda p: first(p).checks[0].unit, "min"),
    (procedure('Check("x", float("inf"))'), "line 4", lambda p: first(p).checks[0].value, float("inf")),
    (
        {"cell": "count = 10000", "test": "\n[[test]]\n".join(['steps = "Rest for 1 h"'] * 100)},
        "over the limit of 50000",
        lambda p: (len(p.ids), len(p.tests)),
        (10000, 100),
    ),
]


@pytest.mark.parametrize(("written", "words", "look", "meant"), NOW_REFUSED, ids=lambda _: "")
def test_a_new_plan_is_refused_and_a_stored_one_keeps_its_meaning(written, words, look, meant):
    with pytest.raises(StationError, match=words):
        plan_of(**written)
    assert look(plan_of(**written, stored_format=1)) == meant
    assert not is_format_1()


@pytest.mark.parametrize(
    ("written", "ids", "stored"),
    [
        ('"A1, A2"', ("A1", "A2"), ("A1, A2",)),
        ("A1;A2", ("A1", "A2"), ("A1;A2",)),
        ("1,2,3", ("1", "2", "3"), ("1,2,3",)),
        ('"""\nA1\nA2\n"""', ("A1", "A2"), ("A1 A2",)),
        ('"Cell 1"', ("Cell 1",), ("Cell 1",)),
        ('["Lot 5, no. 1"]', ("Lot 5, no. 1",), ("Lot 5, no. 1",)),
    ],
)
def test_several_ids_in_one_text(written, ids, stored):
    assert plan_of(cell=f"ids = {written}").ids == ids
    assert plan_of(cell=f"ids = {written}", stored_format=1).ids == stored


def test_the_form_takes_several_ids_on_a_line():
    form = {
        "designation": ["HR6"],
        "rated_capacity": ["2 Ah"],
        "ids": ["E1, E2; E3\r\nE4,"],
        "test": ["7.10.1"],
    }
    text = write_plan(form | {"7.10.1:storage": ["0,5 years, 1,5 years"]})
    plan = parse_plan(Source("", text), today=TODAY, dry=True)
    assert plan.ids == ("E1", "E2", "E3", "E4")
    assert [test.title for test in plan.all_tests()] == [f"Storage to {n} months, charged" for n in (6, 18)]


def test_a_point_with_one_likely_meaning_stays():
    plan = plan_of(
        'steps = ["Charge at 1.500 A until 1.450 V", "Discharge at 1.000 It until 1.000 V"]', "count = 2.0"
    )
    charge, discharge = first(plan).cycles[0].steps
    assert isinstance(charge, Charge) and (charge.rate_it, charge.until_v) == (0.75, 1.45)
    assert isinstance(discharge, Discharge) and (discharge.rate_it, discharge.until_v) == (1, 1)
    assert len(plan.ids) == 2 and first(plan_of(f"{ROOM}\nrate = 1.000")).checks[0].name.endswith("1.0 It")


@pytest.mark.parametrize("rate", ["[0,2]", "[1,0]", "[0,2, 1,0]", '"0, 2"'])
def test_a_decimal_comma_in_a_list_is_named(rate):
    with pytest.raises(StationError, match=r"test\[1\]\.rate\n.*decimal comma"):
        plan_of(f"{ROOM}\nrate = {rate}")


@pytest.mark.parametrize("rate", ['"0.2, 1.0"', "0,2; 1,0", '"C/5, 2 A"'])
def test_several_rates_in_one_text(rate):
    assert len(first(plan_of(f"{ROOM}\nrate = {rate}")).checks) == 2


def test_a_bench_follows_the_same_rules():
    source = Source(
        "bench.toml",
        '[instruments.smu]\nmodel = "keithley-2450"\naddress = "TCPIP::127.0.0.1::5025::SOCKET"\n'
        '[channels.ch1]\nsource = "smu"\nsink = "smu"\n[limits]\nmax_step_time = "72.000 s"',
    )
    with pytest.raises(StationError, match="72000 or 72"):
        parse_bench(source)
    assert parse_bench(replace(source, format=1)).limits.max_step_s == 72


@pytest.mark.parametrize(
    "text", ["à 20 °C", "Größe 2", "Ø14 × 50, 4×2", "Prüfung1", "Éclair-1", "„Öl“ ±2 µA"]
)
def test_western_text_is_not_taken_for_another_alphabet(text):
    assert decode(text.encode("cp1252")) == text
