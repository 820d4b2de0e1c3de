"""Real cells' recordings, replayed through the instruments and the engine."""

import csv

import pytest

from tests.station.harness import dry, plan_text

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'


def replay(folder, shared, name, tests, designation, capacity):
    key = "discharge_trace" if "discharge" in name else "charge_trace"
    plan = plan_text(tests, designation, capacity, more=f'[simulate]\n{key} = "real.csv"')
    (test,) = dry(
        folder, plan, attachments={"real.csv": (shared / "traces" / f"{name}.csv").read_bytes()}
    ).tests
    return test


def column(shared, name, heading):
    with (shared / "traces" / f"{name}.csv").open(encoding="utf-8") as file:
        return [float(row[heading]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("name", "designation", "capacity", "duration_s", "within"),
    [
        ("subc-4cell-discharge", "4HRM 23/43", "2500 mAh", 11137, 0.001),
        ("nimh-4cell-discharge", "4HRM 15/51", "2520 mAh", 7038, 0.002),
        ("nicd-4cell-discharge", "4KRM 23/43", "4990 mAh", 3281, 0.002),
    ],
)
def test_a_short_discharge_fails_after_five_tries(
    tmp_path, shared, name, designation, capacity, duration_s, within
):
    test = replay(tmp_path, shared, name, CAPACITY, designation, capacity)
    (check,) = test["checks"]
    assert (test["verdict"], check["cycle"]) == ("fail", 5)
    assert check["value"] == pytest.approx(duration_s, rel=within)
    assert sum(step["kind"] == "charge" for step in test["steps"]) == 5


@pytest.mark.parametrize(
    ("name", "designation", "capacity", "current", "peak_min", "ends"),
    [
        ("subc-4cell-charge", "4HRM 23/43", "2500 mAh", "0.5 A", 230.5, True),
        ("nicd-4cell-charge", "4KRM 15/51", "1000 mAh", "1 A", 70.8, True),
        ("nimh-4cell-charge-dips", "4HRM 15/51", "1000 mAh", "1 A", 56.2, True),
        ("nimh-4cell-charge-hot", "4HRM 23/43", "4600 mAh", "2.04 A", 153.8, None),
        ("nimh-aa-charge", "HR6", "2000 mAh", "1 A", 123.0, False),
    ],
)
def test_no_charge_ends_before_its_peak(
    tmp_path, shared, name, designation, capacity, current, peak_min, ends
):
    times_s = column(shared, name, "time_s")
    length_s = times_s[-1] - times_s[0]
    steps = f'steps = ["Charge at {current} for {length_s + 600:.0f} s or until -dV 5 mV"]'
    test = replay(tmp_path, shared, name, steps, designation, capacity)
    (step,) = test["steps"]
    assert (test["verdict"], test["reason"]) == ("recorded", "")
    assert step["duration_s"] >= peak_min * 60
    if ends:
        assert step["ended_by"] == "minus_dv" and step["duration_s"] < length_s
    elif ends is False:
        assert step["ended_by"] == "time"
