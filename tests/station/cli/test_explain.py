import json

import pytest

from station.cli.explain import explain
from station.errors import StationError


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["HRMT 15/51"], ["7.5.2.3", "192 days", "enclosure"]),
        (["HRM 15/51", "7.5.1"], ["Cycles 2 to 48", "for 3 h 10 min", "at least 500 cycles"]),
        (["006P", "7.3.2"], ["to 7.0 V", "at least 5 h"]),
        (["HRXR 23/43", "7.5.1.3.4"], ["Cycles 1 to 48", "termination"]),
        (["HR 15/51"], ["needs the rate letter"]),
        (["HR6", "10.2"], ["46 samples", "7.8 (none tolerated)"]),
        (["HR6", "10.3"], ["Mechanical damage"]),
    ],
)
def test_what_it_shows(arguments, words, capsys):
    explain(*arguments)
    shown = capsys.readouterr().out
    assert [word for word in words if word not in shown] == []


def test_json_gives_both_numbers_of_an_old_clause(capsys):
    explain("KR6", "7.2.1", standard="IEC 61951-1/AMD1:2005", capacity="1 Ah", json=True)
    (test,) = json.loads(capsys.readouterr().out)["tests"]
    assert test["current_clause"] == "7.3.2" and "(200 mA)" in test["parts"][0]["steps"][0]["action"]


def test_a_wrong_clause_names_the_right_one():
    with pytest.raises(StationError, match=r"Use 7\.7\.2"):
        explain("HRMT 15/51", "7.7.1")
