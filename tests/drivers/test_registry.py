"""The registry, drivers from other packages, generic instruments, and the manual's examples."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from drivers.generic import check_options
from drivers.model import Wire
from drivers.options import PORT_OPTIONS
from drivers.registry import BrokenPlugin, find_model, model_names
from sim.visa import resource_manager
from station.config import read_bench
from tests.drivers.rigs import BENCH_MODELS, CHARGE, DISCHARGE, OPTIONS, SOCKET, Clock, wired_rig

MANUAL = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")
BENCH, ENTRY_POINT = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
(PLUGIN,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)


def run_step(model, options, twin, twin_options, setting):
    clock = Clock()
    manager = resource_manager(wired_rig(twin, clock.now, twin_options), {"it": SOCKET})
    driver = model.driver(Wire(manager, SOCKET, clock, options))
    driver.open()
    output = driver.output("1")
    output.prepare(setting)
    output.switch_on()
    assert output.measure_current() == pytest.approx(setting.current_a, abs=0.001)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text(PLUGIN)
    info = tmp_path / "acme-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    ((group, entries),) = tomllib.loads(ENTRY_POINT)["project"]["entry-points"].items()
    entries |= {"broken": "not_there:MODEL", "no-model": "acme:Supply", "rigol-dp832": "acme:MODEL"}
    lines = [f"[{group}]", *(f"{name} = {value}" for name, value in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme", None)


def test_the_manuals_driver_registers_and_charges(installed):
    assert "acme-ps5" in model_names()
    commands = tomllib.loads(BENCH)["instruments"]["load"]["commands"]
    commands |= {"on": "OUTP ON", "off": "OUTP OFF", "is_on": "OUTP?"}
    commands |= {"set_voltage": "VOLT {voltage}", "get_voltage": "VOLT?"}
    run_step(
        find_model("acme-ps5"), {}, "generic-supply", {"identity": "ACME,PS-5", "commands": commands}, CHARGE
    )


def test_a_broken_plugin_fails_only_when_it_is_named(installed):
    assert find_model("rigol-dp832").title.startswith("Rigol")
    with pytest.raises(BrokenPlugin, match="No module named 'not_there'"):
        find_model("broken")
    with pytest.raises(BrokenPlugin, match="is not a"):
        find_model("no-model")
    with pytest.raises(KeyError):
        find_model("unheard-of")


def test_the_manuals_generic_load_discharges(tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH)
    load = read_bench(tmp_path / "bench.toml").instruments["load"]
    run_step(load.model, load.options, "generic-load", load.options, DISCHARGE)


def test_finding_models_does_not_import_pyvisa():
    code = (
        "import sys; from drivers.registry import *; "
        "sys.exit(any(find_model(name).name != name for name in model_names()) or 'pyvisa' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", BENCH_MODELS)
def test_the_manual_has_every_model_option_and_doubt(name):
    model, plain = find_model(name), MANUAL.replace("\\*", "*")
    for word in (name, *PORT_OPTIONS, *model.options - {"commands"}):
        assert f"`{word}`" in MANUAL
    assert all(doubt.replace("<n>", "n") in plain for doubt in model.unconfirmed)
    check_options(model, OPTIONS.get(name, {}))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("set_current", "CURR 1"),
        ("set_current", "CURR {current} {current.__class__}"),
        ("set_current", "CURR {current:>999999999}"),
        ("set_current", "CURR {current};*OPC?"),
        ("on", "ON {voltage}"),
        ("on", "ON {"),
        ("on", "ON\nRST"),
        ("on", "ÖN"),
        ("on", 1),
        ("on", None),
        ("set_voltage", None),
        ("setup", "REM"),
        ("setup", [["REM"]]),
        ("onn", "ON"),
    ],
)
def test_a_bad_command_is_refused_by_its_key(key, value):
    commands = OPTIONS["generic-supply"]["commands"] | {key: value}
    options = {"identity": "X", "commands": {name: text for name, text in commands.items() if text}}
    with pytest.raises(ValueError) as caught:
        check_options(find_model("generic-supply"), options)
    assert caught.value.args[0] == f"commands.{key}"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("baud_rate", "9600"),
        ("parity", ["none"]),
        ("stop_bits", True),
        ("timeout_s", float("nan")),
        ("read_termination", "\\n"),
        ("thermocouple", "K,(@101);*RST"),
    ],
)
def test_a_bad_option_is_refused_by_its_key(key, value):
    with pytest.raises(ValueError) as caught:
        check_options(find_model("keysight-34970a"), {key: value})
    assert caught.value.args[0] == key
