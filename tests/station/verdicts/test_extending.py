"""The page on extending the station, run from its own text."""

import re
from dataclasses import fields
from importlib import import_module
from pathlib import Path

from tests.station.harness import dry, plan_text
from tests.station.rehearsal import CYCLE, bench, run

PAGE = (Path(__file__).parents[3] / "docs" / "extending.md").read_text("utf-8")
SENTENCES, PLAN = re.findall("```toml\n(.*?)```", PAGE, re.DOTALL)
(CODE,) = re.findall("```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_sentences(tmp_path):
    (test,) = dry(tmp_path, SENTENCES).tests
    assert test["verdict"] == "pass"
    assert test["steps"][1]["ended_by"] in ("minus_dv", "dt_dt")


def test_the_procedure(tmp_path):
    good, weak = dry(tmp_path, PLAN, attachments={"recovery.py": CODE.encode()}).tests
    assert (good["verdict"], weak["verdict"]) == ("pass", "fail")
    assert f"It left {good['steps'][-1]['capacity_ah'] / 2:.0%} of" in good["notes"][0]


def test_a_procedure_can_ask_measure_and_use_a_chamber(tmp_path):
    code = b"""
from procedures.steps import *

def look(cell):
    yield Rest(HOUR_S, soak=True, ambient=Ambient(40))
    found = yield MeasureAc(ambient=Ambient(40))
    seen = yield Ask("sleeve", "Look at the sleeve.", (Field("whole", "It is whole", True),))
    yield Check("resistance", found.ohm, "ohm", maximum=0.02)
    yield Finding("whole sleeve", seen.answers["whole"])
"""
    more = "[simulate.cells.2]\nanswers.whole = false\n[simulate.cells.3]\nresistance = 2"
    plan = plan_text('procedure = "own.py:look"', count=3, more=more)
    assert dry(tmp_path, plan, attachments={"own.py": code}).verdicts == ["pass", "fail", "fail"]


def test_the_public_names_and_their_arguments_exist():
    tables = re.findall(r"\| From `(.*?)`.*?\n.*?\n(.*?)\n\n", PAGE, re.DOTALL)
    assert [module for module, _ in tables] == ["procedures.steps", "procedures.cell"]
    for module, rows in tables:
        first_column = " ".join(row.split("|")[1] for row in rows.splitlines())
        for name, arguments in re.findall(r"`(\w+)(?:\((.*?)\))?`", first_column):
            item = getattr(import_module(module), name)
            if arguments:
                assert set(arguments.split(", ")) <= {*(field.name for field in fields(item)), *dir(item)}


def test_a_bug_in_a_driver_stops_only_the_tests_that_use_it():
    def break_driver(station):
        station.hardware.channels["ch1"]._sink.role.measure = lambda: 1 / 0

    outcome = run(CYCLE, bench=bench(), count=2, options={"on_station": break_driver})
    assert outcome.verdicts == ["invalid", "recorded"]
    assert "The driver of load1 met an unforeseen error: ZeroDivisionError" in outcome.test["reason"]
