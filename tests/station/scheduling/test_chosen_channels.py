"""A plan that says where its cells are is obeyed, or refused."""

import pytest

from station.errors import StationError
from tests.station.harness import dry, example, plan_text

STEPS = 'steps = ["Discharge at 1 A for 1 min"]'


def placed(channels, tests=(STEPS, STEPS)):
    return plan_text(list(tests), count=2).replace("[cell]", f"[cell]\nchannels = {channels}")


def test_each_cell_does_its_tests_on_the_channel_that_is_named(tmp_path):
    tests = dry(tmp_path, placed(["ch2", "ch1"]), example("benches/starter")).tests
    assert {(it["cell"], step["channel"]) for it in tests for step in it["steps"]} == {
        ("1", "ch2"),
        ("2", "ch1"),
    }


def test_a_bench_that_is_made_to_fit_has_its_own_channels(tmp_path):
    assert dry(tmp_path, placed(["left", "right"])).verdicts == ["recorded"] * 4


@pytest.mark.parametrize(
    ("channels", "test", "words"),
    [(["ch1", "nonesuch"], STEPS, "no such channel"), (["ch1", "ch2"], 'clause = "7.3.3"', "on ch1: ")],
)
def test_a_channel_that_is_missing_or_unable_is_refused(tmp_path, channels, test, words):
    with pytest.raises(StationError, match=words):
        dry(tmp_path, placed(channels, [test]), example("benches/laboratory"))
