"""Cells that go wrong by themselves, a supply that drains them, and what an operator would find."""

import pytest
from pytest import approx

from sim.faults import Fault
from sim.spec import CellSpec
from tests.sim.desk import CHARGE, Desk

HOUR_S, DAY_S = 3600, 86400
RELAY = {"commands": {"close": "CLOSE {port}", "open": "OPEN {port}"}}
OTHERS = [("load", "bk-8600"), ("relays", "generic-relay", RELAY), ("oven", "watlow-f4t")]


def channel(*faults, wiring=None, **spec):
    wiring = {"source": ("it", "1"), "sink": ("load", "1"), **(wiring or {})}
    desk = Desk("keysight-e36312a", others=OTHERS, spec=CellSpec(**spec), **wiring)
    desk.load = desk.open("load")
    for fault in faults:
        desk.rig.inject(fault)
    return desk


def volts(desk):
    return float(desk.load.query("MEAS:VOLT?"))


def symptoms(desk):
    """The voltage at rest, the current in a charge of 0.2 A, and that in a discharge of 0.4 A."""
    rest_v = volts(desk)
    desk.send(CHARGE, pause_s=60)
    charge_a = desk.number("MEAS:CURR? (@1)")
    desk.send("OUTP OFF,(@1)")
    desk.load.write("CURR 0.4;:INP ON")
    desk.wait(5)
    return rest_v, charge_a, float(desk.load.query("MEAS:CURR?"))


SYMPTOMS = {"dead": (1.25, 0, 0), "open": (0, 0, 0), "shorted": (0, 0.2, 0), "flat": (0, 0.2, None)}


@pytest.mark.parametrize("how", ["key", "cell", "channel"])
@pytest.mark.parametrize("defect", SYMPTOMS)
def test_a_defect_shows_at_the_instruments_and_stays_with_the_cell(defect, how):
    if how == "key":
        desk = channel(**{defect: True})
    else:
        desk = channel(Fault(f"{defect}_cell", 100, cell="A" if how == "cell" else None))
        desk.wait(99)
        assert volts(desk) > 1.2
        desk.wait(2)
    desk.rig.add_cell("B", CellSpec())
    desk.rig.place("B", "ch")
    assert symptoms(desk) == approx((1.25, 0.2, 0.4), abs=0.02)
    desk.load.write("INP OFF")
    desk.rig.place("A", "ch")
    assert desk.rig.is_cell_at_fault("A")
    assert not desk.rig.has_wiring_fault("ch")
    for found, expected in zip(symptoms(desk), SYMPTOMS[defect], strict=True):
        assert expected is None or found == approx(expected, abs=0.02)


def test_an_internal_short_turns_the_charge_to_heat():
    desk = channel(Fault("shorted_cell"), initial_charge=1)
    desk.wait(1200)
    assert desk.rig.cell("A").temperature_c > 40
    desk.wait(DAY_S)
    assert desk.rig.cell("A").temperature_c == approx(20, abs=0.1)


def test_a_cell_goes_flat_in_storage_and_a_charge_brings_it_back():
    desk = channel(flat_after=100 * DAY_S)
    for day, low_v, high_v in ((79, 1.1, 1.3), (90, 0.4, 0.7), (101, -0.001, 0.001)):
        desk.time_s = day * DAY_S
        assert low_v < volts(desk) < high_v
    desk.send(CHARGE, pause_s=60)
    assert volts(desk) > 1.0
    desk.wait(16 * HOUR_S)
    desk.send("OUTP OFF,(@1)", pause_s=HOUR_S)
    desk.load.write("CURR 0.4;:INP ON")
    desk.wait(5 * HOUR_S)
    assert volts(desk) > 1.0
    assert not desk.rig.cell("A").is_defective


@pytest.mark.parametrize(
    ("faults", "runs_away", "calm_h"),
    [((), "charge", 5), ((), "overcharge", 17), ((Fault("runaway_cell", HOUR_S),), None, 1)],
)
def test_a_runaway_starts_in_its_time_and_ends_with_the_current(faults, runs_away, calm_h):
    desk = channel(*faults, runs_away=runs_away)
    desk.send(CHARGE, pause_s=calm_h * HOUR_S - 1)
    assert desk.rig.cell("A").temperature_c < 25
    desk.wait(600)
    assert desk.rig.cell("A").temperature_c > 60
    desk.send("OUTP OFF,(@1)", pause_s=2 * HOUR_S)
    assert desk.rig.cell("A").temperature_c < 21
    assert desk.rig.cell("A").is_defective


@pytest.mark.parametrize(("key", "current_a"), [("bursts", -2), ("bursts_open", 0)])
def test_a_reversed_cell_bursts_and_may_stop_conducting(key, current_a):
    desk = Desk("ideal-smu", spec=CellSpec(initial_charge=0, **{key: True}), source=("it", "1"))
    desk.send(":SOUR:FUNC CURR;:SOUR:CURR -2", ":SOUR:CURR:VLIM 3", ":OUTP ON")
    desk.wait(10 * 60)
    assert not desk.rig.cell("A").burst
    desk.wait(36 * 60)
    assert desk.number(":READ?") == approx(current_a, abs=1e-4)
    desk.rig.inject(Fault("no_cell"))
    assert desk.rig.cell("A").burst
    assert desk.rig.is_cell_at_fault("A")


@pytest.mark.parametrize(
    ("fault", "spec", "at_fault"),
    [
        (Fault("open_sense", 5 * HOUR_S - 10, 5), {}, False),
        (Fault("disconnect", 5 * HOUR_S - 10, 5, "load"), {}, False),
        (Fault("open_sense", 5 * HOUR_S - 10, 5), {"resistance": 200}, True),
        (Fault("open_sense", HOUR_S, 5), {"resistance": 2}, True),
        (Fault("open_sense", HOUR_S, 5), {}, False),
        (Fault("disconnect", target="oven"), {"resistance": 2}, True),
        (Fault("thermal_runaway", 5 * HOUR_S - 100), {}, True),
    ],
)
def test_cell_or_bench_is_still_known_days_later_on_the_shelf(fault, spec, at_fault):
    desk = channel(fault, **spec)
    desk.send(CHARGE, "OUTP OFF,(@1)", pause_s=5 * HOUR_S)
    desk.rig.place("A", None)
    desk.wait(3 * DAY_S)
    assert desk.rig.is_cell_at_fault("A") == at_fault


def test_a_wiring_fault_is_found_only_while_it_lasts():
    desk = channel(Fault("reversed_cell", 10, 10))
    for desk.time_s, found in ((5, False), (15, True), (25, False)):
        assert desk.rig.has_wiring_fault("ch") == found
    desk.rig.place("A", None)
    assert desk.rig.has_wiring_fault("ch")


@pytest.mark.parametrize(
    ("wiring", "command", "drain_a"),
    [
        ({}, None, 0.015),
        ({"diode_v": 0.4}, None, 0),
        ({"source_relay": ("relays", "1")}, "OPEN 1", 0),
        ({"source_relay": ("relays", "1")}, "CLOSE 1", 0.015),
        ({"relay": ("relays", "1")}, "CLOSE 1", 0.015),
    ],
)
def test_no_instrument_measures_the_drain_of_a_supply_that_is_off(wiring, command, drain_a):
    desk = channel(Fault("supply_drain"), wiring=wiring)
    if command:
        desk.open("relays").write(command)
    desk.load.write("CURR 0.4;:INP ON")
    desk.wait(60)
    assert float(desk.load.query("MEAS:CURR?")) == approx(0.4, abs=1e-4)
    assert desk.number("MEAS:CURR? (@1)") == approx(0, abs=1e-4)
    assert desk.rig.channels["ch"].current_a == approx(-0.4 - drain_a)


def test_a_drain_empties_a_cell_and_does_not_reverse_it():
    desk = channel(Fault("supply_drain"))
    desk.wait(30 * DAY_S)
    assert 0 < volts(desk) < 0.1


def test_a_supply_charges_only_through_a_closed_source_relay():
    desk = channel(wiring={"source_relay": ("relays", "1")})
    desk.send(CHARGE, pause_s=10)
    assert (desk.number("MEAS:CURR? (@1)"), desk.number("MEAS:VOLT? (@1)")) == approx((0, 1.8), abs=0.001)
    desk.open("relays").write("CLOSE 1")
    assert desk.number("MEAS:CURR? (@1)") == approx(0.2, abs=1e-4)


@pytest.mark.parametrize(("sense", "drop_v"), [("INT", 0.4), ("EXT", 0)])
def test_a_supply_sees_the_diode_unless_it_senses_at_the_cell(sense, drop_v):
    desk = channel(wiring={"diode_v": 0.4, "sense": True})
    desk.send(f"VOLT:SENS {sense},(@1)", CHARGE, pause_s=10)
    assert desk.number("MEAS:VOLT? (@1)") - volts(desk) == approx(drop_v, abs=0.005)
    desk.send("VOLT 1.5,(@1)")
    assert desk.number("MEAS:CURR? (@1)") == approx(0 if drop_v else 0.2, abs=1e-4)


@pytest.mark.parametrize("fault", [Fault("chamber_alarm", HOUR_S, 60), Fault("chamber_standby", HOUR_S)])
def test_a_stopped_chamber_coasts_until_it_is_started_again(fault):
    desk = channel(fault)
    air = desk.rig.instruments["oven"].air
    air.control(40)
    assert (air.alarm, air.standby) == (None, False)
    desk.wait(HOUR_S + 30)
    assert (bool(air.alarm), air.standby) == (fault.kind == "chamber_alarm", True)
    assert air.now_c() == approx(39.5, abs=0.1)
    desk.wait(HOUR_S)
    assert (air.alarm, air.standby, air.now_c()) == (None, True, 20)
    air.control(40)
    desk.wait(HOUR_S)
    assert (air.standby, air.now_c()) == (False, 40)
