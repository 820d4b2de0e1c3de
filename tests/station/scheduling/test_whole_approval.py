"""Approvals and batches from one line of a plan to their verdict, through the engine."""

import pytest

from station.check.forecast import forecast
from station.config import parse_bench
from station.config.source import Source
from station.programs.approval import deal
from station.simulation.dry_run import stored_dry_run
from station.simulation.fit import fit_bench
from station.store.database import Database
from tests.station.harness import example
from tests.station.scheduling.benches import (
    DAY,
    OFFICE,
    START,
    Play,
    bench_of,
    crash,
    incidents,
    plan_of,
    play,
)

NINTH_MONTH = 260 * DAY
LABORATORY = parse_bench(Source("laboratory.toml", example("benches/laboratory")))


def approval(more="", designation="HRM 15/51", clause="10.2", **keys):
    return plan_of(
        f'clause = "{clause}"\ndeal_seed = 1', designation=designation, count=None, more=more, **keys
    )


GROUPS = deal(approval().approval, approval().ids, 1).groups


def dealt(run):
    return {row["group"]: row["cells"] for row in run.summary["groups"][1:]}


def assert_approved(run):
    assert (run.state, run.verdict) == ("finished", "pass")
    assert dealt(run) == {letter: list(cells) for letter, cells in GROUPS.items()}
    assert all(row["done"] == row["total"] for row in run.summary["groups"])


def test_all_46_pass_in_their_conditions_and_as_forecast(tmp_path):
    result = play(tmp_path, LABORATORY, approval())
    assert_approved(result.runs[1])
    assert result.faults() == []
    assert [text for test in result.tests for text in incidents(test)] == []
    assert len({test.cell for test in result.tests}) == 46
    spans = {
        letter: [it for test in result.tests if test.group == letter for it in (test.start_s, test.end_s)]
        for letter in "ABCDEFG"
    }
    assert max(spans["C"]) < 14 * DAY  # so no test of months took the only enclosure
    ahead = forecast(approval(), LABORATORY, START)
    assert ahead.duration_s == pytest.approx(result.runs[1].duration_s, abs=DAY)
    for letter in "ABCEFG":  # group D lasts as long as its cells do
        assert ahead.groups[letter] == pytest.approx([min(spans[letter]), max(spans[letter])], abs=2 * DAY)


def test_one_weak_cell_in_group_a_fails_it(tmp_path):
    result = play(tmp_path, LABORATORY, approval('[simulate.cells.7]\ncapacity = "80 %"'))
    run = result.runs[1]
    assert (run.state, run.verdict) == ("finished", "fail")
    assert "Group A has 1 defective (cell 7)" in run.reason
    assert {test.group for test in result.tests} == {"A"}


@pytest.mark.sweep
@pytest.mark.parametrize(("count", "verdict"), [(1, "pass"), (2, "fail")])
def test_group_d_tolerates_one_defective(tmp_path, count, verdict):
    worn = list(GROUPS["D"][:count])
    more = "".join(f"[simulate.cells.{cell}]\ncycle_life = 200\n" for cell in worn)
    run = play(tmp_path, LABORATORY, approval(more)).runs[1]
    assert (run.state, run.verdict) == ("finished", verdict)
    assert [cell for row in run.summary["groups"][1:] for cell in row["defectives"]] == worn


@pytest.mark.sweep
def test_a_crash_in_the_ninth_month_changes_nothing(tmp_path):
    result = play(tmp_path, LABORATORY, approval(crash(NINTH_MONTH)))
    assert_approved(result.runs[1])
    assert result.faults() == []
    assert result.events("interruption")


@pytest.mark.sweep
def test_ended_in_the_ninth_month_it_resumes_from_the_database_alone(tmp_path):
    first = play(tmp_path, LABORATORY, approval(), (NINTH_MONTH, lambda station: station.tasks.end()))
    assert (first.runs[1].state, first.runs[1].verdict) == ("interrupted", "incomplete")
    with Database(tmp_path / "station.db", durable=False) as database:
        dry = stored_dry_run(database, 1)
        dry.resume("Ada")
    assert dry.station.tasks.failure is None
    result = Play(dry)
    assert_approved(result.runs[1])
    assert dealt(result.runs[1]) == dealt(first.runs[1])
    assert result.faults() == []


@pytest.mark.sweep
def test_the_spare_takes_over_from_a_cell_whose_channel_trips(tmp_path):
    fault = '[[simulate.faults]]\nkind = "thermal_runaway"\nchannel = "ch1"\nat = "20 days"\nfor = "2 h"'
    result = play(tmp_path, LABORATORY, approval(fault))
    run = result.runs[1]
    (lost,) = [test for test in result.tests if test.verdict == "invalid"]
    assert (run.state, run.verdict, run.summary["spare_replaces"]) == ("finished", "pass", lost.cell)
    assert run.summary["spare"] in dealt(run)[lost.group]
    assert result.hazards() == [] == result.late()


@pytest.mark.sweep
@pytest.mark.parametrize(
    "keys",
    [
        {"designation": "HRMT 15/51"},
        {"designation": "HB 116/054", "capacity": "80 mAh"},
        {"designation": "KRM 15/51", "clause": "6.1", "top": 'standard = "IEC 60285"'},
    ],
    ids=lambda keys: keys["designation"],
)
def test_other_tables(tmp_path, keys):
    plan = approval(**keys)
    result = play(tmp_path, fit_bench(plan), plan)
    assert result.faults() == []
    assert result.runs[1].verdict == "pass"


@pytest.mark.sweep
def test_four_channels_in_office_hours_get_there_and_the_check_warns_of_late_storage(tmp_path):
    bench = bench_of(1, [2], 1, hours=OFFICE)
    plan = approval(capacity="2000 mAh")
    result = play(tmp_path, bench, plan)
    late = {(1, it.cell) for it in forecast(plan, bench, START).missed.values() if it.outcome == "late"}
    assert result.faults(late) == []
    assert result.runs[1].verdict == "pass"
    assert result.missed() == late != set()


@pytest.mark.parametrize(("weak", "verdict"), [(0, "pass"), pytest.param(1, "fail", marks=pytest.mark.sweep)])
def test_a_lot_of_5000(tmp_path, weak, verdict):
    more = '[simulate.cells.13]\ncapacity = "80 %"' * weak
    result = play(tmp_path, LABORATORY, plan_of('clause = "10.3"\nlot_size = 5000', count=None, more=more))
    run = result.runs[1]
    assert (run.state, run.verdict) == ("finished", verdict)
    assert {(row["level"], row["n"]) for row in run.summary["inspections"]} == {("II", 200), ("S-3", 13)}
    assert len({test.cell for test in result.tests}) == 13
    assert len(result.requests) == 1
