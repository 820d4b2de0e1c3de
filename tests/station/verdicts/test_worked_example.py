"""The worked example of 7.3.2.4, with simulated cells that give its capacities cycle by cycle."""

import pytest

from sim.cell import replay
from sim.spec import Trace
from tests.station.harness import dry, plan_text

EXAMPLE_MAH = [
    [1920, 1950, 1900, 2005],
    [2000],
    [1920, 1950, 2000],
    [1860, 1890, 1900, 1950, 2000],
    [2005],
    [1970, 2010],
]


def curve(mah):
    """One that crosses 1.0 V once 400 mA has drawn that much."""
    return (0.0, 9.0 * mah - 100, 9.0 * mah + 100), (1.3, 1.1, 0.9)


def run(folder, monkeypatch, capacities_mah):
    """A plan can give a cell only one recording, so each charge is made to cue the next."""
    first, *later = (replay._Recording(Trace(*curve(mah), (None,) * 3)) for mah in capacities_mah)
    following = dict(zip([first, *later], later, strict=False))
    advance = replay.Replay.advance

    def cueing(self, rate_it, longest_s, ambient_c):
        if rate_it > 0.01 and longest_s > 0 and self._direction != 1:
            self._discharge = following.get(self._discharge, first)
        return advance(self, rate_it, longest_s, ambient_c)

    monkeypatch.setattr(replay.Replay, "advance", cueing)
    plan = plan_text('clause = "7.3.2"\nrate = 0.2', more='[simulate]\ndischarge_trace = "any.csv"')
    (test,) = dry(folder, plan, attachments={"any.csv": b"time_s,voltage_v\n0,1.3\n100,0.9\n"}).tests
    (check,) = test["checks"]
    return test["verdict"], check["cycle"], round(check["capacity_ah"] * 1000)


@pytest.mark.parametrize("capacities_mah", EXAMPLE_MAH, ids=str)
def test_the_reported_capacity_and_cycle(tmp_path, monkeypatch, capacities_mah):
    assert run(tmp_path, monkeypatch, capacities_mah) == ("pass", len(capacities_mah), capacities_mah[-1])


def test_two_seconds_short_fails_and_a_good_sixth_try_never_comes(tmp_path, monkeypatch):
    assert run(tmp_path, monkeypatch, [1999.8] * 5 + [2100])[:2] == ("fail", 5)
