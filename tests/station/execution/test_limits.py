"""The safety limits, and the instruments' own backstops."""

import pytest

from station.config import parse_bench, parse_plan
from station.config.source import Source
from station.execution.sampling import SteadySampler
from station.simulation.dry_run import DryRun
from station.store.database import Database
from tests.station.harness import TODAY, dry, plan_text
from tests.station.rehearsal import BENCHES, CYCLE, HOUR, fault, run, said, spells, steps, undisturbed

FAST = 'steps = ["Discharge at 1 It until 1.0 V", "Charge at 1 It for 80 min"]'


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ('max_voltage = "1.42 V"', "over the limit of 1.42 V"),
        ('min_voltage = "1.1 V"', "under the 1.1 V limit"),
        ('max_current = "0.5 It"', "over the 0.5 It limit"),
        ('max_temperature = "28 °C"', "over the limit of 28 °C"),
        ('max_temperature_rise = "0.3 K/min"', "faster than the limit of 0.3 K/min"),
        ('max_charge = "50 %"', "limit of 50% of rated"),
        ('max_step_time = "40 min"', "within its limit of 40 min"),
    ],
)
def test_each_limit_stops_the_channel(limit, words):
    outcome = run(FAST, f"[limits]\n{limit}")
    assert outcome.verdicts == ["invalid"]
    assert words in outcome.test["reason"]
    assert any("ch1 tripped" in alert and words in alert for alert in outcome.alerts)


def test_the_limits_on_charge_and_time_act_on_time():
    for limit in ('max_charge = "50 %"', 'max_step_time = "30 min"'):
        ((on_s, off_s),) = spells(run(FAST, f"[limits]\n{limit}"), 1)
        assert off_s - on_s == pytest.approx(1800, abs=5)


def test_a_charge_whose_sign_never_comes_is_stopped():
    outcome = run('steps = ["Charge at 0.1 It until 1.8 V"]')
    ((on_s, off_s),) = spells(outcome, 1)
    assert outcome.verdicts == ["invalid"]
    assert off_s - on_s == pytest.approx(20 * HOUR, rel=0.005)


def test_only_a_loosened_limit_is_reported():
    test = run(CYCLE, '[limits]\nmax_temperature = "80 °C"\nmax_voltage = "1.7 V"').test
    assert test["verdict"] == "recorded"
    assert [text for text in test["deviations"] if "loosened" in text] == [
        "A safety limit was loosened: the highest case temperature is 80 °C."
    ]


def test_a_cell_that_is_cooling_from_a_hot_test_does_not_trip_the_next():
    hot, cool = 'steps = ["Rest for 3 h"]\nambient = "70 °C"', 'steps = ["Rest for 1 h"]\nambient = "20 °C"'
    assert run([hot, cool]).verdicts == ["recorded", "recorded"]


def test_a_cell_that_ran_away_unwatched_trips_when_the_station_is_back():
    test = run(CYCLE, fault("crash", 2 * HOUR, 1200), fault("thermal_runaway", 2 * HOUR + 60, 1100)).test
    assert "The case reached" in test["reason"]


@pytest.mark.parametrize(
    ("trace", "designation", "capacity", "step"),
    [
        ("subc-4cell-charge", "4HRM 23/43", "2500 mAh", "Charge at 0.5 A for 250 min"),
        ("nicd-4cell-charge", "4KRM 15/51", "1000 mAh", "Charge at 1 A for 75 min"),
        ("nimh-4cell-charge-dips", "4HRM 15/51", "1000 mAh", "Charge at 1 A for 60 min"),
        ("nimh-4cell-charge-hot", "4HRM 33/62", "4500 mAh", "Charge at 2 A for 156 min"),
        ("nimh-aa-charge", "HR6", "2000 mAh", "Charge at 1 A for 126 min"),
        ("subc-4cell-discharge", "4HRM 23/43", "2500 mAh", "Discharge at 0.5 A until 1.0 V"),
        ("nimh-4cell-discharge", "4HRM 15/51", "1000 mAh", "Discharge at 0.5 A until 1.0 V"),
        ("nicd-4cell-discharge", "4KRM 15/51", "1000 mAh", "Discharge at 1 A until 1.0 V"),
        ("nimh-aa-discharge", "HR6", "2000 mAh", "Discharge at 0.5 A until 1.0 V"),
    ],
)
@pytest.mark.parametrize("longest_s", [None, pytest.param(1.0, marks=pytest.mark.sweep)])
def test_no_real_recording_trips_a_default_limit(
    tmp_path, shared, trace, designation, capacity, step, longest_s
):
    def sample_as_on_a_bench(station):
        if longest_s:
            object.__setattr__(station.services, "sampler", SteadySampler(longest_s))

    more = f'[simulate]\n{step.split()[0].lower()}_trace = "trace.csv"'
    plan = plan_text(f'steps = ["{step}"]', designation, capacity, more=more)
    files = {"trace.csv": (shared / "traces" / f"{trace}.csv").read_bytes()}
    (test,) = dry(tmp_path, plan, attachments=files, on_station=sample_as_on_a_bench).tests
    assert (test["verdict"], test["reason"]) == ("recorded", "")


def voltage_after_a_power_cut(folder, test, name, at_s, for_s, more=""):
    """At the cell, just before the station is back to switch anything off."""
    plan = parse_plan(
        Source("plan.toml", plan_text(test, more=f"{more}\n{fault('power_cut', at_s, for_s)}")),
        today=TODAY,
        dry=True,
    )
    seen = []
    with Database(folder / "station.db", create=True, durable=False) as database:
        rehearsal = DryRun(plan, parse_bench(Source("bench.toml", BENCHES[name])), database)
        rehearsal.on_station = lambda station: seen.append(
            rehearsal.world.rig.channels["ch1"].sync().probed_v()
        )
        rehearsal.run()
    return seen[1]


@pytest.mark.parametrize("name", ["cuts off", "holds", "smu"])
def test_the_instrument_ends_a_discharge_that_nobody_watches(tmp_path, name):
    discharge = steps(undisturbed(CYCLE, bench=BENCHES[name]).test)[-1]
    cut_s = discharge["start_s"] + HOUR
    assert 0.89 < voltage_after_a_power_cut(tmp_path, CYCLE, name, cut_s, 5 * HOUR) < 1.3


def test_a_charge_to_a_voltage_arms_a_ceiling_just_above_it(tmp_path):
    test = 'steps = ["Charge at 1 It until 1.3 V"]'
    more = '[simulate]\ninitial_charge = "1 %"'
    assert voltage_after_a_power_cut(tmp_path, test, "smu", 1, HOUR, more) == pytest.approx(1.4, abs=0.01)


def test_a_cell_exactly_at_its_limit_passes_however_sparse_the_samples(tmp_path):
    files = {"trace.csv": b"time_s,voltage_v\n0,1.3\n17400,1.15\n18000,1.0\n18120,0.9\n"}
    plan = plan_text('clause = "7.3.2"\nrate = 0.2', more='[simulate]\ndischarge_trace = "trace.csv"')
    (test,) = dry(tmp_path, plan, attachments=files).tests
    assert test["verdict"] == "pass"
    assert test["checks"][0]["value"] == pytest.approx(18000, abs=0.5)


def test_a_timed_discharge_ends_at_the_safety_floor():
    outcome = run('steps = ["Discharge at 1 It for 1 h"]')
    (step,) = steps(outcome.test)
    assert step["ended_by"] == "floor" and step["duration_s"] < 0.5 * HOUR
    assert outcome.verdicts == ["recorded"] and said(outcome.test, "ended early")


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (fault("voltage_offset", 600, size="0.6 V"), "over the limit of 1.85 V"),
        (fault("wrong_current", 600, size=1.35), "over the 1.25 It limit"),
    ],
)
def test_the_default_limits_stop_a_channel(mishap, words):
    outcome = run('steps = ["Charge at 1 It for 30 min"]', mishap, bench=BENCHES["cuts off, meter and relay"])
    assert words in outcome.test["reason"] and spells(outcome, 1)[0][1] < 603


@pytest.mark.parametrize(("on_bench", "in_plan"), [("1.42 V", "1.8 V"), ("1.8 V", "1.42 V")])
def test_the_tighter_of_the_bench_s_limit_and_the_plan_s_holds(on_bench, in_plan):
    wired = f'{BENCHES["cuts off"]}\n[limits]\nmax_voltage = "{on_bench}"'
    test = run(FAST, f'[limits]\nmax_voltage = "{in_plan}"', bench=wired).test
    assert "over the limit of 1.42 V" in test["reason"]
