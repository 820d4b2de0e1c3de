"""What `station check` says of a bench's cyclers, and asking them for their ratings before a real run."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from drivers.cyclers.base import Cycler
from drivers.cyclers.model import CyclerModel
from drivers.model import Wire
from drivers.roles import InstrumentError, Timer
from procedures.outline import outline
from procedures.quantity import format_quantity
from procedures.steps import Charge, Discharge
from procedures.test import Test
from station.config.bench import Bench, Instrument
from station.config.bench_file import parse_bench
from station.config.cyclers import reported_key
from station.config.passwords import passwords_of, with_passwords
from station.config.plan import Plan

if TYPE_CHECKING:
    from pyvisa import ResourceManager


def cycler_warnings(plan: Plan, bench: Bench, in_use: Mapping[str, Sequence[Test]]) -> Iterator[str]:
    """For the cyclers of these channels, each with the tests that it may get."""
    ports = ((bench.channels[name].source, tests) for name, tests in in_use.items())
    for name, tests in {port.instrument: tests for port, tests in ports if port}.items():
        instrument = bench.instruments[name]
        if not isinstance(model := instrument.model, CyclerModel):
            continue
        yield from (f"{name}: {caution}" for caution in model.cautions)
        yield from (f"{name}: {text}" for text in _roundings(plan, tests, model.step_a))
        if model.ratings_from == "cycler" and reported_key(name) not in bench.source.attachments:
            max_a, max_v = format_quantity(model.rating.max_a, "A"), format_quantity(model.rating.max_v, "V")
            yield f"{name}: Its channels are taken to give {max_a} and {max_v}. A real run first asks it."
        password = instrument.options.get("password", "")
        if password.startswith("env:") and not os.environ.get(password[4:].strip()):
            yield f"{name}: A real run cannot log in, as {password} names a variable that is not set."


def _roundings(plan: Plan, tests: Sequence[Test], step_a: float) -> Iterator[str]:
    """Name each current that a cycler's coarse setting misses by more than its tolerance."""
    asked = {
        plan.cell.amps(step.rate_it): test.tolerances.current
        for test in (tests if step_a else ())
        for step in outline(test, plan.cell, plan.today).steps
        if isinstance(step, Charge | Discharge)
    }
    for asked_a, tolerance in sorted(asked.items()):
        set_a = round(asked_a / step_a) * step_a
        if (miss := abs(set_a / asked_a - 1)) > tolerance:
            yield (
                f"It will set {format_quantity(set_a, 'A')} for {format_quantity(asked_a, 'A')}, "
                f"which is {100 * miss:.1f} % off. That is a deviation, and makes the test invalid if the "
                "result lies as close as that to its limit."
            )


def with_reported_ratings(bench: Bench, manager: "ResourceManager", timer: Timer) -> Bench:
    """The bench, rated as its cyclers report. One that cannot be reached is left as the file describes it."""
    reports = {
        reported_key(name): json.dumps(report).encode()
        for name, instrument in bench.instruments.items()
        if (report := _report(instrument, manager, timer))
    }
    if not reports:
        return bench
    again = parse_bench(replace(bench.source, attachments=bench.source.attachments | reports))
    return with_passwords(
        replace(bench, instruments=again.instruments, source=again.source), passwords_of(bench)
    )


def _report(instrument: Instrument, manager: "ResourceManager", timer: Timer) -> dict[str, Any]:
    model = instrument.model
    if isinstance(model, CyclerModel) and (model.ratings_from == "cycler" or "variant" in model.options):
        driver = model.driver(Wire(manager, instrument.address, timer, instrument.options))
        assert isinstance(driver, Cycler)
        try:
            with suppress(InstrumentError):
                driver.open()
                return driver.describe(list(model.outputs))
        finally:
            driver.close()
    return {}
