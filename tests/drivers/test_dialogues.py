"""Each driver against an exact dialogue in plain pyvisa-sim, apart from its twin."""

from contextlib import contextmanager
from pathlib import Path

import pytest
import pyvisa
import yaml

from drivers.model import Wire
from drivers.registry import find_model
from drivers.roles import Input
from tests.drivers.rigs import CHARGE, DISCHARGE, Clock, models

FOLDER = Path(__file__).parent / "dialogues"


def real(names):
    return [name for name in names if not name.startswith(("generic-", "ideal-"))]


class Latin1(bytes):
    def decode(self, *_):
        return super().decode("latin-1")


@pytest.fixture(autouse=True)
def one_byte_a_character(monkeypatch):
    """pyvisa-sim knows only UTF-8, in which SimServ's separator is two bytes."""
    monkeypatch.setattr(
        "pyvisa_sim.component.to_bytes",
        lambda text: Latin1(text, "latin-1") if isinstance(text, str) else text,
    )


@contextmanager
def dialogue(name, device="instrument"):
    """The driver must send each command of the dialogue, in that order, and no other."""
    path = FOLDER / f"{name}.yaml"
    script = yaml.safe_load(path.read_text(encoding="utf-8"))
    address = next(key for key, resource in script["resources"].items() if resource["device"] == device)
    (ending,) = (eom["q"] for eom in script["devices"][device]["eom"].values())
    sent = []

    def trace(direction, data):
        if direction == ">":
            sent.append(data.decode("latin-1"))

    options = {"write_termination": "\n"} if name == "korad-ka3005p" else {}
    manager = pyvisa.ResourceManager(f"{path}@sim")
    driver = find_model(name).driver(Wire(manager, address, Clock(), options, trace))
    identity = driver.open()
    assert identity.serial == ("SN123" if "SN123" in identity.text else "")
    yield driver
    driver.close()
    expected = [line["q"] + ending for line in script["devices"][device]["dialogues"]]
    anywhere = "*OPC?\n"
    assert set(sent) == set(expected)
    assert [each for each in dict.fromkeys(sent) if each != anywhere and "ERR?" not in each] == [
        each for each in expected if each != anywhere and "ERR?" not in each
    ]


def test_every_real_model_has_a_dialogue():
    assert sorted(path.stem for path in FOLDER.iterdir()) == real(models())


@pytest.mark.parametrize("name", real(models("sink") + models("source", without="sink")))
def test_an_output(name):
    setting = DISCHARGE if "sink" in find_model(name).roles else CHARGE
    with dialogue(name, "idle") as driver:
        driver.output("1").prepare(setting)
    with dialogue(name, "running") as driver:
        output = driver.output("1")
        output.switch_on()
        assert output.measure() == (1.25, setting.current_a)
        assert output.is_on()


@pytest.mark.parametrize("name", real(models("chamber")))
def test_a_chamber(name):
    with dialogue(name) as driver:
        driver.chamber().set_temperature(-18)
        assert driver.chamber().temperature() == -17.5
        assert driver.chamber().trouble() is None


@pytest.mark.parametrize("name", models("meter", without="chamber"))
def test_a_meter(name):
    with dialogue(name) as driver:
        driver.meter().configure([Input("101", "voltage"), Input("102", "temperature")])
        assert driver.meter().read(["102", "101"]) == [None, 1.25]


def test_the_resistance_meter():
    with dialogue("hioki-bt3562") as driver:
        assert driver.resistance_meter().measure_resistance(2.0) == 0.0028802
