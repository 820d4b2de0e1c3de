"""No change of the wall clock, and no sleep of the computer, alters a duration."""

import time

import pytest

from station.clock import RealClock, uptime_s
from station.service import process
from station.service.process import continued_clock
from station.store.database import Database
from station.store.runs import get_run, save_run
from station.store.stations import StationRecord, save_station
from tests.station.harness import dry, plan_text


@pytest.fixture
def left(tmp_path, monkeypatch):
    """A database whose station stopped just now, in the middle of a real run; and that station's clock."""
    dry(tmp_path, plan_text('name = "Rest"\nsteps = ["Rest for 1 s"]'))
    monkeypatch.setattr(process, "boot_id", lambda: "this boot")
    clock = RealClock()
    with Database(tmp_path / "station.db") as database:
        with database.write() as connection:
            run = get_run(connection)
            run.dry, run.state = False, "running"
            save_run(connection, run)
            times = {"boot_unix_s": clock.boot_s, "now_unix_s": clock.now(), "wall_unix_s": time.time()}
            save_station(
                connection, StationRecord(token="a", serving=False, boot_id="this boot", live={}, **times)
            )
        yield database, clock


def set_wall_clock(monkeypatch, by_s):
    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + by_s)


@pytest.mark.parametrize("by_s", [3600, -3600])
def test_a_step_of_the_wall_clock_reaches_neither_this_station_nor_the_next(left, monkeypatch, by_s):
    database, clock = left
    set_wall_clock(monkeypatch, by_s)
    assert clock.now() - uptime_s() == pytest.approx(clock.boot_s, abs=30)
    assert continued_clock(database).boot_s == clock.boot_s


@pytest.mark.parametrize(("by_s", "passed_s"), [(7200, 7200), (-1e8, 0)])
def test_across_a_reboot_the_wall_clock_gives_the_gap_but_never_less_than_none(
    left, monkeypatch, by_s, passed_s
):
    database, clock = left
    monkeypatch.setattr(process, "boot_id", lambda: "the next boot")
    set_wall_clock(monkeypatch, by_s)
    assert continued_clock(database).now() - clock.now() == pytest.approx(passed_s, abs=30)
