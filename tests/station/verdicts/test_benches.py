"""Whatever the instruments and the wiring, the same cell gives the same result."""

import pytest
import tomli_w

from drivers.registry import find_model
from station.cli import main
from station.cli.init import CYCLERS
from station.config.examples import examples_dir
from tests.drivers.rigs import BENCH_MODELS, OPTIONS, SERIAL_MODELS
from tests.station.harness import dry, example, plan_text

CAPACITY = 'clause = "7.3.2"\nrate = 0.2'
GOOD_S, GOOD_AH = 1.08 * 18000, 1.08 * 2.0
_RATINGS = {"max_current": "5 A", "max_voltage": "20 V", "max_power": "100 W"}
_USUAL = {"psu": "keysight-e36312a", "load": "siglent-sdl1020x"}


def bench_text(models=None, **wiring):
    instruments = {}
    for number, (name, model) in enumerate((_USUAL | (models or {})).items(), 1):
        socket = f"TCPIP::127.0.0.1::{5024 + number}::SOCKET"
        keys = {"model": model, "address": f"ASRL{number}::INSTR" if model in SERIAL_MODELS else socket}
        keys |= OPTIONS.get(model, {}) | (_RATINGS if model in ("generic-load", "generic-supply") else {})
        instruments[name] = keys
    channel = {"source": "psu:1", "sink": "load"} | wiring
    return tomli_w.dumps({"instruments": instruments, "channels": {"ch1": channel}})


def result(folder, bench, test=CAPACITY):
    folder.mkdir(exist_ok=True)
    outcome = dry(folder, plan_text(test), bench)
    (test,) = outcome.tests
    assert test["verdict"] in ("pass", "recorded"), test["reason"]
    return outcome, test["checks"][0]


def assert_true_capacity(check):
    assert (check["value"], check["capacity_ah"]) == pytest.approx((GOOD_S, GOOD_AH), rel=0.005)


def wiring_for(roles):
    if roles >= {"source", "sink"}:
        return {"source": "it", "sink": "it"}
    for role in ("source", "sink", "relay"):
        if role in roles:
            return {role: "it:1"}
    for role in ("chamber", "resistance"):
        if role in roles:
            return {role: "it"}
    return {"voltage": "it:101", "temperature": "it:102"}


@pytest.mark.parametrize("model", BENCH_MODELS)
def test_every_model_takes_part_in_a_standard_test(tmp_path, model):
    roles = find_model(model).roles
    bench = bench_text({"it": model}, **wiring_for(roles))
    if "chamber" in roles:
        outcome, check = result(tmp_path, bench, 'clause = "7.3.3"\nrate = 0.2')
        assert 14400 < check["value"] < 0.95 * GOOD_S  # the cell really was cold
    elif "resistance" in roles:
        outcome, check = result(tmp_path, bench, 'clause = "7.13.2"')
        assert check["value"] == pytest.approx(outcome.dry.world.cell(1, "1").ac_ohm, rel=0.01)
        assert "measured" in [step["ended_by"] for step in outcome.tests[0]["steps"]]
    else:
        outcome, check = result(tmp_path, bench)
        assert_true_capacity(check)
    if roles & {"source", "sink"}:
        assert "it" in {switch.instrument for switch in outcome.rig.switch_log if switch.on}


DAQ = {"daq": "keysight-daq970a"}
SHUNT = {"shunt": "daq:103", "shunt_resistance": "0.1 ohm"}
CORRECTED = {
    "voltage_gain": 1.05,
    "voltage_offset": "20 mV",
    "current_gain": 0.97,
    "current_offset": "4 mA",
    "temperature": "daq:102",
    "temperature_offset": "-8 K",
}


@pytest.mark.parametrize(
    ("models", "wiring"),
    [
        (DAQ, SHUNT),
        (DAQ, CORRECTED),
        (DAQ, CORRECTED | SHUNT | {"voltage": "daq:101"}),
        (DAQ | {"psu": "keithley-2460"}, CORRECTED | {"sink": "psu"}),
        (DAQ | {"box": "generic-relay"}, SHUNT | {"relay": "box:1", "voltage": "daq:101"}),
        ({"psu": "generic-supply", "load": "generic-load", "box": "generic-relay"}, {"relay": "box:1"}),
    ],
    ids=["shunt", "corrected", "corrected meter", "corrected unit", "relay", "generic"],
)
def test_wiring_and_corrections_leave_the_true_values(tmp_path, models, wiring):
    sense = {} if "generic-load" in models.values() else {"sense": True}
    outcome, check = result(tmp_path, bench_text(models, **sense, **wiring))
    assert_true_capacity(check)
    assert outcome.tests[0]["steps"][1]["capacity_ah"] == pytest.approx(3.2, rel=0.002)
    if "temperature_offset" in wiring:  # so the sensors did misread, and the station put it right
        circuit = outcome.rig.channels["ch1"]
        assert circuit.case_c() == pytest.approx(circuit.specimen.cell.temperature_c + 8)
        assert circuit.meter_v() == pytest.approx((circuit.probed_v() - 0.02) / 1.05, abs=0.001)


@pytest.mark.parametrize(("test", "ohm"), [("7.13.2", 0.015), ("7.13.3", 0.025)])
def test_resistance_is_the_cells_own_and_not_the_leads(tmp_path, test, ohm):
    bench = bench_text(sense=True, lead_resistance="30 mohm")
    assert result(tmp_path, bench, f'clause = "{test}"')[1]["value"] == pytest.approx(ohm, rel=0.05)


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (examples_dir() / "benches").iterdir()} - {*CYCLERS})
)
def test_each_example_bench_gives_the_true_capacity(tmp_path, name):
    outcome, check = result(tmp_path, example(f"benches/{name}"))
    assert_true_capacity(check)
    deviations = " ".join(outcome.tests[0]["deviations"])
    assert {"cheap": "5.2 %", "source-measure": "1.72 %"}.get(name, "e36312a is unknown") in deviations


# The example bench that each plan names, if any, and the verdicts that it is there to show.
PLANS = {
    "starter": ("starter", ["pass"] * 2),
    "demo": (None, ["fail", "pass", "pass", "pass"]),
    "own-procedure": (None, ["pass"] * 4),
    "rehearsal": (None, ["fail", "pass"]),
    "endurance": ("source-measure", ["pass"]),
    "batch": (None, None),
    "approval": ("laboratory", None),
}
LONG = ("endurance", "batch", "approval")


def test_no_example_plan_is_left_out():
    assert set(PLANS) == {path.stem for path in (examples_dir() / "plans").glob("*.toml")}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.sweep] * (name in LONG)) for name in PLANS]
)
def test_each_example_plan(tmp_path, name):
    bench, verdicts = PLANS[name]
    code = {"pulses.py": (examples_dir() / "plans" / "pulses.py").read_bytes()}
    outcome = dry(tmp_path, example(f"plans/{name}"), bench and example(f"benches/{bench}"), attachments=code)
    assert sorted(outcome.verdicts) == verdicts if verdicts else outcome.json["verdict"] == "pass"


@pytest.mark.parametrize(
    ("test", "bench", "status", "words"),
    [
        ('clause = "7.8"', bench_text(enclosed=True), 2, "reversal"),
        ('clause = "7.3.3"', bench_text(), 2, "no chamber"),
        ('clause = "7.3.2"', bench_text({"psu": "keithley-2450"}, sink="psu"), 2, "needs 2 A"),
        (CAPACITY, bench_text({"psu": "rigol-dp832"}), 0, "5.2 %"),
    ],
    ids=["relief", "cold", "2450", "dp832"],
)
def test_the_check_command(tmp_path, monkeypatch, capsys, test, bench, status, words):
    (tmp_path / "plan.toml").write_text(plan_text(test), encoding="utf-8")
    (tmp_path / "bench.toml").write_text(bench, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["station", "check", "plan.toml", "--bench", "bench.toml"])
    with pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code == status
    assert words in " ".join("".join(capsys.readouterr()).split())
