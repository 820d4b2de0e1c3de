import pytest
from pytest import approx
from pyvisa import VisaIOError

from sim.faults import Fault
from sim.spec import CellSpec, Trace
from tests.sim.desk import CHARGE, SERIAL, SINK, SOURCE, Desk

BOTH = SOURCE | SINK
SIGLENT_BATTERY = (":BATT:FUNC", ":BATT:LEV 1", ":BATT:VOLT 1.0", ":BATT:VOLT:STAT ON")


def test_e36312a_charges_at_5_a_unless_told_otherwise():
    desk = Desk("keysight-e36312a", **SOURCE)
    desk.send("VOLT 3,(@1)", "OUTP ON,(@1)")
    assert desk.number("MEAS:CURR? (@1)") == approx(5, rel=1e-4)
    assert desk.ask("CURR? (@2)") == "+1.00000000E+00"


def test_e36312a_ocp_trips_in_constant_current_and_clearing_it_switches_back_on():
    desk = Desk("keysight-e36312a", **SOURCE)
    desk.send("CURR:PROT:STAT ON,(@1)", CHARGE)
    assert (desk.ask("OUTP? (@1)"), desk.ask("CURR:PROT:TRIP? (@1)")) == ("0", "1")
    desk.send("OUTP ON,(@1)")
    assert desk.ask("SYST:ERR?").startswith("+729,")
    desk.send("CURR:PROT:STAT OFF,(@1)", "CURR:PROT:CLE (@1)")
    assert desk.rig.live_outputs() == ["it:1"]


def test_a_supply_left_alone_tapers_at_its_voltage_setting():
    desk = Desk("keysight-e36312a", **SOURCE, spec=CellSpec())
    desk.send("VOLT 1.38,(@1);CURR 1,(@1);OUTP ON,(@1)")
    assert desk.ask("STAT:QUES:INST:ISUM1:COND?") == "1"
    desk.wait(10 * 3600)
    assert desk.ask("STAT:QUES:INST:ISUM1:COND?") == "2"
    assert desk.number("MEAS:VOLT? (@1)") == approx(1.38, abs=0.002)
    assert 0 < desk.number("MEAS:CURR? (@1)") < 0.3


def test_ovp_trips_while_nobody_polls():
    desk = Desk("keysight-e36312a", **SOURCE, spec=CellSpec())
    desk.send("VOLT:PROT 1.4,(@1)", CHARGE)
    desk.wait(30 * 3600)
    on, off = desk.rig.switch_log
    assert (on.on, on.current_a, off.on) == (True, 0.2, False)
    assert 600 < off.time_s < 12 * 3600
    assert desk.ask("VOLT:PROT:TRIP? (@1)") == "1"


def test_two_wire_readings_include_the_leads():
    desk = Desk("keysight-e36312a", **SOURCE, sense=True, lead_ohm=0.1)
    desk.send(CHARGE)
    two_wire_v = desk.number("MEAS:VOLT? (@1)")
    desk.send("VOLT:SENS EXT,(@1)")
    assert two_wire_v - desk.number("MEAS:VOLT? (@1)") == approx(0.02, abs=0.002)


@pytest.mark.parametrize("model", ["rigol-dp832", "rigol-dl3021"])
def test_rigols_want_cr_lf_on_a_serial_port(model):
    with pytest.raises(VisaIOError):
        Desk(model, address=SERIAL).ask("*IDN?")
    assert Desk(model, address=SERIAL, ends=("\r\n", "\n")).ask("*IDN?").startswith("RIGOL")


def test_dp832_dialogue():
    desk = Desk("rigol-dp832", source=("it", "2"))
    desk.send(":APPL CH2,1.8,0.5", ":OUTP CH2,ON", ":SOUR3:VOLT 6")
    assert [desk.ask(q) for q in (":SOUR2:CURR?", ":OUTP? CH2", ":OUTP? CH1", ":OUTP:CVCC? CH2")] == [
        "0.5000",
        "ON",
        "OFF",
        "CC",
    ]
    assert desk.ask(":SYST:ERR?").startswith("-222")
    desk.send(":OUTP:OVP:VAL CH2,1.0", ":OUTP:OVP CH2,ON")
    assert (desk.ask(":OUTP:OVP:QUES? CH2"), desk.rig.live_outputs()) == ("YES", [])


def test_hmp4040_shares_its_selection_and_its_general_switch():
    desk = Desk("rs-hmp4040", **SOURCE)
    desk.send("INST:NSEL 1", "OUTP:SEL ON")
    desk.open().write("INST OUT3")
    assert desk.rig.live_outputs() == []
    desk.send("OUTP ON")
    assert desk.rig.live_outputs() == ["it:1", "it:3"]
    desk.send("OUTP OFF")
    assert desk.rig.live_outputs() == ["it:1"]


def test_ka3005p_drops_early_and_terminated_commands():
    desk = Desk("korad-ka3005p", address=SERIAL, ends=("", None), **SOURCE)

    def ask(query, count):
        desk.send(query, pause_s=0.05)
        return desk.link.read_bytes(count)

    desk.send("VSET1:01.80", "ISET1:0.200")
    desk.wait(0.05)
    desk.send("ISET1:0.2", "ISET1:0.200\n", pause_s=0.05)
    assert (ask("VSET1?", 5), ask("ISET1?", 6)[:5], ask("VOUT1?", 5)) == (b"01.80", b"0.000", b"00.00")
    desk.send("ISET1:0.200", "OUT1", pause_s=0.05)
    assert (ask("IOUT1?", 5), ask("STATUS?", 1)[0] & 0x41) == (b"0.200", 0x40)
    desk.send("OCP1", pause_s=0.05)
    assert desk.rig.live_outputs() == []


def test_siglent_clamps_silently_and_garbles_bursts():
    desk = Desk("siglent-sdl1020x", **SINK)
    desk.send(":CURR:IRANG 5")
    desk.ask("*OPC?")
    desk.send(":CURR 7")
    assert (desk.ask(":CURR?"), desk.ask("SYST:ERR?")) == ("5.000", "+0, No error")
    desk.send(":CURR 1", ":CURR 2")
    assert desk.ask(":CURR?;:INP?") == "1.0000"
    assert desk.ask("SYST:ERR?").startswith("-113,Undefined header,")
    assert desk.link.read() == ""


def test_siglent_serves_one_client():
    desk = Desk("siglent-sdl1020x")
    with pytest.raises(VisaIOError):
        desk.open().query("*IDN?")
    desk.link.close()
    assert "SDL1020X" in desk.open().query("*IDN?")


def test_a_voltage_stop_acts_on_time_while_nobody_polls():
    trace = Trace((0.0, 3000.0, 4000.0), (1.3, 1.2, 0.8), (None,) * 3)
    desk = Desk(
        "siglent-sdl1020x", **SINK, sense=True, spec=CellSpec(discharge_trace=trace, initial_charge=1)
    )
    desk.rig.cell("A").advance(0.2, 1.0, 20.0)  # a replay follows a charge
    desk.send(*SIGLENT_BATTERY, "SYST:SENS ON", ":INP ON", pause_s=0.1)
    desk.wait(86400)
    on, off = desk.rig.switch_log
    assert off.time_s - on.time_s == approx(3500, abs=1.5)
    assert desk.number(":BATT:DISCHA:CAP?") == approx(972, abs=1)


def test_von_only_pauses_a_siglent():
    desk = Desk("siglent-sdl1020x", **SINK)
    desk.send(*SIGLENT_BATTERY, ":VOLT:LEV:ON 1.1", ":INP ON", pause_s=0.1)
    desk.wait(5 * 3600)
    assert desk.ask(":INP?") == "1"
    assert desk.number("MEAS:CURR?") < 0.05
    desk.send(":FUNC CURR")
    assert (desk.ask(":INP?"), desk.ask(":BATT:FUNC?"), desk.ask(":FUNC?")) == ("0", "0", "CURRENT")


def test_a_load_cannot_draw_more_than_its_leads_allow():
    desk = Desk("rigol-dl3021", **SINK, lead_ohm=0.1)
    desk.send(":SOUR:CURR:LEV:IMM 30", ":SOUR:INP:STAT ON")
    amps, extra, volts = desk.number(":MEAS:CURR?"), desk.link.read(), desk.number(":MEAS:VOLT?")
    assert extra == "0"
    assert amps < 11
    assert volts == approx(0.025 * amps, abs=0.002)


def test_dl3021_stops_need_their_switches():
    desk = Desk("rigol-dl3021", **SINK)
    desk.send(":SOUR:FUNC:MODE BATT", ":SOUR:BATTARY:LEV:IMM 1", ":SOUR:BATT:CST 100", ":SOUR:BATT:TIM 10")
    desk.send(":SOUR:BATT:CEN 1", ":SOUR:INP:STAT ON", "SYST:REM")
    desk.wait(1000)
    assert desk.rig.switch_log[-1].time_s == approx(360)
    assert desk.ask(":SYST:ERR?") == '-113,"Undefined header; keyword cannot be found"'


@pytest.mark.parametrize("model", ["bk-8600", "keithley-2380"])
def test_8600_latches_von_moves_the_level_and_times_out(model):
    desk = Desk(model, **SINK)
    desk.send("CURR 10", "CURR:RANG 1")
    assert desk.number("CURR?") == desk.number("CURR:RANG?") < 10
    desk.send("CURR 1", "VOLT:ON 1.25", "INP:TIM:DEL 3000", "INP:TIM 1", "INP ON")
    desk.wait(2990)
    assert desk.number("MEAS:VOLT?") < 1.25
    assert desk.number("MEAS:CURR?") == approx(1, rel=1e-4)
    desk.wait(20)
    assert (desk.ask("INP?"), desk.ask("SYST:ERR?")) == ("0", "0, No Error")


def test_kel103_wants_units_and_a_saved_slot():
    desk = Desk("korad-kel103", **SINK)
    desk.send(":CURR 0.4", ":RCL:BATT 2", pause_s=0.06)
    assert (desk.ask(":CURR?"), desk.ask(":FUNC?")) == ("0.0000A", "CC")
    desk.send(":CURR:UPP 3A", ":CURR 10A", pause_s=0.06)
    assert desk.ask(":CURR?") == "3.0000A"
    desk.send(":BATT 1,30A,1A,1V,11AH,30M", ":RCL:BATT 1", ":INP ON", pause_s=0.06)
    desk.wait(7200)
    assert [desk.ask(q) for q in (":FUNC?", ":INP?", ":BATT:CAP?")] == ["BATTERY", "OFF", "0.5000AH"]
    desk.send(":VOLT 1V", ":CURR 1A")  # the second comes too soon, and is lost
    desk.wait(0.06)
    assert desk.ask(":FUNC?") == "CV"


@pytest.mark.parametrize(("off_state", "drained"), [("NORM", True), ("HIMP", False)])
def test_an_smu_that_is_off_drains_the_cell_unless_in_high_impedance(off_state, drained):
    desk = Desk("keithley-2450", **BOTH)
    desk.send(":SOUR:FUNC CURR", ":SOUR:CURR:RANG 1", f":OUTP:CURR:SMOD {off_state}")
    desk.wait(2 * 86400)
    assert (desk.rig.cell("A").voltage_v(-0.1) < 1.0) == drained


def test_an_smu_clamps_hard_below_the_cells_voltage():
    desk = Desk("keithley-2460", **BOTH)
    desk.send(":SOUR:FUNC CURR", ":SOUR:CURR -0.2", ":SOUR:CURR:VLIM 1.15", ':SENS:FUNC "VOLT"', ":OUTP ON")
    amps, volts = map(float, desk.ask(':READ? "defbuffer1", SOUR, READ').split(","))
    assert amps < -2
    assert volts == approx(1.15, abs=0.002)
    assert desk.ask(":SOUR:CURR:VLIM:TRIP?") == "1"


def test_an_smu_that_sources_the_end_voltage_holds_it():
    desk = Desk("keithley-2460", **BOTH)
    desk.send(":SOUR:VOLT 0.9", ":SOUR:VOLT:ILIM 2", ":OUTP ON")
    assert desk.number(":READ?") == approx(-2, rel=1e-4)
    desk.wait(86400)
    assert desk.number(':READ? "defbuffer1", SOUR') == approx(0.9, abs=0.002)
    assert desk.rig.live_outputs() == ["it:1"]


@pytest.mark.parametrize(
    ("model", "top_a"), [("keithley-2450", 1.05), ("keithley-2460", 7), ("ideal-smu", 1000)]
)
def test_smu_current_limits(model, top_a):
    desk = Desk(model)
    desk.send(f":SOUR:CURR {-top_a}", f":SOUR:CURR {top_a * 1.1}")
    assert desk.number(":SOUR:CURR?") == -top_a
    assert desk.ask(":SYST:ERR?").startswith("-222")


def test_2400_reads_only_with_its_output_on():
    desk = Desk("keithley-2400", address=SERIAL, ends=("\r", "\r"), **BOTH)
    desk.send(":READ?")
    assert desk.ask(":SYST:ERR?") == '+803,"Not permitted with OUTPUT off"'
    desk.send(":SOUR:FUNC CURR", ":OUTP ON")
    assert desk.ask(":READ?").split(",")[0] == "+9.910000E+37"
    desk.send(':SENS:FUNC "VOLT"', ":SENS:VOLT:RANG 0.2", ":FORM:ELEM VOLT")
    assert desk.number(":READ?") == 9.9e37


def test_a_generic_supply_takes_only_its_own_commands():
    commands = {
        "setup": ["REMOTE"],
        "set_current": "I{port} {current:.3f}",
        "set_voltage": "V{port} {voltage}",
        "on": "OP{port} 1",
        "measure_current": "I{port}O?",
        "error": "ERR?",
    }
    desk = Desk("generic-supply", options={"commands": commands, "identity": "ACME PSU"}, source=("it", "2"))
    desk.rig.inject(Fault("wrong_current", size=0.5))
    desk.send("REMOTE", "I2 0.400", "V2 1.8", "OP2 1")
    assert desk.number("I2O?") == approx(0.2, rel=1e-4)
    assert desk.ask("ERR?").startswith("0,")
    desk.send("OUTP OFF")
    assert desk.ask("ERR?").startswith("-113")
    assert desk.ask("*IDN?").startswith("ACME PSU,SIM")
