import pytest

from station.programs import program_for
from station.programs.batch import sheet_cells, sheet_key
from tests.station.programs.plans import batch_plan, good_sheet, play

BAD = {
    "damage": ("damage", True),
    "corrosion": ("corrosion", True),
    "tabs": ("tabs", False),
    "leak": ("leak", True),
    "dimensions": ("diameter", 14.6),
    "weight": ("weight", False),
    "marking": ("marking", False),
    "voltage": ("voltage", -1.3),
}
# The ends of each band of lots, then (n, Ac) for II at 4 %, II at 0.65 % and S-3 at 1 %.
LOTS = [
    (2, 25, (3, 0), (20, 0), (13, 0)),
    (26, 90, (13, 1), (20, 0), (13, 0)),
    (91, 150, (20, 2), (20, 0), (13, 0)),
    (151, 280, (32, 3), (20, 0), (13, 0)),
    (281, 500, (50, 5), (80, 1), (13, 0)),
    (501, 1200, (80, 7), (80, 1), (13, 0)),
    (1201, 3200, (125, 10), (125, 2), (13, 0)),
    (3201, 10000, (200, 14), (200, 3), (13, 0)),
    (10001, 35000, (315, 21), (315, 5), (13, 0)),
    (35001, 150000, (315, 21), (500, 7), (50, 1)),
    (150001, 500000, (315, 21), (800, 10), (50, 1)),
    (500001, 9000000, (315, 21), (1250, 14), (50, 1)),
]


def judged(plan, faults, running=()):
    """`faults` gives the cells that fail each inspection."""
    sheet = good_sheet(plan)
    for key, (column, value) in BAD.items():
        sheet |= {sheet_key(cell, column): value for cell in faults.get(key, ())}

    def outcome(item):
        key = item.key.split(".")[0]
        return None if key in running else "fail" if item.cells[0] in faults.get(key, ()) else "pass"

    return play(program_for(plan, 0), outcome, {"sheet": sheet})[0]


def rows(review):
    return {row["key"]: row for row in review.summary["inspections"]}


@pytest.mark.parametrize(("low", "high", "loose", "tight", "special"), LOTS)
def test_lots_are_accepted_and_rejected_exactly_at_the_numbers(low, high, loose, tight, special):
    numbers = dict.fromkeys([*BAD, "capacity", "high_rate"], special)
    numbers |= {"damage": loose, "corrosion": loose, "leak": tight, "voltage": tight}
    for lot in (low, high):
        found = rows(judged(batch_plan(lot), {}))
        assert {key: (row["inspected"], row["ac"]) for key, row in found.items()} == {
            key: (min(n, lot), ac) for key, (n, ac) in numbers.items()
        }
    plan = batch_plan(high)
    for key, (n, ac) in numbers.items():
        assert judged(plan, {key: plan.ids[n - ac : n]}).verdict == "pass"
        review = judged(plan, {key: plan.ids[n - ac - 1 : n]})
        assert (review.verdict, review.stop) == ("fail", True)
        assert f"{rows(review)[key]['title']}: {ac + 1} defective of {n}" in review.reason


def test_a_lot_of_5000_asks_for_200_and_13_cells_and_holds_for_the_sheet():
    plan = batch_plan(5000)
    review = program_for(plan, 0).review({}, {})
    assert (review.verdict, review.hold, review.questions["sheet"].fields) == ("incomplete", True, ())
    assert (len(sheet_cells(plan)), len({item.cells for item in review.assignments})) == (200, 13)
    assert [column.name for column in sheet_cells(plan)["14"]] == ["damage", "corrosion", "leak", "voltage"]


def test_a_cell_with_several_faults_counts_once_under_the_lowest_aql():
    plan = batch_plan(5000)
    review = judged(plan, {"damage": plan.ids[20:35], "leak": ["21"], "voltage": ["21"]})
    counts = {key: len(row["defectives"]) for key, row in rows(review).items() if row["defectives"]}
    assert (review.verdict, counts) == ("pass", {"damage": 14, "leak": 1})


def test_rejection_comes_at_once_unless_a_result_could_still_undo_it():
    electrical = ("capacity", "high_rate")
    small, big = batch_plan(5000), batch_plan(50000)
    assert judged(small, {"damage": small.ids[:15]}, electrical).verdict == "fail"
    assert judged(small, {"high_rate": ["1"]}, ["capacity"]).verdict == "fail"
    assert judged(big, {"damage": big.ids[50:72]}, electrical).verdict == "fail"
    damaged = {"damage": big.ids[49:71]}
    assert judged(big, damaged, electrical).verdict == "incomplete"
    assert judged(big, damaged).verdict == "fail"
    assert judged(big, damaged | {"capacity": ["50"]}).verdict == "pass"


@pytest.mark.parametrize(("key", "value"), [("tabs", "no"), ("voltage", float("nan")), ("voltage", True)])
def test_an_entry_of_the_wrong_kind_is_no_result(key, value):
    plan = batch_plan(100)
    review, _ = play(program_for(plan, 0), answers={"sheet": good_sheet(plan) | {sheet_key("1", key): value}})
    assert (review.verdict, rows(review)[key]["verdict"]) == ("incomplete", "incomplete")


@pytest.mark.parametrize(
    ("tries", "verdict"),
    [(["invalid"] * 2, "pass"), (["invalid"] * 3, "invalid"), (["incomplete"], "incomplete")],
)
def test_invalid_and_stopped_tests_are_no_defectives(tries, verdict):
    plan = batch_plan(100)
    script = {f"high_rate.{n}/4": outcome for n, outcome in enumerate(tries, 1)}
    review, _ = play(program_for(plan, 0), lambda i: script.get(i.key, "pass"), {"sheet": good_sheet(plan)})
    row = rows(review)["high_rate"]
    assert (review.verdict, review.more, row["verdict"], row["defectives"]) == (verdict, False, verdict, [])


def test_a_batch_agreed_to_be_only_electrical_has_no_sheet():
    plan = batch_plan(100, "\n".join(f"inspections.{key}.samples = 0" for key in BAD))
    review, _ = play(program_for(plan, 0))
    assert (review.verdict, review.questions, len(review.summary["changes"])) == ("pass", {}, 8)
