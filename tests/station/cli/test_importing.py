"""`station import`, as a user types it."""

import hashlib
import json

from tests.station.config.logs.layouts import LAYOUTS, table
from tests.station.harness import plan_text
from tests.station.importing.schedules import CAPACITY, EMPTY, arbin, cycle
from tests.station.processes import station, station_json


def test_with_no_plan_it_records_the_steps_and_a_second_import_says_so(tmp_path):
    (tmp_path / "A1.csv").write_text(LAYOUTS["Arbin"])
    run = station_json(tmp_path, "import", "A1.csv", "--steps")
    assert (run["imported"], run["simulated"], run["verdict"]) == (True, False, "recorded")
    sha256 = hashlib.sha256((tmp_path / "A1.csv").read_bytes()).hexdigest()
    assert [(it["name"], it["sha256"]) for it in run["files"]] == [("A1.csv", sha256)]
    steps = [(it["kind"], it["duration_s"], round(it["capacity_ah"], 4)) for it in run["tests"][0]["steps"]]
    assert steps == [("rest", 120, 0), ("charge", 1800, 0.25), ("rest", 600, 0), ("discharge", 1500, 0.1667)]
    again = station(tmp_path, "import", "A1.csv", "--steps")
    assert again.returncode == 0
    assert "A1.csv was already imported, as run 1." in again.stdout and sha256 in again.stdout


def test_what_it_cannot_know_is_asked_for_by_its_option_and_nothing_is_stored(tmp_path):
    (tmp_path / "log.csv").write_text(table("Time,U (V),I (A)", lambda it: (it.s / 60, it.v, it.a)))
    refused = station(tmp_path, "import", "log.csv", "--json")
    assert refused.returncode == 2
    assert "--time-unit min" in json.loads(refused.stdout)["error"]["remedy"]
    assert not (tmp_path / "station.db").exists()
    run = station_json(tmp_path, "import", "log.csv", "--time-unit", "min", "--started", "2020-06-15")
    assert run["tests"][0]["checks"][0]["value"] == 1500
    assert run["started"].startswith("2020-06-1")


def test_one_command_takes_logs_to_verdicts(tmp_path):
    (tmp_path / "plan.toml").write_text(plan_text(CAPACITY, count=2))
    for name, hours in (("A1", 5.2), ("A2", 4.9)):
        (tmp_path / f"{name}.csv").write_text(arbin([EMPTY, *cycle(hours) * 5]))
    done = station(
        tmp_path, "import", "A1.csv", "A2.csv", "--plan", "plan.toml", "--state", "leak=no", "--steps"
    )
    assert done.returncode == 1 and "2 tests: 1 pass, 1 fail." in done.stdout
    assert "Deviation: The log does not show the accuracy of the cycler." in done.stdout
    assert station(tmp_path, "report", "-o", "report.pdf").returncode == 0
    refused = station(tmp_path, "import", "A1.csv", "--plan", "plan.toml")
    assert refused.returncode == 2 and "The plan has 2 cells" in refused.stderr
