import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.programs import program_for
from tests.station.programs.plans import batch_plan, good_sheet, plan_of, play

B_TO_D = {"B": (5, 1, "cold"), "C": (5, 0, "overcharge relief"), "D": (5, 1, "cycles")}


def small(stored):
    return B_TO_D | {"E": (5, 1, "retention"), "F": (stored, 1, "storage")}


def large(stored, e="permanent relief"):
    return B_TO_D | {"E": (5, 1, e), "F": (5, 1, "retention"), "G": (stored, 1, "storage")}


OLD = 'standard = "IEC 60285"'
TABLE = [
    ("HFL 18/07/49", "", "Table 26", 41, small(20), 3),
    ("HFLF 18/07/49", "", "Table 27", 61, small(40), 3),
    ("HB 116/054", "", "Table 28", 41, small(20), 3),
    ("HBF 116/054", "", "Table 29", 61, small(40), 3),
    ("HRM 15/51", "", "Table 30", 46, large(20), 3),
    ("HRMF 15/51", "", "Table 31", 66, large(40), 3),
    ("4HRM 15/51", "", "Table 32", 21, {"B": (20, 1, "storage")}, 1),
    ("4HRMF 15/51", "", "Table 33", 41, {"B": (40, 1, "storage")}, 1),
    ("KFL 18/07/49", "", "Table 27", 41, small(20), 3),
    ("KRM 15/51", "", "Table 28", 46, large(20), 3),
    ("KBM 116/055", "", "Table 29", 46, large(20, "permanent"), 3),
    ("KBL 116/055", "", "Table 29", 46, large(20, "permanent") | {"B": (5, 1, "")}, 3),
    ("4KRM 15/51", "", "Table 30", 21, {"B": (20, 1, "storage")}, 1),
    ("KRM 15/51", OLD, "Table 11", 32, large(5) | {"F": (6, 1, "retention bump")}, 3),
    ("KRMT 15/51", OLD, "Table 11", 32, large(5) | {"F": (6, 1, "retention efficiency bump")}, 3),
]


class Trial:
    def __init__(self, designation="HRM 15/51", top="", more="", seed=1):
        self.plan = plan_of(designation, f'clause = "{"6.1" if top else "10.2"}"\n{more}', top)
        self.campaign = program_for(self.plan, seed)
        self.clean, _ = play(self.campaign)
        self.cells = {row["group"]: row["cells"] for row in self.clean.summary["groups"]}
        self.spare = self.clean.summary["spare"]

    def play(self, script, answers=None):
        """`script` gives the verdicts of a cell's tries at a topic. Any further try passes."""
        left = {place: list(verdicts) for place, verdicts in script.items()}
        outcomes = {}

        def outcome(item):
            if item.key not in outcomes:
                outcomes[item.key] = (left.get((item.cells[0], item.test.topic)) or ["pass"]).pop(0)
            return outcomes[item.key]

        return play(self.campaign, outcome, answers)[0]

    def failing(self, *faults, answers=None):
        script = {(cell, topic): ["fail"] for group, topic, n in faults for cell in self.cells[group][:n]}
        return self.play(script, answers)


@pytest.fixture(scope="module")
def trial():
    return Trial()


def topics(review, cell, group):
    return [item.test.topic for item in review.assignments if item.cells == (cell,) and item.group == group]


def row(review, letter):
    return next(row for row in review.summary["groups"] if row["group"] == letter)


@pytest.mark.parametrize(("designation", "top", "table", "samples", "groups", "in_all"), TABLE)
def test_each_row_of_the_table(designation, top, table, samples, groups, in_all):
    trial = Trial(designation, top)
    clean, cells = trial.clean, trial.cells
    assert (clean.verdict, clean.more, clean.summary["table"]) == ("pass", False, table)
    assert list(cells) == ["A", *groups]
    assert len(cells["A"]) == samples
    assert sorted([trial.spare, *(cell for g in groups for cell in cells[g])]) == sorted(cells["A"])
    first = "marking room" if designation[0] == "4" else "marking dimensions room"
    for letter, (n, tolerated, tests) in ({"A": (samples, 0, first)} | groups).items():
        assert [topics(clean, cell, letter) for cell in cells[letter]] == [tests.split()] * n
        for topic in tests.split():
            most = 0 if topic == "relief" else tolerated
            assert trial.failing((letter, topic, most)).verdict == "pass"
            over = trial.failing((letter, topic, most + 1))
            assert (over.verdict, row(over, letter)["verdict"]) == ("fail", "fail")
            assert f"Group {letter} has {most + 1} defective" in over.reason
    assert clean.summary["tolerated"] == in_all
    ones = [(letter, tests.split()[0], 1) for letter, (_, most, tests) in groups.items() if most and tests]
    assert trial.failing(*ones[:in_all]).verdict == "pass"
    if in_all == 3:
        over = trial.failing(*ones[:4])
        assert (over.verdict, over.summary["defectives"]) == ("fail", 4)
        assert "together have 4 defectives, with 3 tolerated" in over.reason


def test_a_sample_that_fails_twice_is_one_defective():
    review = Trial("KRM 15/51", OLD).failing(("F", "retention", 1), ("F", "bump", 1))
    assert (review.verdict, review.summary["defectives"]) == ("pass", 1)


def test_the_deal_never_changes_and_follows_the_seed(trial):
    assert (trial.cells["B"], trial.spare) == (["30", "39", "29", "38", "27"], "13")
    assert Trial(seed=2).cells != trial.cells
    fixed = Trial(more="deal_seed = 1", seed=2)
    assert (fixed.cells, fixed.clean.summary["seed"]) == (trial.cells, 1)


def test_group_a_comes_first_then_storage_chambers_and_retention(trial):
    last = trial.play({("46", "room"): [None]})
    assert {item.group for item in last.assignments} == {"A"}
    assert (last.more, last.summary["spare"]) == (True, None)
    assert "".join(dict.fromkeys(item.group for item in trial.clean.assignments)) == "AGBFCDE"
    hot = Trial("HRMT 15/51").clean
    assert "".join(dict.fromkeys(item.group for item in hot.assignments)) == "AGBCEFD"


def test_storage_is_shared_evenly():
    shares = Counter(item.test.title for item in Trial("HRMF 15/51").clean.assignments if item.group == "G")
    assert list(shares.values()) == [5] * 8


def test_the_verdict_is_provisional_while_only_storage_is_outstanding(trial):
    stored = {(trial.cells["G"][0], "storage"): [None]}
    review = trial.play(stored)
    assert (review.verdict, review.summary["provisional"]) == ("incomplete", True)
    assert "only storage is outstanding" in review.reason
    assert (row(review, "G")["done"], row(review, "G")["total"]) == (19, 20)
    for verdict in (None, "incomplete", "invalid"):
        others = {(cell, "cycles"): [verdict] for cell in trial.cells["D"][:2]}
        assert not trial.play(stored | others).summary["provisional"]


def test_a_lost_approval_asks_at_once_whether_to_go_on(trial):
    weak = {"A3.1/7": "fail"}
    asked = trial.campaign.review(weak, {})
    assert (asked.verdict, asked.hold, asked.stop) == ("fail", True, False)
    assert [(field.name, field.expected) for field in asked.questions["go_on"].fields] == [("go_on", False)]
    for go_on in (True, False):
        review = trial.campaign.review(weak, {"go_on": {"go_on": go_on}})
        assert (review.verdict, review.hold, review.stop) == ("fail", False, not go_on)
    amended = trial.campaign.review({"A3.1/7": "pass"}, {})
    assert (amended.hold, amended.questions) == (False, {})
    assert not trial.failing(("D", "cycles", 2)).questions  # nothing is left to go on with


def test_an_amendment_in_group_a_drops_no_running_test(trial):
    _, verdicts = play(trial.campaign, lambda item: "pass" if item.group == "A" else None)
    before = trial.campaign.review(verdicts, {})
    after = trial.campaign.review(verdicts | {"A1.1/3": "fail"}, {})
    assert (after.verdict, after.hold, after.assignments) == ("fail", True, before.assignments)


@pytest.mark.parametrize(("invalid", "spare_used"), [(1, False), (2, False), (3, True)])
def test_a_harmless_test_is_repeated_twice_and_then_takes_the_spare(trial, invalid, spare_used):
    cell = trial.cells["B"][0]
    review = trial.play({(cell, "cold"): ["invalid"] * invalid})
    assert (review.verdict, review.summary["defectives"]) == ("pass", 0)
    assert len(topics(review, cell, "B")) == min(invalid + 1, 3)
    assert topics(review, trial.spare, "B") == ["cold"] * spare_used


@pytest.mark.parametrize("topic", ["permanent", "relief"])
def test_after_wear_the_spare_does_the_whole_group(trial, topic):
    cell = trial.cells["E"][2]
    review = trial.play({(cell, topic): ["invalid"]})
    assert (review.verdict, review.summary["spare_replaces"]) == ("pass", cell)
    assert topics(review, cell, "E")[-1] == topic
    assert topics(review, trial.spare, "E") == ["permanent", "relief"]
    failed = trial.play({(cell, topic): ["invalid"], (trial.spare, "relief"): ["fail"]})
    assert (failed.verdict, row(failed, "E")["defectives"]) == ("fail", [trial.spare])


def test_the_spare_takes_the_same_storage_time(trial):
    cell = trial.cells["G"][2]
    review = trial.play({(cell, "storage"): ["invalid"]})
    titles = {item.cells[0]: item.test.title for item in review.assignments if item.group == "G"}
    assert titles[trial.spare] == titles[cell] == "Storage to 12 months, charged"


def test_one_spare_serves_once(trial):
    first, second = trial.cells["D"][:2]
    review, verdicts = play(trial.campaign, lambda i: "invalid" if i.key == f"D1.1/{second}" else "pass")
    assert review.verdict == "pass"
    review = trial.campaign.review(verdicts | {f"D1.1/{first}": "invalid"}, {})
    assert (review.verdict, review.summary["spare_replaces"]) == ("invalid", second)
    assert f"cell {first} (Endurance in cycles)" in review.reason
    both = trial.play({(first, "cycles"): ["invalid"], (trial.spare, "cycles"): ["invalid"]})
    assert (both.verdict, both.summary["defectives"], both.more) == ("invalid", 0, False)


def test_a_defective_takes_the_spare_only_for_a_stricter_test(trial):
    cell = trial.cells["E"][0]
    review = trial.play({(cell, "permanent"): ["fail"], (cell, "relief"): ["invalid"]})
    assert (review.verdict, row(review, "E")["defectives"]) == ("pass", [cell])
    assert topics(review, trial.spare, "E") == ["permanent", "relief"]
    old = Trial("KRM 15/51", OLD)
    cell = old.cells["F"][0]
    review = old.play({(cell, "retention"): ["fail"], (cell, "bump"): ["invalid"]})
    assert (review.verdict, review.summary["spare_replaces"]) == ("pass", None)


def test_the_spare_stands_in_for_a_cell_lost_in_group_a(trial):
    cell, other = trial.cells["D"][:2]
    lost = {(cell, "room"): ["invalid"] * 3}
    review = trial.play(lost)
    assert review.verdict == "pass"
    assert (topics(review, cell, "D"), topics(review, trial.spare, "D")) == ([], ["cycles"])
    assert trial.play(lost | {(other, "cycles"): ["invalid"]}).verdict == "invalid"
    two = trial.play(lost | {(other, "room"): ["invalid"] * 3})
    assert (two.verdict, {item.group for item in two.assignments}) == ("invalid", {"A"})


def test_what_a_trip_ended_is_asked_for_again():
    old = Trial("KRM 15/51", OLD)
    cell = old.cells["F"][0]
    review = old.play({(cell, "retention"): ["invalid"], (cell, "bump"): ["incomplete"]})
    assert (review.verdict, topics(review, cell, "F")) == ("pass", ["retention", "bump"] * 2)
    bumped = old.play({(cell, "retention"): ["invalid"]})
    assert (bumped.verdict, bumped.summary["spare_replaces"]) == ("pass", cell)


def test_a_stopped_test_is_not_repeated_and_is_not_followed_by_a_destructive_one(trial):
    cell = trial.cells["C"][0]
    review = trial.play({(cell, "overcharge"): ["incomplete"]})
    assert (review.verdict, review.more, topics(review, cell, "C")) == ("incomplete", False, ["overcharge"])


def test_agreed_changes_count_and_are_reported():
    agreed = Trial(more="groups.D = { samples = 3, tolerated = 0 }")
    assert "Samples in group D: 3 in place of 5." in agreed.clean.summary["changes"]
    assert agreed.failing(("D", "cycles", 1)).verdict == "fail"
    assert play(agreed.campaign, lambda i: "recorded" if i.group == "B" else "pass")[0].verdict == "pass"


SMALL = 'clause = "10.2"\n' + "\n".join(f"groups.{letter}.samples = 2" for letter in "BCDEFG")


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.randoms(use_true_random=True), st.booleans(), st.sampled_from([0.03, 0.1, 0.4]))
def test_any_verdicts_in_any_order_come_to_an_end_with_stable_keys(random, is_batch, trouble):
    plan = batch_plan(5000) if is_batch else plan_of("HRM 15/51", SMALL)
    campaign, verdicts, answers, meanings = program_for(plan, 7), {}, {}, {}
    for _ in range(400):
        review = campaign.review(verdicts, answers)
        listed = {item.key: item for item in review.assignments}
        assert len(listed) == len(review.assignments)
        assert all(meanings.setdefault(key, item) == item for key, item in listed.items())
        if dropped := meanings.keys() - listed.keys() - verdicts.keys():
            verdicts |= dict.fromkeys(sorted(dropped), "incomplete")
            continue
        if review.hold:
            answers = {"go_on": {"go_on": True}, "sheet": good_sheet(plan) if is_batch else {}}
            continue
        if not (running := [key for key in listed if key not in verdicts]):
            break
        bad = random.choice(["invalid"] * 6 + ["fail", "fail", "incomplete"])
        verdicts[random.choice(running)] = bad if random.random() < trouble else "pass"
        if random.random() < trouble / 4 and verdicts[key := random.choice(list(verdicts))] == "fail":
            verdicts[key] = "pass"
    else:
        pytest.fail("the campaign did not end")
    assert not review.more
    assert review.verdict != "incomplete" or "incomplete" in verdicts.values()
    assert review.verdict != "fail" or "fail" in verdicts.values()
    assert json.loads(json.dumps(review.summary)) == review.summary
    assert program_for(plan, 7).review(dict(reversed(verdicts.items())), answers) == review
