"""Each cycler's channel in dry runs: its verdicts, what it is refused for, and sharing it with others."""

import pytest

from sim.spec import CellSpec
from station.errors import StationError
from tests.station.campaign import CYCLERS, cycler_bench
from tests.station.rehearsal import HOUR, end_s, fault, run, said, steps, undisturbed

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'
SHARED = ["maccor", "neware", "arbin"]
NEWARE = cycler_bench("neware")


@pytest.mark.parametrize("name", CYCLERS)
@pytest.mark.parametrize(("percent", "verdict"), [(105, "pass"), (92, "fail")])
def test_a_good_cell_passes_and_a_weak_one_fails(name, percent, verdict):
    cell = f'[simulate]\ncapacity = "{percent} %"'
    test, on_bench = (run(CAPACITY, cell, bench=it).test for it in (cycler_bench(name), None))
    assert test["verdict"] == verdict and not steps(test, void=True)
    assert test["checks"][0]["value"] == pytest.approx(on_bench["checks"][0]["value"], rel=0.001)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["maccor", "neware"])
def test_five_hundred_cycles(name):
    test = run(
        'clause = "7.5.1"\nstop = "requirement"', bench=cycler_bench(name), designation="HRM 15/51"
    ).test
    assert (test["verdict"], test["checks"][0]["value"]) == ("pass", 500)


@pytest.mark.parametrize(("clause", "words"), [("7.8", "reversal"), ("7.13.3", "is a pulse")])
def test_what_a_cycler_cannot_do_is_refused_with_the_reason(clause, words):
    with pytest.raises(StationError, match=words):
        run(f'clause = "{clause}"', bench=NEWARE)


@pytest.mark.parametrize(
    ("kind", "keys"), [("crash", {}), ("power_cut", {}), ("disconnect", {"instrument": "it"})]
)
@pytest.mark.parametrize("for_s", [600, 9 * HOUR], ids=["back in the step", "back after it"])
def test_a_neware_finishes_a_measurement_with_no_station(kind, keys, for_s):
    calm = undisturbed(CAPACITY, bench=NEWARE).test
    test = run(
        CAPACITY,
        fault(kind, steps(calm, "discharge")[-1]["start_s"] + HOUR, for_s + 60, **keys),
        bench=NEWARE,
    ).test
    assert test["verdict"] == "pass" and not steps(test, void=True) and not said(test, "Interrupted")
    assert test["checks"][0]["value"] == pytest.approx(calm["checks"][0]["value"], abs=1)
    assert said(test, "Nothing measured the air")


def test_a_window_that_passes_while_a_neware_waits_for_its_station_voids_the_cycle():
    charge = steps(undisturbed(CAPACITY, bench=NEWARE).test, "charge")[0]
    test = run(CAPACITY, fault("crash", end_s(charge) - HOUR, 9 * HOUR), bench=NEWARE).test
    assert test["verdict"] == "pass" and said(test, "void and repeated")


@pytest.mark.parametrize("name", SHARED)
def test_a_stop_at_the_screen_interrupts_the_test(name):
    test = run(CAPACITY, fault("output_off", 21 * HOUR, channel="ch1"), bench=cycler_bench(name)).test
    assert test["verdict"] == "pass" and steps(test, void=True)


@pytest.mark.parametrize("name", SHARED)
def test_a_channel_with_another_test_is_neither_used_nor_stopped(name):
    def wire_their_cell(world):
        world.rig.add_cell("theirs", CellSpec())
        world.rig.place("theirs", "ch1")

    theirs, options = fault("other_test", 0.01, channel="ch1"), {"on_world": wire_their_cell}
    outcome = run(
        CAPACITY, theirs, bench=cycler_bench(name, 2), safe=False, options=options | {"on_station": wait}
    )
    assert outcome.verdicts == ["pass"] and {it["channel"] for it in steps(outcome.test, "charge")} == {"ch2"}
    assert len(outcome.rig.live_outputs()) == 1 and outcome.dry.station.left_on == []


def wait(station):
    station.clock.block(10)
