"""A simulated bench made to fit a plan, for a dry run that names none."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import tomli_w

from drivers.registry import find_model
from procedures.outline import outline
from procedures.steps import DAY_S, MeasureAc
from procedures.test import Test
from station.config import parse_bench
from station.config.bench import FITTED, Bench
from station.config.budget import budget
from station.config.plan import Plan
from station.config.source import Source
from station.scheduling.capability import lacks_headroom, obstacles

MOST_CHANNELS = 32
SCHEME_CHANNELS = 16  # for an approval or a batch
_INPUTS = 16  # thermocouples on each meter
_FIRST_PORT = 5025


class _Kit(NamedTuple):
    source: str
    port: str = "1"
    sink: str | None = None  # None: the source is a source-measure unit


# The first that will do is taken.
_KITS = (
    _Kit("keysight-e36312a", "1", "siglent-sdl1020x"),
    _Kit("keysight-e36312a", "2", "siglent-sdl1020x"),
    _Kit("keithley-2450"),
    _Kit("keithley-2460"),
    _Kit("rs-hmp4040", "1", "siglent-sdl1020x"),
)
_IDEAL = _Kit("ideal-smu")
# How exact the simulated instruments are. It stands in for each figure that is not known of a real model.
_OUTPUT_ACCURACY = {
    "current_setting": "0.01 % + 0.05 mA",
    "current_reading": "0.01 % + 0.01 mA",
    "voltage_reading": "0.01 % + 0.2 mV",
}
_SENSOR_ACCURACY = {"temperature": "0.1 K"}


class _Place(NamedTuple):
    kit: _Kit
    chamber: str | None = None
    enclosed: bool = False
    ac_meter: bool = False


def fit_bench(plan: Plan) -> Bench:
    tests = plan.all_tests()
    steps = [step for test in tests for step in outline(test, plan.cell, plan.today).steps]
    ac_meter = any(isinstance(step, MeasureAc) for step in steps)
    if plan.approval or plan.batch:
        return _bench([place._replace(ac_meter=ac_meter) for place in _scheme_places(plan, tests)])
    # Every channel can do every test, so that no cell has to be moved.
    chamber = None if all(step.ambient.is_room for step in steps) else "chamber1"
    place = _Place(_kit(plan, tests), chamber, any(test.hazardous for test in tests), ac_meter)
    return _bench([place] * min(len(plan.ids), MOST_CHANNELS))


def _scheme_places(plan: Plan, tests: Sequence[Test]) -> list[_Place]:
    """Mostly room channels; two chambers if any test needs one; and one enclosure likewise."""
    hazardous = [test for test in tests if test.hazardous]
    kit = _kit(plan, [test for test in tests if not test.hazardous])
    outlines = [outline(test, plan.cell, plan.today) for test in tests]
    away_s = [each.expected_s for each in outlines if not all(step.ambient.is_room for step in each.steps)]
    special: list[_Place] = []
    if away_s:
        # A test that holds a chamber for months should take its whole group at once.
        special += [_Place(kit, "chamber1")] * (5 if max(away_s) > 20 * DAY_S else 2)
        special += [_Place(kit, "chamber2")] * 2
    if hazardous:
        special.append(_Place(_kit(plan, hazardous), enclosed=True))
    return [_Place(kit)] * (SCHEME_CHANNELS - len(special)) + special


def _kit(plan: Plan, tests: Sequence[Test]) -> _Kit:
    for kit in _KITS:
        bench = _bench([_Place(kit, "chamber1", enclosed=True)])
        trials = [(bench, bench.channels["ch1"], plan.cell, test, plan.today) for test in tests]
        if not any(obstacles(*trial) or lacks_headroom(*trial) for trial in trials):
            rows = (row for trial in trials for row in budget(*trial))
            if not any(row.status == "outside" and row.quantity != "time" for row in rows):
                return kit
    return _IDEAL


def _simulated_accuracy(name: str) -> dict[str, dict[str, str]]:
    model = find_model(name)
    if "resistance" in model.roles:
        return {}
    known = {*model.accuracy, *(figure for rating in model.outputs.values() for figure in rating.accuracy)}
    figures = _OUTPUT_ACCURACY if model.outputs else _SENSOR_ACCURACY
    missing = {figure: text for figure, text in figures.items() if figure not in known}
    return {"accuracy": missing} if missing else {}


def _bench(places: Sequence[_Place]) -> Bench:
    instruments: dict[str, dict[str, Any]] = {}

    def add(name: str, model: str, **keys: str) -> str:
        address = f"TCPIP::127.0.0.1::{_FIRST_PORT + len(instruments)}::SOCKET"
        instruments.setdefault(
            name, {"model": model, "address": address, **keys, **_simulated_accuracy(model)}
        )
        return name

    channels = {}
    for number, place in enumerate(places, 1):
        kit, channel = place.kit, dict[str, Any](sense=True)
        channel["source"] = f"{add(f'psu{number}' if kit.sink else f'smu{number}', kit.source)}:{kit.port}"
        channel["sink"] = add(f"load{number}", kit.sink) if kit.sink else channel["source"]
        meter, input_number = divmod(number - 1, _INPUTS)
        channel["temperature"] = f"{add(f'daq{meter + 1}', 'keysight-daq970a')}:{101 + input_number}"
        if place.chamber:
            channel["chamber"] = add(
                place.chamber, "watlow-f4t", min_temperature="-70 °C", max_temperature="180 °C"
            )
        if place.enclosed:
            channel["enclosed"] = True
        if place.ac_meter:
            channel["resistance"] = add(f"ac{number}", "hioki-bt3562")
        if kit == _IDEAL:
            channel["lead_resistance"] = "0 ohm"
        channels[f"ch{number}"] = channel
    room = {"temperature": "daq1:119", "humidity": "daq1:120"}
    return parse_bench(
        Source(FITTED, tomli_w.dumps({"instruments": instruments, "channels": channels, "room": room}))
    )
