import re

import pytest

from station.check.assess import assess
from station.cli.init import init
from station.config import read_bench, read_plan
from station.errors import StationError


def test_the_starter_pair_fit_each_other(tmp_path):
    init(tmp_path / "new")
    plan, bench = read_plan(tmp_path / "new/plan.toml"), read_bench(tmp_path / "new/bench.toml")
    assert assess(plan, bench).refusals == []
    assert len(bench.channels) == len(plan.ids)


def test_every_remark_that_shows_a_key_works_once_it_is_uncommented(tmp_path):
    init(tmp_path)
    (tmp_path / "logo.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    for path in tmp_path.glob("*.toml"):
        path.write_text(re.sub(r'(?m)^# (?=[\w.]+ = |[\[\]]|  ")', "", path.read_text("utf-8")), "utf-8")
    assert read_bench(tmp_path / "bench.toml").channels["ch1"].chamber == "oven"
    assert len(read_plan(tmp_path / "plan.toml").tests) == 2


def test_it_never_overwrites(tmp_path):
    (tmp_path / "plan.toml").write_text("mine")
    init(tmp_path)
    assert (tmp_path / "bench.toml").exists()
    with pytest.raises(StationError, match="already there"):
        init(tmp_path)
    with pytest.raises(StationError, match="cannot be written"):
        init(tmp_path / "plan.toml")
    assert (tmp_path / "plan.toml").read_text() == "mine"
