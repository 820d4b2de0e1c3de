"""Each mishap of an instrument, as a client sees it and as it really is."""

from datetime import date

import pytest
from pytest import approx
from pyvisa import VisaIOError

from sim.faults import KINDS, Fault
from sim.twins import TWINS
from station.config import parse_plan
from station.config.source import Source
from station.errors import StationError
from tests.sim.desk import CHARGE, SERIAL, SINK, SOURCE, Desk
from tests.sim.test_defects import channel
from tests.sim.test_rig import charging, seen

OFF = "OUTP OFF,(@1)"


def spans(desk):
    return [(it.start_s, it.end_s, it.by_fault) for it in desk.rig.on_spans()]


def discharging(*faults):
    desk = channel(*faults, initial_charge=0.8)
    desk.load.write("CURR 0.4;:INP ON")
    return desk


def readings(desk):
    return desk.load.query("MEAS:VOLT?"), desk.load.query("MEAS:CURR?")


def test_an_output_key_works_at_its_time_with_nobody_looking():
    desk = channel(Fault("output_on", 100), Fault("output_off", 300, target="it", port="1"))
    desk.send("VOLT 1.8,(@1);CURR 0.2,(@1)", pause_s=200)
    assert desk.rig.live_outputs() == ["it:1"]
    assert desk.number("MEAS:CURR? (@1)") == approx(0.2, abs=1e-4)
    desk.wait(1000)
    assert spans(desk) == [(100, 300, True)]


def test_an_overlap_is_blamed_on_whoever_switched_on_last():
    desk = discharging(Fault("output_on", 10))
    desk.wait(20)
    desk.load.write("INP OFF")
    desk.wait(10)
    desk.load.write("INP ON")
    desk.wait(10)
    assert desk.rig.overlap_spans() == [(10, 20, "ch", True), (30, 40, "ch", False)]


def test_an_output_ignores_off_for_a_time_and_says_that_it_is_on():
    desk = charging(Fault("ignores_off", 10, 20))
    for desk.time_s, state in ((15, "1"), (35, "0")):
        assert desk.ask(OFF + ";:OUTP? (@1)") == state


def test_a_deaf_instrument_does_nothing_and_keeps_its_connection():
    desk = charging(Fault("deaf", 10, 30))
    desk.wait(20)
    with pytest.raises(VisaIOError, match="TMO"):
        desk.ask(OFF + ";*OPC?")
    desk.wait(30)
    assert desk.ask("OUTP? (@1)") == "1"


def test_a_knob_changes_the_setting_its_read_back_and_the_current():
    desk = charging(Fault("current_knob", 10), Fault("voltage_knob", 30))
    desk.wait(20)
    assert (desk.number("CURR? (@1)"), seen(desk)["amps"]) == approx((0.182, 0.182), abs=1e-4)
    desk.wait(20)
    assert desk.number("VOLT? (@1)") == approx(1.26)
    assert seen(desk)["amps"] < 0.1


@pytest.mark.parametrize(("model", "query"), [("korad-kel103", "CURR?"), ("siglent-sdl1020x", "CURR?")])
def test_a_knob_on_a_load(model, query):
    desk = Desk(model, **SINK)
    desk.send("CURR 0.4A" if "korad" in model else "CURR 0.4")
    desk.rig.inject(Fault("current_knob", 10, size=0.5))
    desk.wait(20)
    assert float(desk.ask(query).removesuffix("A")) == 0.2


def test_remote_sense_is_switched_off():
    desk = channel(Fault("sense_off", 10))
    assert desk.ask("VOLT:SENS EXT,(@1);SENS? (@1)") == "EXT"
    desk.wait(20)
    assert desk.ask("VOLT:SENS? (@1)") == "INT"


def test_a_wild_conversion_is_repeated_exactly_from_the_first_reading_that_meets_it():
    desk = discharging(Fault("wild_conversion", 10))
    for desk.time_s, wild in ((9, False), (10.6, True), (10.7, True), (10.84, True), (10.86, False)):
        volts, amps = readings(desk)
        assert (volts == "0.990000") == wild
        assert float(amps) == approx(0.4, abs=1e-4)


def test_frozen_readings_hide_that_the_load_has_cut_off():
    desk = channel(Fault("frozen_readings", 10, 100, "load"))
    desk.load.write("CURR 0.4;:INP:TIM:DEL 20;:INP:TIM ON;:INP ON")
    desk.wait(30)
    frozen = readings(desk)
    desk.wait(50)
    assert readings(desk) == frozen
    assert float(frozen[1]) == approx(0.4)
    assert spans(desk) == [(0, approx(20), False)]
    desk.wait(50)
    assert float(readings(desk)[1]) == approx(0, abs=1e-4)


def test_a_scanner_freezes_one_input_or_all():
    desk = charging(
        Fault("frozen_readings", 0, 100, "daq", port="102"), Fault("frozen_readings", 100, target="daq")
    )
    for alike in ([False, True], [True, True]):
        desk.wait(50)
        before = desk.daq.query("READ?").split(",")
        desk.wait(1)
        assert [a == b for a, b in zip(before, desk.daq.query("READ?").split(","), strict=True)] == alike


def test_noise_and_an_offset_spoil_readings_and_not_the_cell():
    calm, noisy, offset = (
        discharging(*it) for it in ((), [Fault("reading_noise")], [Fault("voltage_offset")])
    )
    true_v = float(readings(calm)[0])
    errors_v = [float(readings(noisy)[0]) - true_v for _ in range(200)]
    assert (min(errors_v), max(errors_v)) == approx((-0.002, 0.002), abs=0.0005)
    assert float(readings(offset)[0]) == approx(true_v + 0.05, abs=0.0005)


def test_a_bad_contact_lowers_the_sensed_voltage_only_under_load():
    good, bad = discharging(), discharging(Fault("bad_contact"))
    assert float(readings(good)[0]) - float(readings(bad)[0]) == approx(0.4 * 0.32, abs=0.001)
    for desk in (good, bad):
        desk.load.write("INP OFF")
    assert float(readings(good)[0]) == approx(float(readings(bad)[0]), abs=0.001)
    assert bad.rig.has_wiring_fault("ch")


def test_a_loose_thermocouple_reads_the_air():
    desk = charging(Fault("loose_thermocouple"), Fault("thermal_runaway"))
    desk.wait(600)
    assert seen(desk)["celsius"] == approx(20, abs=0.1)
    assert desk.rig.cell("A").temperature_c > 60


def test_a_welded_relay_does_not_open():
    desk = channel(Fault("welded_relay", 10), wiring={"relay": ("relays", "1")})
    relays = desk.open("relays")
    relays.write("CLOSE 1")
    desk.send(CHARGE, pause_s=20)
    relays.write("OPEN 1")
    assert desk.number("MEAS:CURR? (@1)") == approx(0.2, abs=1e-4)


def korads(*faults):
    desk = Desk(
        "korad-ka3005p", address=SERIAL, ends=("", None), others=[("second", "korad-ka3005p")], **SOURCE
    )
    for fault in faults:
        desk.rig.inject(fault)
    return desk


def test_two_korads_with_no_serial_number_swap_ports_unnoticed():
    nameless = (Fault("no_serial_number", target=name) for name in ("it", "second"))
    desk = korads(*nameless, Fault("swapped_ports", 10))
    for desk.time_s in (0, 20):
        desk.link = desk.open()
        desk.send("*IDN?", pause_s=0.1)
        assert desk.link.read_bytes(19) == b"KORAD KA3005P V5.8\0"
    desk.send("OUT1")
    assert desk.rig.live_outputs() == ["second:1"]


def test_each_lost_command_takes_the_next_that_matches():
    desk = korads(Fault("lost_command", command="OUT1"), Fault("lost_command", command="iset1"))
    supply = desk.rig.instruments["it"].outputs["1"]
    for expected in ((1.8, 0, False), (1.8, 0.2, True)):
        desk.send("VSET1:1.80", "ISET1:0.200", "OUT1", pause_s=0.1)
        assert (supply.set_v, supply.set_a, supply.on) == expected


def test_the_reply_after_a_command_is_lost_and_the_wait_takes_time():
    desk = charging(Fault("lost_reply", command="OUTP OFF"))
    desk.link.timeout = 3000
    assert desk.ask("OUTP? (@1)") == "1"
    desk.wait(6)
    desk.send(OFF)
    with pytest.raises(VisaIOError, match="TMO"):
        desk.ask("OUTP? (@1)")
    assert (desk.time_s, spans(desk), desk.ask("OUTP? (@1)")) == (9, [(0, 6, False)], "0")


def test_one_reply_is_cut_short():
    desk = charging(Fault("cut_reply", command="CURR?"))
    assert [desk.ask("CURR? (@1)") for _ in range(2)] == ["+2.0000", "+2.00000000E-01"]


def test_slow_replies_take_time_and_too_slow_ones_time_out():
    desk = charging(Fault("slow_replies", 0, 10), Fault("slow_replies", 10, size=9))
    desk.link.timeout = 3000
    assert (desk.ask("*OPC?"), desk.time_s) == ("1", 0.3)
    desk.time_s = 10
    with pytest.raises(VisaIOError, match="TMO"):
        desk.ask("*OPC?")
    assert desk.time_s == 13


@pytest.mark.parametrize(
    "model", ["keysight-e36312a", "siglent-sdl1020x", "keithley-2450", "keysight-34970a"]
)
def test_another_client_leaves_one_error(model):
    desk = Desk(model)
    desk.rig.inject(Fault("stale_error", 10))
    desk.wait(20)
    desk.send("*WAI")
    for code in (-113, 0):
        assert int(desk.ask("SYST:ERR?").split(",")[0]) == code
        desk.link.clear()  # the Siglent adds a blank line


@pytest.mark.parametrize("kind", ["restart", "mains_dip"])
def test_a_restart_switches_off_on_time_and_comes_back_with_defaults(kind):
    desk = charging(Fault(kind, 100))
    desk.wait(102)
    with pytest.raises(VisaIOError):
        desk.open()
    desk.wait(100)
    with pytest.raises(VisaIOError):
        desk.ask("*OPC?")
    desk.link = desk.open()
    assert (desk.number("CURR? (@1)"), desk.ask("*ESR?"), spans(desk)) == (5, "128", [(0, 100, False)])
    assert desk.rig.instruments["oven"].air.standby == (kind == "mains_dip")


@pytest.mark.parametrize("relay", ["relay", "source_relay"])
def test_a_relay_board_that_restarts_opens_its_contacts_on_time(relay):
    desk = channel(Fault("restart", 100, target="relays"), wiring={relay: ("relays", "1")})
    desk.rig.keep_history()
    desk.open("relays").write("CLOSE 1")
    desk.send(CHARGE, pause_s=1000)
    assert desk.rig.history("A").charge_ah() == approx(0.2 * 100 / 3600)


@pytest.mark.parametrize("model", [it for it in TWINS if not it.startswith("generic")])
def test_every_twin_survives_a_restart_and_a_stale_error(model):
    desk = Desk(model)
    twin = desk.rig.instruments["it"]
    for output in twin.outputs.values():
        output.switch(True)
    desk.rig.inject(Fault("restart", 10))
    desk.rig.inject(Fault("stale_error", 20))
    desk.wait(30)
    assert twin.connect(serial=False).receive(b"") == b""
    assert (desk.rig.live_outputs(), twin.active_faults()) == ([], {})


def fault_from(keys):
    text = f"""cell = {{ designation = "HR6", rated_capacity = "2000 mAh", ids = ["A1"] }}
        test = [{{ clause = "7.3.2" }}]
        simulate.faults = [{{ {keys} }}]"""
    return parse_plan(Source("plan.toml", text), today=date(2027, 1, 1), dry=True).simulate.faults[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_can_name_every_kind(kind):
    assert fault_from(f'kind = "{kind}", at = "1 min"') == Fault(kind, 60)


@pytest.mark.parametrize(
    ("keys", "fields"),
    [
        ('kind = "supply_drain", size = "20 mA"', {"size": 0.02}),
        ('kind = "bad_contact", size = "0,32 Ω"', {"size": 0.32}),
        ('kind = "slow_replies", size = "0.2 s"', {"size": 0.2}),
        ('kind = "current_knob", size = "91 %", instrument = "psu", port = 2', {"size": 0.91, "port": "2"}),
        ('kind = "lost_command", command = "OUT1"', {"command": "OUT1"}),
        ('kind = "swapped_ports", with = "psu2"', {"other": "psu2"}),
        ('kind = "flat_cell", cell = "A1", size = "0.2 V"', {"cell": "A1", "size": 0.2}),
    ],
)
def test_a_plan_gives_the_details(keys, fields):
    fault = fault_from(keys)
    assert {name: getattr(fault, name) for name in fields} == approx(fields)


@pytest.mark.parametrize(
    ("keys", "wrong"),
    [
        ('kind = "supply_drain", size = "20 V"', "size"),
        ('kind = "bad_contact", size = -1', "size"),
        ('kind = "deaf", command = "OUT1"', "command"),
        ('kind = "output_on", for = "5 s"', "for"),
        ('kind = "output_on", port = 2', "port"),
        ('kind = "dead_cell", cell = "B7"', "cell"),
        ('kind = "dead_cell", cell = "A1", channel = "ch1"', "channel"),
    ],
)
def test_a_key_that_does_not_suit_the_kind_is_refused(keys, wrong):
    with pytest.raises(StationError, match=rf"faults\[1\]\.{wrong}"):
        fault_from(keys)
