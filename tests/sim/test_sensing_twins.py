import re

import pytest
from pytest import approx
from pyvisa import VisaIOError

from sim.faults import Fault
from sim.spec import CellSpec
from tests.sim.desk import CHARGE, METER, Desk

CRLF = ("\r\n", "\r\n")


@pytest.mark.parametrize("model", ["keysight-daq970a", "keysight-34970a"])
def test_a_keysight_scans_in_ascending_order_and_conf_replaces_the_list(model):
    desk = Desk(model, **METER)
    desk.send("CONF:VOLT:DC 10,DEF,(@101)", "CONF:TEMP TC,K,(@102)")
    assert desk.number("READ?") == approx(20, abs=0.1)
    desk.send("ROUT:SCAN (@102,101)")
    volts, celsius = map(float, desk.ask("READ?").split(","))
    assert (volts, celsius) == (approx(desk.rig.cell("A").voltage_v(0), abs=0.002), approx(20, abs=0.1))
    assert desk.number("MEAS:VOLT:DC? 1,DEF,(@101)") == 9.9e37


def test_an_open_thermocouple_passes_for_room_temperature_unless_checked():
    desk = Desk("keysight-daq970a", **METER)
    desk.rig.inject(Fault("open_thermocouple"))
    desk.send("SENS:TEMP:TRAN:TC:CHEC ON,(@102)", "CONF:TEMP TC,K,(@102)")
    assert desk.number("READ?") == approx(20, abs=0.1)
    desk.send("SENS:TEMP:TRAN:TC:CHEC ON,(@102)")
    assert desk.number("READ?") == 9.9e37


def test_daq6510_reads_the_closed_channel_and_needs_its_junction_set():
    desk = Desk("keithley-daq6510", **METER)
    desk.send(":SENS:FUNC 'TEMP',(@102)", ":ROUT:CLOS (@102)")
    assert desk.number(":READ?") != approx(20, abs=1)
    desk.send(":SENS:TEMP:TC:RJUN:RSEL INT,(@102)")
    assert desk.number(":READ?") == approx(20, abs=0.1)
    assert desk.ask(":SYST:ERR?") == '0,"No error;0;0 0"'


def test_a_meter_sees_a_humidity_transmitter():
    desk = Desk("keysight-daq970a", options={"humidity_full_scale_v": 5.0})
    desk.rig.add_room_sensors(humidity=("it", "110"))
    assert desk.number("MEAS:VOLT:DC? 10,DEF,(@110)") == approx(3.0, abs=0.001)


def test_current_passes_a_shunt_only_while_the_relay_is_closed():
    commands = {"close": "CLOSE (@{port})", "open": "OPEN (@{port})", "is_closed": "CLOSE? (@{port})"}
    others = [("psu", "keysight-e36312a"), ("relay", "generic-relay", {"commands": commands})]
    wiring = {"source": ("psu", "1"), "relay": ("relay", "7"), "shunt": ("it", "103"), "shunt_ohm": 0.05}
    desk = Desk("keysight-daq970a", others=others, **wiring)
    psu, relay = desk.open("psu"), desk.open("relay")
    psu.write(CHARGE)
    assert desk.number("MEAS:VOLT? (@103)") == approx(0, abs=1e-6)
    assert float(psu.query("MEAS:VOLT? (@1)")) == approx(1.8, abs=0.002)
    relay.write("CLOSE (@7)")
    assert relay.query("CLOSE? (@7)") == "1"
    assert desk.number("READ?") == approx(0.01, rel=1e-3)


def test_f4t_speaks_fahrenheit_until_told_and_its_cell_follows_the_ramp():
    desk = Desk("watlow-f4t", chamber="it")
    assert desk.number(":SOURCE:CLOOP1:PVALUE?") == approx(68, abs=0.1)
    desk.send(":SOURCE:CLOOP1:SPOINT 0", ":UNIT:TEMPERATURE C")
    assert desk.ask(":SOURCE:CLOOP1:SPOINT?") == "-17.78"
    desk.wait(300)
    assert desk.number(":SOUR:CLO1:PVAL?") == approx(5, abs=0.1)
    assert 5 < desk.rig.cell("A").temperature_c < 20
    desk.wait(4 * 3600)
    assert desk.rig.cell("A").temperature_c == approx(-17.78, abs=0.1)
    with pytest.raises(VisaIOError):
        desk.ask("SYST:ERR?")


def test_espec_answers_everything():
    desk = Desk("espec-p300", ends=CRLF, chamber="it")

    def ask(command):
        desk.wait(0.5)
        return desk.ask(command)

    assert ask("TEMP, S-18.0") == "OK:TEMP, S-18.0"
    assert desk.ask("TEMP?") == "NA:CHB NOT READY"
    assert (ask("TEMP, S500"), ask("TEMP, X"), ask("*IDN?")[:3]) == (
        "NA:DATA OUT OF RANGE",
        "NA:PARA ERR",
        "NA:",
    )
    desk.wait(3600)
    assert ask("MON?") == "20.0,60,STANDBY,0"
    ask("MODE, CONSTANT")
    desk.wait(3600)
    assert ask("TEMP?").startswith("-18.0,-18.0,")


def test_simserv_wants_a_single_byte_between_fields():
    desk = Desk("weiss-simserv", ends=("\r", "\r\n"))
    assert [desk.ask(q) for q in ("11001¶1¶1¶40.0", "14001¶1¶1¶1", "10012¶1", "11004¶1")] == [
        "1",
        "1",
        "1¶3",
        "-6",
    ]
    desk.wait(3600)
    assert float(desk.ask("11004¶1¶1").split("¶")[1]) == approx(40, abs=0.1)
    desk.link.write_raw("10012¶1\r".encode())
    assert desk.link.read() == "-5"


def test_hioki_pads_and_refuses_to_read_while_free_running():
    desk = Desk("hioki-bt3562", ends=CRLF, resistance=("it", "1"), spec=CellSpec())
    desk.send("*CLS", ":READ?")
    assert desk.ask("*ESR?") == "16"
    desk.send(":INIT:CONT OFF", ":RES:RANG 300E-3", pause_s=0.1)
    reply = desk.ask(":READ?")
    assert re.fullmatch(r"   \d\d\.\d\dE-3, 1\.\d{5}E\+0", reply)
    assert float(reply.split(",")[0]) == approx(desk.rig.cell("A").ac_ohm, rel=0.001)
    desk.send(":RES:RANG 3E-3", pause_s=0.1)
    assert desk.ask(":READ?").startswith(" 10.0000E+8,")
    desk.rig.place("A", None)
    desk.send(":RES:RANG 300E-3", pause_s=0.1)
    assert desk.ask(":READ?").startswith("+1000.00E+7,")
    with pytest.raises(VisaIOError):
        desk.ask(":FUNC?;:READ?")
