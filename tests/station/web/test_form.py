import tomllib
from urllib.parse import parse_qs, urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.config import parse_plan
from station.config.source import Source
from station.errors import StationError
from station.web.form import OWN, fields_of, offers, read_cell, today, write_plan, write_setup

TYPED = {
    "steps": "Charge at 0.1 It for 16 h\r\n\r\nDischarge at 0.2 It until 1.0 V",
    "charge": "Charge at 0.1 It for 16 h",
    "name": "007",
    "repeat": "3",
    "minimum": "100 min",
    "ambient": "35 °C",
    "minus_dv": "5 mV",
    "dt_dt": "1 K/min",
    "final_voltage": "4 V",
    "storage": "2 months, 6 months",
    "deal_seed": "7",
    "lot_size": "5 000",
    "min_weight": "25 g",
    "max_weight": "29 g",
    "min_open_circuit_voltage": "1,2 V",
    "max_open_circuit_voltage": "1.45 V",
}


def form(designation="HR6", **more):
    fields = {"designation": designation, "rated_capacity": "2,0 Ah", "manufactured": str(today())} | more
    return {name: value if isinstance(value, list) else [value] for name, value in fields.items()}


def read(fields):
    return parse_plan(Source("", write_plan(fields)), today=today(), trusted=False)


@pytest.mark.parametrize(
    "designation", ["HR6", "KRH 23/43", "HRMT 33/62", "HB 116/054", "HFM 18/07/49", "4KRH 23/43"]
)
def test_whatever_is_offered_makes_a_plan(designation):
    found = [offer for offer in offers(*read_cell(form(designation))) if offer.available]
    assert {"10.2", OWN} < {offer.clause for offer in found}
    for offer in found:
        fields = form(designation, test=offer.clause, ids="" if offer.section == "schemes" else "1\n2\n3\n4")
        for entry in offer.entries:
            if not entry.key.startswith("minima"):
                values = [value for value, _ in entry.choices if value] or [TYPED[entry.key]]
                fields[f"{offer.clause}:{entry.key}"] = values if entry.key == "rate" else values[:1]
        assert read(fields).all_tests(), offer
        again = parse_qs(urlencode(fields_of(write_setup(fields))))
        assert tomllib.loads(write_setup(again)) == tomllib.loads(write_setup(fields))


def test_what_destroys_a_cell_is_offered_last():
    last = [offer.clause for offer in offers(*read_cell(form())) if offer.section == "last"]
    assert last == ["7.5.1.4", "7.8"]


def test_only_the_options_of_ticked_tests_are_written():
    fields = form(test="7.3.2", ids=" 007 \r\n\r\n008\t009")
    fields |= {"7.3.2:rate": ["0.2 It"], "7.5.1.4:stop": ["requirement"]}
    written = tomllib.loads(write_plan(fields))
    assert written["test"] == [{"clause": "7.3.2", "rate": ["0.2 It"]}]
    assert written["cell"]["ids"] == ["007", "008", "009"]


def test_errors_name_the_field():
    with pytest.raises(StationError) as caught:
        read_cell(form(rated_capacity="2,000 mAh"))
    assert caught.value.key == "cell.rated_capacity"
    with pytest.raises(StationError, match="No test is ticked"):
        write_plan(form())


@settings(derandomize=True, max_examples=100)
@given(st.text())
def test_typed_text_cannot_add_a_key(text):
    title = f'x{text}"\n[[test]]\nprocedure = "a.py:b"'
    written = tomllib.loads(write_plan(form(test="7.4", title=title)))
    assert written["title"] == title and written["test"] == [{"clause": "7.4"}]
