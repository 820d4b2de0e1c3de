"""A verdict that the first release stored stands, and the results say where today's rules differ."""

import sqlite3
from contextlib import closing

import pytest

from station.report import render
from station.report.document import results_json
from station.store.database import Database
from tests.station.rehearsal import HOUR, fault, run

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'


def as_first_release(folder, *changes):
    """Make a run look as the migration leaves one of format 0001, and return its test and its report."""
    statements = (
        "UPDATE runs SET format = 1",
        "UPDATE tests SET breakdown = NULL",
        "UPDATE steps SET accepted = TRUE, mean_a = NULL, doubt = NULL, peak_ambient_c = NULL",
        *changes,
    )
    with closing(sqlite3.connect(folder / "station.db")) as connection, connection:
        for statement in statements:
            connection.execute(statement)
    with Database(folder / "station.db") as database:
        return results_json(database, 1)["tests"][0], render(database, 1, "html").decode()


def test_a_verdict_that_today_s_rules_agree_with_gets_no_note(tmp_path):
    run(CAPACITY, folder=tmp_path)
    test, report = as_first_release(tmp_path)
    assert (test["verdict"], test["notes"]) == ("pass", []) and "rules would" not in report


@pytest.mark.parametrize(
    ("plan", "change", "stands", "words"),
    [
        (
            [CAPACITY],
            "UPDATE samples SET ambient_centi_c = 3100",
            "pass",
            "give invalid (The ambient was outside",
        ),
        (
            [CAPACITY, '[simulate]\ncapacity = "90 %"'],
            "UPDATE tests SET verdict = 'invalid'",
            "invalid",
            "give fail",
        ),
        (
            [CAPACITY, fault("open_cell", 5 * HOUR)],
            "UPDATE tests SET verdict = 'invalid'",
            "invalid",
            "ask whether",
        ),
    ],
)
def test_a_verdict_that_they_would_change_stands_with_a_note(tmp_path, plan, change, stands, words):
    run(*plan, folder=tmp_path)
    test, report = as_first_release(tmp_path, change)
    assert test["verdict"] == stands
    assert f"Today's rules would {words}" in test["notes"][-1] and words in report
