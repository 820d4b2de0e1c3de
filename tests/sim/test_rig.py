import pytest
from pytest import approx
from pyvisa import VisaIOError

from sim.faults import KINDS, Fault
from sim.spec import CellSpec
from tests.sim.desk import CHARGE, Desk

OTHERS = [("load", "bk-8600"), ("daq", "keysight-daq970a"), ("oven", "watlow-f4t")]
WIRING = {
    "source": ("it", "1"),
    "sink": ("load", "1"),
    "voltage": ("daq", "101"),
    "temperature": ("daq", "102"),
}


def charging(*faults, chamber="oven"):
    desk = Desk("keysight-e36312a", others=OTHERS, chamber=chamber, spec=CellSpec(), **WIRING)
    for fault in faults:
        desk.rig.inject(fault)
    desk.send(CHARGE)
    desk.daq, desk.oven = desk.open("daq"), desk.open("oven")
    desk.daq.write("CONF:TEMP TC,K,(@102);:TEMP:TRAN:TC:CHEC ON,(@102);:ROUT:SCAN (@101,102)")
    return desk


def seen(desk):
    volts, celsius = map(float, desk.daq.query("READ?").split(","))
    amps, mode = map(float, desk.ask("MEAS:CURR? (@1);:STAT:QUES:INST:ISUM1:COND?").split(";"))
    return {"volts": volts, "celsius": celsius, "amps": amps, "mode": mode}


HEALTHY = {
    "volts": approx(1.3, abs=0.1),
    "celsius": approx(20, abs=2),
    "amps": approx(0.2, abs=1e-4),
    "mode": 1,
}
NO_CURRENT = approx(0, abs=1e-4)
SYMPTOMS = {
    "no_cell": {"volts": approx(1.8, abs=0.01), "amps": NO_CURRENT, "mode": 2},
    "reversed_cell": {"volts": approx(-1.25, abs=0.1)},
    "wrong_cell_count": {"volts": approx(2.6, abs=0.2), "amps": NO_CURRENT, "mode": 0},
    "open_sense": {"volts": approx(0, abs=0.01)},
    "open_thermocouple": {"celsius": 9.9e37},
    "wrong_current": {"amps": approx(0.16, abs=1e-4)},
    "constant_voltage": {"amps": approx(0.1, abs=1e-4), "mode": 2},
    "overflow": {"volts": 9.9e37},
    "wild_sample": {"volts": approx(0.65, abs=0.05)},
}


@pytest.mark.parametrize("kind", SYMPTOMS)
def test_a_channel_fault_shows_for_just_its_window(kind):
    desk = charging(Fault(kind, at_s=100, duration_s=50))
    for time_s, expected in ((99, HEALTHY), (101, HEALTHY | SYMPTOMS[kind]), (151, HEALTHY)):
        desk.time_s = time_s
        assert seen(desk) == expected


def test_a_wild_sample_is_one_sample():
    desk = charging(Fault("wild_sample"))
    assert [seen(desk) == HEALTHY for _ in range(3)] == [False, True, True]


def test_a_trip_is_logged_at_its_time():
    desk = charging(Fault("instrument_trip", at_s=100, duration_s=1))
    desk.wait(3600)
    assert [(s.time_s, s.channel, s.on) for s in desk.rig.switch_log] == [(0, "ch", True), (100, "ch", False)]
    assert desk.ask("VOLT:PROT:TRIP? (@1)") == "1"


def test_a_runaway_heats_the_cell_until_it_ends():
    desk = charging(Fault("thermal_runaway", at_s=100, duration_s=600))
    desk.wait(700)
    assert seen(desk)["celsius"] > 60
    desk.wait(7200)
    assert seen(desk)["celsius"] < 25


def test_a_late_reply_times_out_and_then_answers_the_next_query():
    desk = charging(Fault("late_reply", duration_s=1))
    with pytest.raises(VisaIOError, match="TMO"):
        desk.ask("*IDN?")
    desk.wait(2)
    assert desk.open().query("OUTP? (@1)") == "1"
    assert "E36312A" in desk.ask("OUTP? (@1)")


def test_a_garbled_reply_is_no_number():
    with pytest.raises(ValueError, match="float"):
        charging(Fault("garbled_reply")).number("OUTP? (@1)")


def test_a_disconnection_breaks_connections_for_good_and_leaves_outputs_on():
    desk = charging(Fault("disconnect", at_s=10, duration_s=10))
    desk.wait(15)
    with pytest.raises(VisaIOError):
        desk.open()
    desk.wait(15)
    with pytest.raises(VisaIOError):
        desk.ask("*IDN?")
    assert desk.open().query("OUTP? (@1)") == "1"


def test_a_stranger_at_the_address_does_not_pass_commands_on():
    desk = charging(Fault("wrong_instrument", at_s=10))
    desk.wait(15)
    stranger = desk.open()
    stranger.write("OUTP OFF,(@1)")
    assert "E36312A" not in stranger.query("*IDN?")
    assert desk.rig.live_outputs() == ["it:1"]


@pytest.mark.parametrize(
    ("kind", "size", "celsius"),
    [("chamber_stuck", None, 25), ("chamber_drift", -4, 36), ("chamber_runaway", 30, 70)],
)
def test_chamber_faults(kind, size, celsius):
    desk = charging(Fault(kind, at_s=100, duration_s=7200, size=size))
    desk.oven.write(":UNIT:TEMPERATURE C;:SOURCE:CLOOP1:SPOINT 40")
    for expected in (celsius, 40):
        desk.wait(7200)
        assert float(desk.oven.query(":SOURCE:CLOOP1:PVALUE?")) == approx(expected, abs=0.1)
        assert seen(desk)["celsius"] == approx(expected, abs=3)


def test_room_drift_reaches_the_shelf():
    desk = charging(Fault("room_drift", at_s=100, size=8))
    desk.rig.place("A", None)
    desk.wait(4 * 3600)
    assert desk.rig.cell("A").temperature_c == approx(28, abs=0.1)


@pytest.mark.parametrize("kind", [*KINDS, "gremlins"])
def test_an_unknown_target_is_refused(kind):
    with pytest.raises(ValueError, match=r"nowhere|gremlins|no channel that the fault welded_relay"):
        charging(Fault(kind, target="nowhere"))


def test_an_overlap_is_recorded():
    desk = charging()
    desk.wait(5)
    desk.open("load").write("CURR 0.1;:INP ON")
    desk.wait(5)
    assert (desk.rig.overlaps, desk.rig.live_outputs()) == ([5], ["it:1", "load:1"])


def test_a_displaced_cell_is_no_longer_charged():
    desk = charging()
    desk.rig.add_cell("B", CellSpec())
    desk.rig.place("B", "ch")
    desk.wait(8 * 3600)
    assert desk.rig.cell("B").voltage_v(0) > desk.rig.cell("A").voltage_v(0) + 0.05


def test_a_shorted_string_warms_the_thermocouple_until_a_cell_is_placed():
    desk = charging()
    desk.send("OUTP OFF,(@1)")
    for cell_id in "BCDE":
        desk.rig.add_cell(cell_id, CellSpec(initial_charge=1))
    desk.rig.short_string(["B", "C", "D", "E"], "ch", 0.1)
    desk.wait(120)
    assert seen(desk)["celsius"] > 30
    assert seen(desk)["volts"] == approx(0, abs=0.01)
    desk.rig.place("A", "ch")
    desk.wait(4 * 3600)
    assert desk.rig.cell("C").temperature_c == approx(20, abs=0.5)
    assert desk.rig.cell("C").voltage_v(0) > 1.1


def test_the_same_seed_gives_the_same_readings():
    assert seen(charging()) == seen(charging())


def test_polling_does_not_change_the_outcome():
    polled, ignored = charging(), charging()
    for _ in range(3600):
        polled.wait(10)
        polled.rig.cell("A")
    ignored.wait(36000)
    assert seen(ignored)["volts"] == approx(seen(polled)["volts"], abs=0.003)
