"""The truth that the rig keeps, checked against known figures and against close watching."""

from itertools import pairwise
from random import Random

import pytest
from pytest import approx

from sim.faults import KINDS, Fault
from sim.spec import CellSpec
from tests.sim.desk import CHARGE
from tests.sim.test_defects import HOUR_S, channel
from tests.sim.test_rig import charging


def test_stretches_hold_the_drain_that_no_instrument_saw():
    desk = channel(Fault("supply_drain", 2 * HOUR_S))
    desk.rig.keep_history()
    desk.send(CHARGE, "OUTP OFF,(@1)", pause_s=HOUR_S)
    desk.load.write("CURR 0.4;:INP ON")
    desk.wait(HOUR_S)
    desk.rig.place("A", None)
    desk.wait(HOUR_S)
    history = desk.rig.history("A")
    assert [(it.start_s / HOUR_S, it.channel, it.current_a) for it in history.stretches] == [
        (0, "ch", approx(0.2)),
        (1, "ch", 0),
        (2, "ch", approx(-0.415)),
        (3, None, 0),
    ]
    assert history.charge_ah(0.5 * HOUR_S, 2.5 * HOUR_S) == approx(0.1 - 0.2075)


@pytest.mark.parametrize("current_a", [0.4, 2, 6])
def test_the_crossing_is_the_cells_own_however_seldom_it_was_read(current_a):
    watched, ignored = channel(), channel(Fault("bad_contact", size=0.01), Fault("voltage_offset"))
    for desk in (watched, ignored):
        desk.rig.keep_history()
        desk.load.write(f"CURR {current_a};:INP ON")
    while watched.rig.cell("A").voltage_v(-current_a) > 1.0:
        watched.wait(0.25)
    ignored.wait(3 * HOUR_S)
    assert watched.rig.history("A").crossing_s(1.0) == approx(watched.time_s - 0.125, abs=0.125)
    assert ignored.rig.history("A").crossing_s(1.0) == approx(watched.time_s, rel=0.0005, abs=0.25)
    assert watched.rig.history("A").crossing_s(0.9) is None


def test_temperature_ranges_follow_the_cell_from_the_chamber_to_the_shelf():
    desk = charging(Fault("chamber_drift", 2 * HOUR_S, HOUR_S, size=5))
    desk.send("OUTP OFF,(@1)")
    desk.rig.keep_history()
    desk.oven.write(":UNIT:TEMPERATURE C;:SOURCE:CLOOP1:SPOINT 40")
    desk.wait(5 * HOUR_S)
    desk.rig.place("A", None)
    desk.wait(5 * HOUR_S)
    history = desk.rig.history("A")
    for from_h, to_h, low_c, high_c in ((0, 10, 20, 45), (1.5, 2, 40, 40), (1.5, 4, 40, 45), (7, 10, 20, 20)):
        for measure in (history.air_range_c, history.case_range_c):
            assert measure(from_h * HOUR_S, to_h * HOUR_S) == approx((low_c, high_c), abs=0.02)
    assert history.air_range_c(60, 120) == approx((23, 26))


def test_a_shorted_string_moves_charge_from_three_cells_to_the_fourth():
    desk = channel()
    desk.rig.keep_history()
    for cell_id in "BCDE":
        desk.rig.add_cell(cell_id, CellSpec(initial_charge=1))
    desk.rig.short_string(list("BCDE"), "ch", 0.1)
    desk.wait(120)
    taken_ah = desk.rig.history("E").charge_ah()
    assert taken_ah > 0.1
    assert desk.rig.history("B").charge_ah() == approx(-taken_ah)


def test_no_history_unless_asked_for():
    with pytest.raises(ValueError, match="keep_history"):
        channel().rig.history("A")


@pytest.mark.parametrize("seed", range(20))
def test_under_any_faults_the_history_is_whole_and_agrees_with_watching_each_second(seed):
    random = Random(seed)
    kinds = [it for it in KINDS if it not in ("welded_relay", "swapped_ports", "other_test")]
    faults = [Fault(it, random.randrange(600), random.randrange(1, 300)) for it in random.sample(kinds, 6)]
    watched, ignored = charging(), charging()
    for desk in (watched, ignored):
        desk.rig.keep_history()
        for fault in faults:
            desk.rig.inject(fault)
    charge_ah, cases_c = 0.0, []
    for _ in range(1000):
        circuit = watched.rig.channels["ch"].sync()
        charge_ah += (-1 if "reversed_cell" in circuit.faults.active else 1) * circuit.current_a / 3600
        watched.wait(1)
        cases_c.append(watched.rig.cell("A").temperature_c)
    ignored.wait(1000)
    for desk, within in ((watched, 1e-3), (ignored, 0.01)):
        history = desk.rig.history("A")
        assert all(a.end_s == b.start_s for a, b in pairwise(history.stretches))
        assert (history.stretches[0].start_s, history.stretches[-1].end_s) == (0, 1000)
        assert history.charge_ah() == approx(charge_ah, rel=within, abs=1e-5)
        assert history.case_range_c(1, 1000) == approx((min(cases_c), max(cases_c)), rel=0.02)
    assert [it.start_s for it in ignored.rig.on_spans()] == [it.start_s for it in watched.rig.on_spans()]
