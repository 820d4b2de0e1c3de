"""The supervisor in dry runs: what it finds while no step is sampling."""

import asyncio

import pytest

from station.store.database import Database
from station.store.samples import iter_samples
from tests.station.rehearsal import BENCHES, CYCLE, HOUR, bench, fault, run, said, spells, steps, undisturbed

COLD = 'clause = "7.3.3"\nrate = 0.2'
CELL = {"capacity": "1800 mAh"}


def paused_at(at_s):
    def schedule(station):
        def pause():
            station.tasks.spawn(station.runs[1].pause(None, "Ada"))

        asyncio.get_running_loop().call_at(at_s, pause)

    return {"on_station": schedule}


@pytest.mark.parametrize("name", BENCHES)
def test_a_stray_output_is_off_within_five_seconds_and_voids_the_cycle(name):
    rest = steps(undisturbed(CYCLE, bench=BENCHES[name], **CELL).test, "rest")[0]
    outcome = run(CYCLE, fault("output_on", rest["start_s"] + 600), bench=BENCHES[name], **CELL)
    (stray,) = [span for span in outcome.rig.on_spans() if span.by_fault]
    assert stray.end_s - stray.start_s < 5
    assert outcome.verdicts == ["recorded"] and said(
        outcome.test, "had not switched it on, so cycle 1 was void"
    )


def test_the_other_output_is_asked_just_before_one_goes_on():
    discharge = steps(undisturbed(CYCLE, bench=bench(), **CELL).test, "discharge")[-1]
    outcome = run(
        CYCLE, fault("output_on", discharge["start_s"] - 0.2, instrument="psu1"), bench=bench(), **CELL
    )
    assert outcome.rig.overlap_spans() == [] and steps(outcome.test, void=True)


def test_a_chamber_that_runs_away_in_a_pause_is_stopped(tmp_path):
    outcome = run(COLD, fault("chamber_runaway", 6 * HOUR), options=paused_at(5 * HOUR), folder=tmp_path)
    assert outcome.verdicts == ["invalid"] and "ran away" in outcome.test["reason"]
    (alert,) = [it for it in outcome.events("alert") if it.text.startswith("chamber1 ran away")][:1]
    assert alert.at_s - 6 * HOUR < 600


def test_a_cell_that_overheats_in_a_pause_ends_its_test():
    outcome = run(CYCLE, fault("thermal_runaway", 3 * HOUR), options=paused_at(2 * HOUR), **CELL)
    assert outcome.verdicts == ["fail"] and any("is too hot" in alert for alert in outcome.alerts)


FAST = 'steps = ["Charge at 1 It for 70 min"]'


def test_a_case_is_read_stored_and_alerted_while_its_supply_is_out_of_reach(tmp_path):
    outcome = run(
        FAST,
        fault("disconnect", 1800, 3 * HOUR, instrument="psu1"),
        fault("thermal_runaway", 2400, 900),
        bench=bench(),
        folder=tmp_path,
        safe=False,
    )
    assert sum("The cell on ch1 is too hot" in alert for alert in outcome.alerts) >= 1
    with Database(tmp_path / "station.db") as database, database.read() as connection:
        assert max(chunk["temperature_c"].max() for chunk in iter_samples(connection, 1)) > 60


def test_a_source_relay_isolates_a_supply_that_is_out_of_reach():
    wired = bench(relay=True, channels=1).replace("relay = ", "source_relay = ")
    outcome = run(
        FAST,
        fault("disconnect", 1800, 3 * HOUR, instrument="psu1"),
        bench=wired,
        options={"on_world": lambda it: it.rig.keep_history()},
    )
    assert outcome.verdicts == ["recorded"]
    assert outcome.rig.history("0/1").charge_ah() == pytest.approx(2 * 70 / 60, rel=0.005)


def test_a_source_relay_keeps_a_supply_from_draining_the_cell():
    capacity, drain, small = 'clause = "7.3.2"\nrate = 0.2', fault("supply_drain", 0), {"capacity": "800 mAh"}
    bare = bench(channels=1)
    wired = bench(relay=True, channels=1).replace("relay = ", "source_relay = ")
    assert [run(capacity, drain, bench=it, **small).verdicts for it in (bare, wired)] == [["fail"], ["pass"]]


def test_a_chamber_in_alarm_near_its_set_point_is_reported_to_its_tests():
    outcome = run(
        COLD,
        fault("chamber_alarm", 5 * HOUR, 600),
        bench=bench(chamber=True).replace("watlow-f4t", "espec-p300"),
    )
    assert outcome.verdicts == ["pass"] and said(outcome.test, "oven is in trouble")
    assert any("oven is in trouble" in alert for alert in outcome.alerts)


def test_the_operator_s_no_keeps_a_hazardous_test_from_starting():
    outcome = run('clause = "7.8"', "[simulate]\nanswers = { confirmed = false }")
    assert outcome.verdicts == ["incomplete"] and not spells(outcome, -1)
