import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyvisa import VisaIOError

from sim.scpi import Scpi
from sim.twins import TWINS
from sim.visa import resource_manager
from tests.sim.desk import ADDRESS, SOURCE, Desk


@pytest.mark.parametrize(
    "command",
    ["CURR 0.25,(@1)", ":source:current:level:immediate:amplitude 2.5e-1, (@1)", "VOLT:LEV 1;:CURR:LEV .25"],
)
def test_short_and_long_forms(command):
    desk = Desk("keysight-e36312a")
    desk.send(command)
    assert (desk.number("CURR? (@1)"), desk.ask("SYST:ERR?")) == (0.25, '+0,"No error"')


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("CURRE 1", -113),
        ("VOLT:LEV 1;CURR 1", -113),
        ("CURR", -109),
        ("CURR nan", -104),
        ("CURR 0", -222),
        ("CURR 1e999", -222),
        ("CURR 1,(@4)", -222),
        ("OUTP YES;CURR 1", -224),
    ],
)
def test_a_bad_command_is_queued_as_an_error_and_drops_its_line(command, code):
    desk = Desk("keysight-e36312a")
    desk.send(command)
    assert desk.ask("SYST:ERR?").startswith(f"{code},")
    assert desk.number("CURR?") == 5


def test_the_error_queue_overflows():
    desk = Desk("bk-8600")
    desk.send(*["NONSENSE"] * 30)
    assert [desk.ask("SYST:ERR?")[:4] for _ in range(11)] == ["-113"] * 9 + ["-350", "0, N"]


@pytest.mark.parametrize("model", TWINS)
def test_every_identity_says_that_it_is_simulated(model):
    twin = Desk(model).rig.instruments["it"]
    assert "SIM" in twin.answer({"espec-p300": "ROM?", "weiss-simserv": "99997¶1¶3"}.get(model, "*IDN?"))


ARGUMENTS = [
    "",
    "ON",
    "0",
    "1",
    "-1",
    "1e30",
    "MAX",
    "CH2",
    "(@101)",
    "(@1)",
    "(@9:1)",
    "'VOLT'",
    "TC",
    "K",
    "2A",
    "é",
]


@pytest.mark.parametrize("model", TWINS)
@settings(derandomize=True, max_examples=8, deadline=None)
@given(random=st.randoms(use_true_random=True), noise=st.binary(max_size=30))
def test_no_traffic_breaks_a_twin(model, random, noise):
    desk = Desk(model)
    twin = desk.rig.instruments["it"]
    if twin.outputs:
        desk.rig.add_channel("wired", **SOURCE)
        desk.rig.place("A", "wired")
    end = twin.terminators(serial=False)[0]
    patterns = [pattern for pattern, _ in twin._commands] if isinstance(twin, Scpi) else ["TEMP,", "VSET1:"]
    desk.link.write_raw(noise + end.encode())
    for _ in range(150):
        header = random.choice(patterns).translate(str.maketrans("#", "1", "[]"))
        arguments = ",".join(random.choices(ARGUMENTS, k=random.choice([0, 1, 1, 1, 2, 3])))
        desk.wait(1)
        desk.link.write_raw(f"{header} {arguments}{end}".encode())
    desk.wait(1)
    assert twin.answer({"espec-p300": "ROM?", "weiss-simserv": "10012¶1"}.get(model, "*IDN?"))


@pytest.mark.parametrize(
    "address",
    [
        "GPIB0::5::INSTR",
        "USB0::0x1AB1::0x0E11::DL1::INSTR",
        "TCPIP::localhost::INSTR",
        "ASRL/dev/ttyUSB0::INSTR",
    ],
)
def test_any_kind_of_address(address):
    assert "E36312A" in Desk("keysight-e36312a", address=address).ask("*IDN?")


def test_managers_are_independent_and_know_only_their_addresses():
    first, second = Desk("keysight-e36312a"), Desk("bk-8600")
    assert "E36312A" in first.open().query("*IDN?")
    assert "8600" in second.ask("*IDN?")
    with pytest.raises(VisaIOError):
        first.manager.open_resource("GPIB0::9::INSTR")


def test_closing_a_manager_frees_a_one_client_instrument():
    desk = Desk("keithley-2450")
    desk.manager.close()
    desk.manager = resource_manager(desk.rig, {"it": ADDRESS})
    assert "2450" in desk.open().query("*IDN?")
