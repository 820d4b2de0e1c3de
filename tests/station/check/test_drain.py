"""The measurement of what a supply draws from a cell while it is off."""

import pytest
import tomli_w

from drivers.model import Wire
from sim.faults import Fault
from sim.spec import CellSpec
from sim.visa import resource_manager
from station.check.drain import measure_drain
from station.config import parse_bench
from station.config.plan import Simulate
from station.config.source import Source
from station.simulation.build import build_rig
from tests.drivers.rigs import OPTIONS, Clock

MODELS = {"psu": "rigol-dp832", "load": "bk-8600", "daq": "keysight-34970a", "relays": "generic-relay"}
SHUNT = {"shunt": "daq:101", "shunt_resistance": "0.1 ohm"}


def drain(wiring, hand_a=None, cell=True, without=None):
    instruments = {
        name: {"model": model, "address": f"TCPIP::127.0.0.1::{port}::SOCKET", **OPTIONS.get(model, {})}
        for port, (name, model) in enumerate(MODELS.items(), 5000)
    }
    channels = {"ch1": {"source": "psu:1", "sink": "load", **wiring}}
    bench = parse_bench(Source("b.toml", tomli_w.dumps({"instruments": instruments, "channels": channels})))
    clock = Clock()
    rig = build_rig(bench, Simulate(CellSpec(), faults=(Fault("supply_drain"),)), clock.now)
    rig.add_cell("spare", CellSpec(initial_charge=0.8))
    rig.place("spare", "ch1" if cell else None)
    manager = resource_manager(rig, {name: it.address for name, it in bench.instruments.items()})
    drivers = {}
    for name, it in bench.instruments.items():
        drivers[name] = it.model.driver(Wire(manager, it.address, clock, it.options))
        drivers[name].open()
    drivers.pop(without, None)
    trial = measure_drain(bench, bench.channels["ch1"], drivers, lambda _: hand_a)
    assert rig.switch_log == [] and rig.channels["ch1"].relay_closed == ("relay" not in wiring)
    return trial.ok, trial.outcome


@pytest.mark.parametrize("wiring", [{}, {"relay": "relays:1"}, {"voltage": "daq:102"}])
def test_a_shunt_finds_the_drain(wiring):
    ok, outcome = drain(SHUNT | wiring)
    assert not ok and outcome.startswith("15 mA ± 0.5 mA, which takes 360 mAh a day")


@pytest.mark.parametrize("cure", [{"diode_drop": "0.4 V"}, {"source_relay": "relays:1"}])
def test_a_diode_or_a_source_relay_cures_it(cure):
    assert drain(SHUNT | cure)[0]


def test_a_hand_meter_stands_in_for_a_shunt():
    assert drain({}, hand_a=5e-5) == (True, "0.05 mA")
    assert not drain({}, hand_a=-0.002)[0]


@pytest.mark.parametrize(
    ("case", "words"),
    [({}, "hand meter"), ({"cell": False}, "no charged cell"), ({"without": "load"}, "load")],
)
def test_what_was_not_measured_does_not_pass(case, words):
    ok, outcome = drain({}, **case)
    assert not ok and words in outcome
