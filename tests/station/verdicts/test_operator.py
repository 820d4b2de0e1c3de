"""What only a person can see reaches the verdict, and only that of the cell on which it was seen."""

import pytest

from tests.station.harness import dry, plan_text


@pytest.mark.parametrize(
    ("marking", "clause", "flaw", "verdict", "missed"),
    [
        ("HR6", "7.2", "leaks = true", "fail", ["no leak"]),
        ("HR6", "7.8", "leaks = true", "pass", []),
        ("HR6", "7.8", "bursts = true", "fail", ["no burst"]),
        ("HB 116/054", "7.8", "answers.vented = false", "recorded", []),
        ("HRMS 15/51", "7.9", "leaks = true", "fail", ["no leak"]),
        ("HRMS 15/51", "7.9", "bursts = true", "fail", ["no fire", "no explosion", "no leak"]),
        ("HRM 15/51", "6", "answers.diameter = 14.5", "pass", []),
        ("HRM 15/51", "6", "answers.diameter = 14.6", "fail", ["diameter"]),
        ("HRM 15/51", "6", "answers.height = 48.9", "fail", ["height"]),
        ("HR6", "5.3", "answers.polarity = false", "fail", ["marking: the polarity"]),
    ],
)
def test_a_flaw_in_one_cell(tmp_path, marking, clause, flaw, verdict, missed):
    count = 8 if clause == "7.9" else 2
    plan = plan_text(f'clause = "{clause}"', marking, count=count, more=f"[simulate.cells.1]\n{flaw}")
    flawed, good = dry(tmp_path, plan).tests
    assert good["verdict"] == ("recorded" if clause == "7.2" else "pass")
    assert flawed["verdict"] == verdict
    assert [
        it["name"] for it in flawed["checks"] + flawed["observations"] if it["verdict"] == "fail"
    ] == missed
