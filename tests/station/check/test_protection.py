"""What `station check` says of a dead computer, of hazards in the wiring, and of the scanners' relays."""

import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from station.check.assess import assess
from station.check.protection import wiring_warnings
from station.check.relay_wear import relay_wear, wear_warnings
from station.cli import app
from station.config import parse_bench
from station.config.examples import examples_dir
from station.config.source import Source
from tests.station.check.test_assess import bench_of, own, plan_of

PULSE = 'clause = "7.13.3"'
HOUR_S = 3600


def fates(plan, **bench):
    (found,) = assess(plan, bench_of(**bench)).protections
    return found.fates


@pytest.mark.parametrize(
    ("test", "bench", "stops", "words"),
    [
        ((), {}, False, "goes on without end"),
        ((), {"a": "watchdog_s = 600"}, True, "within 10 min"),
        ((), {"source": "rigol-dp832"}, True, "own timer"),
        (
            (own("Charge at 0.1 It for 16 h", "Charge at 0.05 It for 48 h"),),
            {"source": "rigol-dp832"},
            False,
            "unless",
        ),
        ((own("Charge at 0.05 It for 48 h"),), {"source": "rigol-dp832"}, False, "without end"),
        ((), {"source": "keithley-2450", "sink": None}, False, "without end"),
    ],
)
def test_what_becomes_of_a_charge(test, bench, stops, words):
    fate = fates(plan_of(*test), **bench)["charge"]
    assert fate.stops is stops and words in fate.text


@pytest.mark.parametrize(
    ("test", "bench", "stops", "words"),
    [
        ((), {}, True, "ends a discharge"),
        ((), {"sink": "bk-8600"}, True, "until its timer"),
        ((), {"sink": "keithley-2380", "b": "basic_commands = true", "wiring": ""}, False, "is flat"),
        ((), {"sink": "korad-kel103"}, True, "ends a discharge"),
        ((PULSE,), {"sink": "korad-kel103"}, False, "a pulsed one goes on"),
        ((), {"source": "keithley-2450", "sink": None}, False, "stays on"),
        (
            ('clause = "7.8"',),
            {"source": "keithley-2460", "sink": None, "wiring": "enclosed = true"},
            False,
            "reverse",
        ),
    ],
)
def test_what_becomes_of_a_discharge(test, bench, stops, words):
    fate = fates(plan_of(*test), **bench)["discharge"]
    assert fate.stops is stops and words in fate.text


def test_only_what_the_plan_does_is_told():
    assert list(fates(plan_of(own("Charge at 0.1 It for 1 h")), wiring='chamber = "oven"')) == [
        "charge",
        "chamber",
    ]


def two_supplies(model, address):
    text = "".join(
        f'[instruments.psu{n}]\nmodel = "{model}"\naddress = "{address.format(n)}"\n'
        f'[instruments.load{n}]\nmodel = "bk-8600"\naddress = "ASRL1{n}::INSTR"\n'
        f'[channels.ch{n}]\nsource = "psu{n}:1"\nsink = "load{n}"\ndiode_drop = "0.4 V"\n'
        for n in (1, 2)
    )
    return list(wiring_warnings(parse_bench(Source("bench.toml", text))))


def test_instruments_that_cannot_be_told_apart():
    (warning,) = two_supplies("korad-ka3005p", "COM{}")
    assert "psu1" in warning and "psu2" in warning and "no serial number" in warning
    assert two_supplies("korad-ka3005p", "/dev/serial/by-path/usb-{}") == []
    assert two_supplies("rigol-dp832", "COM{}") == []


def test_a_supply_that_may_drain_the_cell():
    (warning,) = wiring_warnings(bench_of())
    assert "ch1" in warning and "diode_drop" in warning
    assert not list(wiring_warnings(bench_of("keithley-2450", None)))


STEPS = own(
    "Charge at 0.1 It for 10 h", "Rest for 2 h", "Rest for 5 min", "Discharge at 0.2 It for 1 h or until 1 V"
)


@pytest.mark.parametrize(("key", "in_discharge"), [("voltage", HOUR_S), ("temperature", HOUR_S / 10)])
def test_the_count_of_relay_operations(key, in_discharge):
    plan, bench = plan_of(STEPS), bench_of(wiring=f'{key} = "daq:101"')
    busy_s = 13 * HOUR_S + 300
    (wear,) = relay_wear(bench, plan, assess(plan, bench).able, {"ch1": busy_s}, busy_s + HOUR_S)
    assert (wear.instrument, wear.input, wear.life) == ("daq", "101", 10_000_000)
    assert wear.operations == approx(10 * HOUR_S / 10 + 2 * 60 + 300 + in_discharge + 60, abs=1)
    assert not list(wear_warnings([wear]))
    years = relay_wear(bench, plan, assess(plan, bench).able, {"ch1": 2e8}, 2e8)
    assert "wear out the relays of daq" in next(wear_warnings(years))


def test_the_command_tells_it_all():
    examples = examples_dir()
    command = [
        "check",
        str(examples / "plans/starter.toml"),
        "--bench",
        str(examples / "benches/starter.toml"),
    ]
    document = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    dies, (scanner,) = document["if_the_computer_dies"], document["scanners"]
    assert [(it["channel"], it["charge"]["stops"], it["discharge"]["stops"]) for it in dies] == [
        ("ch1", False, True),
        ("ch2", False, True),
    ]
    text = " ".join(CliRunner().invoke(app, command).stdout.split())
    assert dies[0]["charge"]["text"] in text and f"daq: about {scanner['operations']:,} operations" in text
    assert 20_000 < scanner["operations"] < 40_000
