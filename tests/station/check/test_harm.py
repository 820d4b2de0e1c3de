"""A laboratory's own steps get a warning where they would harm the cell."""

import pytest

from station.check.assess import assess
from station.config import parse_bench, parse_plan
from station.config.source import Source
from tests.station.harness import TODAY, example, plan_text


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("Charge at 4 A for 10 h", "20 times the rated capacity"),
        ("Discharge at 1 A until 0.1 V", "under 0.7 V a cell"),
        ("Charge at 0.1 It for 48 h", None),
        ("Charge at 1 It for 2 h or until -dV 5 mV", None),
    ],
)
def test_only_a_harmful_step_is_warned_of(step, words):
    plan = parse_plan(Source("plan.toml", plan_text(f'steps = ["{step}"]')), today=TODAY)
    warnings = assess(plan, parse_bench(Source("bench.toml", example("benches/starter")))).warnings
    found = [it for it in warnings if it.startswith(('"Charge', '"Discharge'))]
    assert [words in it for it in found] == [True] if words else found == []
