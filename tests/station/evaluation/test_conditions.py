"""Conditions are judged from what was measured."""

from datetime import timedelta

import pytest

from station.store.database import Database
from station.store.samples import iter_samples
from tests.station.harness import TODAY, dry, plan_text
from tests.station.rehearsal import (
    CYCLE,
    HOUR,
    bench,
    end_s,
    fault,
    run,
    said,
    spells,
    steps,
    undisturbed,
)

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'
COLD = 'clause = "7.3.3"\nrate = 0.2'
RETENTION = 'clause = "7.4"'
DAY = 24 * HOUR


@pytest.mark.parametrize(("minutes", "is_void"), [(9, False), (11, True)])
@pytest.mark.parametrize("index", [2, 3], ids=["soak", "discharge"])
def test_ten_minutes_out_of_its_band_void_a_cycle_and_less_is_a_deviation(minutes, is_void, index):
    # At 3 K a minute, it leaves its band 40 s after the drift starts, and is back about 60 s after it ends.
    at_s = steps(undisturbed(COLD).test)[index]["start_s"] + HOUR
    test = run(COLD, fault("chamber_drift", at_s, 60 * minutes - 13, size="5 K")).test
    assert test["verdict"] == "pass"
    assert bool(steps(test, void=True)) == is_void == said(test, "void and repeated")
    assert said(test, f"outside 0 ± 2 °C for {min(minutes, 10)} min") and said(test, "reached 5.0 °C")


def test_a_weak_cell_in_a_drifting_chamber_is_invalid_and_not_failed():
    weak = '[simulate]\ncapacity = "60 %"'
    assert run(COLD, weak).verdicts == ["fail"]
    assert run(COLD, weak, fault("chamber_drift", 25 * HOUR, size="-5 K")).verdicts == ["invalid"]


def test_a_room_out_of_its_band_voids_every_cycle_in_it_and_the_repeat_waits_for_it():
    outcome = run(CAPACITY, fault("room_drift", 5 * HOUR, 3 * DAY, size="8 K"), count=2)
    assert outcome.verdicts == ["pass", "pass"]
    for test in outcome.tests:
        assert sum("outside 20 ± 5 °C" in text for text in test["deviations"]) == 1
        assert steps(test, void=False)[0]["start_s"] > 3 * DAY


def test_a_room_that_never_comes_back_makes_the_test_invalid():
    test = run(CAPACITY, fault("room_drift", 5 * HOUR, size="8 K")).test
    assert test["verdict"] == "invalid" and "The room was outside 20 ± 5 °C for 7 days" in test["reason"]


def test_a_soak_is_timed_from_the_band():
    *_, charge, wait, soak, discharge = (
        it for it in undisturbed(COLD).test["steps"] if it["kind"] != "operator"
    )
    assert (charge["kind"], wait["kind"]) == ("charge", "wait")
    assert 360 <= soak["start_s"] - end_s(charge) < 480  # 18 K at 3 K a minute
    assert discharge["start_s"] - soak["start_s"] == pytest.approx(16 * 1.01 * HOUR, abs=2)


@pytest.mark.parametrize(("factor", "verdict"), [(1.005, "recorded"), (0.95, "invalid"), (1.05, "invalid")])
def test_the_mean_current_is_held_to_the_tolerance(factor, verdict):
    test = run(CYCLE, fault("wrong_current", 2 * HOUR, size=factor)).test
    assert test["verdict"] == verdict
    assert ("The mean current" in test["reason"]) == (verdict == "invalid")


@pytest.mark.parametrize(("drift", "crash"), [("1.5 K", False), ("4 K", False), ("4 K", True)])
def test_retention_is_held_to_its_mean_ambient(drift, crash):
    test = run(
        RETENTION, fault("room_drift", DAY, 22 * DAY, size=drift), fault("crash", 27 * DAY) * crash
    ).test
    assert test["verdict"] == "pass"
    assert bool(steps(test, void=True)) == said(test, "The mean ambient was 23.") == (drift == "4 K")


def test_humidity_out_of_its_band_is_a_deviation():
    assert undisturbed(CAPACITY).test["deviations"] == []
    test = run(CAPACITY, '[simulate]\nroom_humidity = "30 %"').test
    assert (test["verdict"], test["deviations"]) == ("pass", ["The humidity was outside 45 to 85 %."])


HOT_CASE = """
from procedures.steps import Charge

def test(cell):
    yield Charge(1.0, %d, case_max_c=30.0)
"""


@pytest.mark.parametrize(("minutes", "deviates"), [(40, False), (75, True)])
def test_a_case_over_its_ceiling_is_a_deviation(tmp_path, minutes, deviates):
    files = {"own.py": (HOT_CASE % (60 * minutes)).encode()}
    (test,) = dry(tmp_path, plan_text('procedure = "own.py:test"'), attachments=files).tests
    assert test["verdict"] == "recorded"
    assert said(test, "more than 2 °C over 30 °C") == deviates


def test_what_nothing_measured_is_a_deviation():
    worn = "[simulate]\ncycle_life = 20"
    test = run('clause = "7.5.1"', worn, bench=bench(probes=False, channels=1), designation="HRM 15/51").test
    assert said(test, "The room temperature was not measured") and said(
        test, "case temperature was not measured"
    )
    assert said(run(CAPACITY, bench=bench(probes=False)).test, "The humidity was not measured")


def made(days_ago):
    return f'"2000 mAh"\nmanufactured = {TODAY - timedelta(days=days_ago)}'


@pytest.mark.parametrize(("days", "deviates"), [(61, False), (62, True)])
def test_an_old_cell_is_a_deviation(tmp_path, days, deviates):
    (test,) = dry(tmp_path, plan_text(CAPACITY).replace('"2000 mAh"', made(days))).tests
    assert test["verdict"] == "pass"
    assert said(test, "over 2 months old") == deviates


def test_a_storage_that_would_begin_after_its_day_is_invalid(tmp_path):
    plan = plan_text('clause = "7.10.1"\nstorage = ["2 months"]', more=fault("crash", HOUR, 10 * DAY))
    (test,) = dry(tmp_path, plan.replace('"2000 mAh"', made(55))).tests
    assert test["verdict"] == "invalid"
    assert "before its storage could begin" in test["reason"]


def test_the_points_of_the_dc_resistance_are_on_time(tmp_path):
    outcome = run('clause = "7.13.3"', folder=tmp_path)
    (low_s, step_s), (_, off_s) = spells(outcome, -1)[-2:]
    assert (step_s - low_s, off_s - step_s) == pytest.approx((10, 3), abs=0.05)
    with Database(tmp_path / "station.db") as database, database.read() as connection:
        times_s = [
            time_s for chunk in iter_samples(connection, outcome.test["id"]) for time_s in chunk["time_s"]
        ]
    for point_s in (low_s + 10, step_s + 3):
        assert min(abs(time_s - point_s) for time_s in times_s) < 0.01
