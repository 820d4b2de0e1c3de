"""Each fault strikes the first of two channels: what stops, what goes on, the verdict and the alert."""

import pytest

from station.execution.event_log import Alert
from tests.station.rehearsal import (
    BENCHES,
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

CELLS = {"capacity": "1800 mAh", "count": 2}
PLAIN = "cuts off"
PHASES = ("start", "charge", "rest", "discharge", "first instant", "near the end")
# For good, each of these stops its channel in any step with a current, with one of these in the reason.
STOPPING = {
    "no_cell": ("no cell", "The current was", "did not come on", "over the limit"),
    "reversed_cell": ("wrong way round", "The current was", "did not come on"),
    "wrong_cell_count": ("number of cells", "over the limit", "The current was", "did not come on", "leapt"),
    "open_sense": ("lead is open", "The current was", "did not come on"),
    "open_thermocouple": ("thermocouple is open",),
    "wrong_current": ("The current was",),
    "instrument_trip": ("The current was", "did not come on", "did not stay on"),
    "overflow": ("overflow",),
    "thermal_runaway": ("The case",),
}
LINKS = {
    "late_reply": "does not answer",
    "garbled_reply": "does not answer",
    "disconnect": "does not answer",
    "wrong_instrument": "is a different instrument",
}


def calm(name=PLAIN):
    return undisturbed(CYCLE, bench=BENCHES[name], **CELLS)


def moment_s(phase, name=PLAIN):
    _, charge, rest, discharge = steps(calm(name).test)
    return {
        "start": 0.0,
        "charge": charge["start_s"] + HOUR,
        "rest": rest["start_s"] + 600,
        "first instant": discharge["start_s"] + 0.1,
        "discharge": discharge["start_s"] + HOUR,
        "near the end": end_s(discharge) - 60,
    }[phase]


def strike(kind, phase, for_s=None, name=PLAIN, safe=True, **keys):
    mishap = fault(kind, moment_s(phase, name), for_s, **keys)
    return run(CYCLE, mishap, bench=BENCHES[name], safe=safe, **CELLS)


def result_s(test):
    (check,) = test["checks"]
    return check["value"]


def is_unharmed(test, name=PLAIN, cell=0):
    """The result of the undisturbed run. A repeated cycle wears the cell a little."""
    share = 0.01 if steps(test, void=True) else 0.002
    wanted_s = pytest.approx(result_s(calm(name).tests[cell]), rel=share)
    return test["verdict"] == "recorded" and result_s(test) == wanted_s


def assert_stopped(outcome, words, name=PLAIN, verdict="invalid"):
    struck, other = outcome.tests
    assert struck["verdict"] == verdict
    assert any(it in struck["reason"] for it in words), struck["reason"]
    cause = struck["reason"].removesuffix(" The bench was at fault.").removesuffix(" The cell was at fault.")
    assert any("ch1 tripped" in alert and cause in alert for alert in outcome.alerts)
    assert is_unharmed(other, name, 1)


def lasting_fault_stops_its_channel(kind, phase, name):
    outcome = strike(kind, phase, name=name)
    if (kind, phase) == ("thermal_runaway", "near the end") and is_unharmed(outcome.test, name):
        return  # the discharge was over before the case had warmed
    assert_stopped(outcome, STOPPING[kind], name, "fail" if kind == "thermal_runaway" else "invalid")
    if phase in ("charge", "discharge"):
        struck_s = moment_s(phase, name)
        since_s = [off_s - max(on_s, struck_s) for it in (1, -1) for on_s, off_s in spells(outcome, it)]
        assert max(since_s) < (180 if kind == "thermal_runaway" else 4)


@pytest.mark.parametrize(
    ("kind", "phase", "name"),
    [(kind, PHASES[(n + 1) % 4], list(BENCHES)[n % len(BENCHES)]) for n, kind in enumerate(STOPPING)],
)
def test_a_lasting_fault_stops_its_channel_alone(kind, phase, name):
    lasting_fault_stops_its_channel(kind, phase, name)


@pytest.mark.sweep
@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("kind", STOPPING)
def test_every_lasting_fault_on_every_bench(kind, phase, name):
    lasting_fault_stops_its_channel(kind, phase, name)


def passing_fault_changes_no_result(kind, phase, name, for_s, **keys):
    outcome = strike(kind, phase, for_s, name, **keys)
    struck, other = outcome.tests
    assert is_unharmed(other, name, 1)
    assert is_unharmed(struck, name), struck["reason"]


@pytest.mark.parametrize(
    ("kind", "phase", "name"),
    [
        ("open_sense", "near the end", "cuts off"),
        ("open_sense", "discharge", "holds, meter"),
        ("open_sense", "first instant", "smu"),
        ("no_cell", "near the end", "holds"),
        ("no_cell", "first instant", "cuts off, meter and relay"),
        ("reversed_cell", "near the end", "smu, meter"),
        ("instrument_trip", "near the end", "cuts off"),
    ],
)
def test_a_lead_that_is_loose_for_a_moment_is_not_an_empty_cell(kind, phase, name):
    passing_fault_changes_no_result(kind, phase, name, 0.8)


@pytest.mark.sweep
@pytest.mark.parametrize("for_s", [0.8, 20])
@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("kind", [it for it in (*STOPPING, *LINKS) if it != "thermal_runaway"])
def test_every_passing_fault_on_every_bench(kind, phase, name, for_s):
    keys = {"instrument": "smu1" if "smu" in name else "load1"} if kind in LINKS else {}
    passing_fault_changes_no_result(kind, phase, name, for_s, **keys)


@pytest.mark.parametrize("phase", ["rest", "discharge"])
def test_a_battery_that_loses_half_its_cells_gets_no_result(phase):
    assert_stopped(strike("wrong_cell_count", phase, size=0.5), ("leapt", "The current was"))


@pytest.mark.parametrize("kind", ["no_cell", "reversed_cell", "wrong_cell_count"])
def test_nothing_is_switched_on_into_wrong_wiring(kind):
    outcome = strike(kind, "start")
    assert_stopped(outcome, ("its wiring is at fault",))
    assert not spells(outcome, 1) + spells(outcome, -1)


@pytest.mark.parametrize(("phase", "size"), [("charge", 2), ("near the end", 0.5), ("first instant", 0.5)])
def test_one_wild_sample_changes_nothing(phase, size):
    outcome = strike("wild_sample", phase, size=size)
    assert is_unharmed(outcome.test)
    assert outcome.test["deviations"] == calm().test["deviations"]


def test_a_supply_out_of_constant_current_makes_the_test_invalid():
    assert_stopped(strike("constant_voltage", "charge"), ("constant voltage",))


@pytest.mark.parametrize("kind", ["overflow", "open_thermocouple"])
def test_a_channel_that_cannot_be_read_is_off_until_it_can(kind):
    outcome = strike(kind, "charge", 20)
    (_, off_s), (on_s, _) = spells(outcome, 1)
    assert off_s - moment_s("charge") < 2 and on_s - moment_s("charge") >= 20
    assert is_unharmed(outcome.test) and said(outcome.test, "Interrupted")
    assert any("ch1 is off until it can be read" in alert for alert in outcome.alerts)


@pytest.mark.parametrize(("kind", "words"), LINKS.items())
def test_a_lost_load_stops_its_charge_until_it_is_back(kind, words):
    outcome = strike(kind, "charge", 300, instrument="load1")
    (_, off_s), (on_s, _) = spells(outcome, 1)
    assert off_s - moment_s("charge") < 30 and on_s - moment_s("charge") >= 300
    assert is_unharmed(outcome.test) and said(outcome.test, words)
    assert is_unharmed(outcome.tests[1], cell=1)
    assert any(alert.startswith("load1 is lost") and words in alert for alert in outcome.alerts)


def test_a_channel_whose_instrument_is_missing_at_the_start_is_used_once_it_is_there():
    outcome = run(CYCLE, fault("disconnect", 0, 600, instrument="load1"), capacity="1800 mAh")
    assert is_unharmed(outcome.test) and steps(outcome.test)[0]["start_s"] > 600


def test_an_instrument_that_never_comes_back_makes_the_test_invalid():
    assert_stopped(strike("disconnect", "rest", instrument="load1"), ("load1 does not answer",))


def test_a_relay_isolates_a_supply_that_is_out_of_reach():
    name = "cuts off, meter and relay"
    outcome = strike("disconnect", "charge", 6 * HOUR, name, instrument="psu1")
    assert not steps(outcome.test, void=True)
    assert sum(step["duration_s"] for step in steps(outcome.test, "charge")) == pytest.approx(5 * HOUR, abs=1)
    assert is_unharmed(outcome.test, name)


def test_a_supply_that_cannot_be_switched_off_is_reported():
    outcome = strike("disconnect", "charge", safe=False, instrument="psu1")
    assert outcome.verdicts == ["invalid", "recorded"]
    assert outcome.rig.live_outputs() == ["psu1:1"]
    assert "psu1" in outcome.dry.station.left_on[0]


def test_a_channel_with_no_thermocouple_still_stops_for_a_lost_cell():
    outcome = run(CYCLE, fault("no_cell", 4 * HOUR), bench=bench(probes=False), **CELLS)
    assert outcome.verdicts == ["invalid", "recorded"]


COLD = 'clause = "7.3.3"\nrate = 0.2'


def test_a_chamber_that_never_arrives_makes_the_test_invalid():
    outcome = run(COLD, fault("chamber_stuck", HOUR))
    assert outcome.verdicts == ["invalid"]
    assert any("did not reach 0 °C" in alert for alert in outcome.alerts)
    assert len(spells(outcome, -1)) == 1  # only the emptying


def test_a_chamber_that_runs_away_is_stopped_with_every_cell_in_it():
    outcome = run(COLD, fault("chamber_runaway", 5 * HOUR), count=2)
    assert outcome.verdicts == ["invalid", "invalid"]
    assert sum("ran away" in alert and "tripped" in alert for alert in outcome.alerts) == 2
    assert all(spells(outcome, 1, name)[-1][1] < 5 * HOUR + 600 for name in ("ch1", "ch2"))


def test_a_full_disk_stops_every_output_and_keeps_what_was_stored():
    told = []

    def listen(station):
        station.events.subscribe(Alert, lambda alert: told.append(alert.marked(True)))

    mishap, options = fault("disk_full", moment_s("charge")), {"on_station": listen}
    outcome = run(CYCLE, mishap, bench=BENCHES[PLAIN], safe=False, options=options, **CELLS)
    assert outcome.rig.live_outputs() == []
    assert all(spells(outcome, 1, name)[-1][1] - moment_s("charge") < 2 for name in ("ch1", "ch2"))
    assert outcome.verdicts == ["incomplete", "incomplete"]
    assert steps(outcome.test, "charge")[0]["duration_s"] == pytest.approx(HOUR, abs=2)
    assert "SIMULATED: The station is switching off" in told


DC = 'clause = "7.13.3"'


@pytest.mark.parametrize(
    ("kind", "for_s", "keys"),
    [("wild_sample", None, {}), ("wild_sample", None, {"size": 0.9}), ("overflow", 0.2, {})],
)
@pytest.mark.parametrize("pulse", [-2, -1])
def test_a_bad_reading_at_the_end_of_a_pulse_is_never_the_result(kind, for_s, keys, pulse):
    good = undisturbed(DC).test
    test = run(DC, fault(kind, end_s(steps(good, "discharge")[pulse]) - 0.015, for_s, **keys)).test
    assert test["verdict"] == "recorded"
    values, expected = ([check["value"] for check in it["checks"]] for it in (test, good))
    assert values == pytest.approx(expected, rel=0.03)


def test_a_lost_resistance_meter_is_waited_for():
    ac = 'clause = "7.13.2"'
    (reading,) = steps(undisturbed(ac).test, "resistance")
    test = run(ac, fault("disconnect", reading["start_s"] - 60, 600, instrument="ac1")).test
    assert test["verdict"] == "recorded" and not steps(test, void=True)
    assert result_s(test) == pytest.approx(result_s(undisturbed(ac).test), rel=0.01)


def test_a_resistance_meter_with_no_contact_records_nothing():
    ac = 'clause = "7.13.2"'
    (reading,) = steps(undisturbed(ac).test, "resistance")
    test = run(ac, fault("open_sense", reading["start_s"] - 0.1)).test
    assert (test["verdict"], test["checks"]) == ("invalid", [])


def test_an_open_lead_does_not_pass_for_a_cell_driven_to_zero():
    assert run('clause = "7.8"', fault("open_sense", 600, 2)).verdicts == ["invalid"]


def test_a_cell_that_sinks_to_the_backstop_at_nearly_full_current_fails():
    outcome = run('clause = "7.3.2"\nrate = 10', "[simulate]\nresistance = 4", designation="HRX 23/43")
    assert outcome.verdicts == ["fail"]


@pytest.mark.parametrize("name", ["cuts off", "holds", "smu"])
def test_a_cell_too_weak_to_carry_the_current_fails(name):
    test = CYCLE.replace('0.5 It until 1.0 V",\n]', '2 It until 1.0 V",\n]') + 'minimum = "10 min"'
    outcome = run(test, "[simulate]\nresistance = 8", bench=BENCHES[name], capacity="1800 mAh")
    assert outcome.verdicts == ["fail"]
    assert result_s(outcome.test) < 1
