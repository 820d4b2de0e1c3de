"""The plans on which the first release gave a wrong verdict. They skip where the shared files are absent."""

import pytest

from tests.station.harness import dry, example

# The run's verdict, and words that its reasons or deviations must hold.
RIGHT = {
    "dead-cell-in-approval": ("fail", "The cell was at fault"),
    "burst-opens-circuit": ("fail", "The cell was at fault"),
    "failure-erased": ("fail", ""),
    "current-low": ("fail", "The mean current of a discharge"),
    "cold-discharge-warmed": ("fail", "void and repeated"),
    "storage-too-warm": ("invalid", "outside 20 ± 10 °C"),
    "retention-cool": ("pass", "outside 20 ± 2 °C"),
    "storage-times-dropped": ("incomplete", "will not run"),
    "endurance-pass-lost": ("pass", "The ambient was outside"),
    "endurance-worn": ("fail", ""),
    "size-from-other-standard": ("pass", ""),
    "undersize": ("fail", ""),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_case_gets_its_right_verdict(tmp_path, shared, name):
    bench = example("benches/starter") if name == "current-low" else None
    outcome = dry(tmp_path, (shared / "cases" / f"{name}.toml").read_text(encoding="utf-8"), bench)
    verdict, words = RIGHT[name]
    told = [
        outcome.json["reason"],
        *(text for it in outcome.tests for text in (it["reason"], *it["deviations"])),
    ]
    assert outcome.json["verdict"] == verdict
    assert any(words in text for text in told)
