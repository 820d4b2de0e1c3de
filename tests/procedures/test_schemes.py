import csv
from datetime import date

import pytest

from procedures.approval import Changes, GroupChange, approval_for
from procedures.batch import batch_for
from procedures.catalogue import Options, standard_for
from procedures.sampling import sampling_plan
from procedures.sizes import dimensions_of
from tests.procedures.script import OLD, TODAY, cell_of, drive


def approval(marking, standard=None, made=TODAY, changes=None):
    cell = cell_of(marking, made=made)
    return approval_for(standard_for(cell.designation, standard), cell, Options(), TODAY, changes)


A, B = "0: 5.3 6 7.3.2", "B5/1: 7.3.3"
NIMH = f"{A}|{B}|C5/0: 7.7.1 7.8|D5/1: 7.5.1.2"
ROWS = [
    *((m, 41, 3, f"{NIMH}|E5/1: 7.4|F20/1: 7.10.1") for m in ("HFM 18/07/49", "HB 116/054")),
    *((m, 61, 3, f"{NIMH}|E5/1: 7.4|F40/1: 7.10.2") for m in ("HFMF 18/07/49", "HBF 116/054")),
    ("HRM 15/51", 46, 3, f"{NIMH}|E5/1: 7.5.2.2 7.8|F5/1: 7.4|G20/1: 7.10.1"),
    ("HRMF 15/51", 66, 3, f"{NIMH}|E5/1: 7.5.2.2 7.8|F5/1: 7.4|G40/1: 7.10.2"),
    ("006P", 21, 1, "0: 5.3 7.3.2|B20/1: 7.10.1"),
    ("2HRF6", 41, 1, "0: 5.3 7.3.2|B40/1: 7.10.2"),
    ("KFM 18/07/49", 41, 3, f"{NIMH}|E5/1: 7.4|F20/1: 7.9"),
    ("KR6", 46, 3, f"{A}|{B}|C5/0: 7.7.2 7.8|D5/1: 7.5.1.3|E5/1: 7.5.2.2 7.8|F5/1: 7.4|G20/1: 7.9"),
    ("KBL 116/055", 46, 3, f"{A}|B5/1: |C5/0: 7.7.2 7.8|D5/1: 7.5.1.5|E5/1: 7.5.2.2|F5/1: 7.4|G20/1: 7.9"),
    ("3KR6", 21, 1, "0: 5.3 7.3.2|B20/1: 7.9"),
    (
        "KRMT 33/62 HH",
        32,
        3,
        "0: 2.3 3 4.2.1|B5/1: 4.2.2|C5/0: 4.6.2 4.7|D5/1: 4.4.1|E5/1: 4.4.2.2 4.7|"
        "F6/1: 4.3 4.9 5.1|G5/1: 4.8",
    ),
]


@pytest.mark.parametrize(("marking", "samples", "tolerated", "groups"), ROWS)
def test_approval_tables(marking, samples, tolerated, groups):
    found = approval(marking, OLD if samples == 32 else None)
    rows = (
        f"{g.letter}{g.samples}/{g.tolerated}: " + " ".join(t[0].clause for t in g.tests)
        for g in found.groups
    )
    assert (found.samples, found.tolerated, "|".join(rows)) == (samples, tolerated, f"A{samples}/{groups}")


def test_approval_details():
    group_e = approval("HR6").groups[4]
    assert [group_e.tolerated_in(test) for test, *_ in group_e.tests] == [1, 0]
    assert len(drive(approval("KRJ 15/51").groups[1].tests[0][0]).checks) == 1
    old = approval("HR6", made=date(2025, 12, 1))
    assert [test.title.split()[2] for test in old.groups[-1].tests[0]] == ["6", "6", "12", "18"]
    assert old.groups[-1].is_storage and len(old.deviations) == 1
    agreed = approval("HR6", changes=Changes({"g": GroupChange(samples=0)}))
    assert (agreed.samples, agreed.changes) == (26, ("Samples in group G: 0 in place of 20.",))


def test_a_lot_of_5000():
    batch = batch_for("IEC 61951-2", cell_of("HR6"), 5000, Options(weight_g=(26, 28)), TODAY)
    by_key = {i.key: i for i in batch.inspections}
    plans = [(by_key[key].n, by_key[key].ac, by_key[key].re) for key in ("damage", "leak", "high_rate")]
    assert (batch.samples, plans) == (200, [(200, 14, 15), (200, 3, 4), (13, 0, 1)])
    assert batch.counts_under(["damage", "weight", "voltage"]).key == "voltage"
    assert [len(by_key["weight"].judge({"weight": g})) for g in (25.9, 26, 28, 28.1)] == [1, 0, 0, 1]
    small = batch_for(OLD, cell_of("KRHT 15/51"), 8, Options(), TODAY)
    assert small.samples == 8 and "5.0 It" in small.inspections[-2].title
    assert small.inspections[-1].test.clause == "4.9"


def rows(shared, name):
    return list(csv.DictReader((shared / "standards" / name).read_text(encoding="utf-8").splitlines()))


def test_sampling_agrees_with_the_data(shared):
    for row in rows(shared, "sampling.csv"):
        for lot in (int(row["lot_min"]), int(row["lot_max"] or 10**9)):
            expected = (row["code_letter"], int(row["n"]), int(row["ac"]))
            assert sampling_plan(lot, row["level"], float(row["aql"])) == expected


def test_dimensions_agree_with_the_data(shared):
    for row in rows(shared, "dimensions.csv"):
        found = {d.name: d for d in dimensions_of(cell_of(row["size"]).designation)}[row["dimension"]]
        low, high = (None if row[key] in ("", "?") else float(row[key]) for key in ("min_mm", "max_mm"))
        assert (found.minimum_mm, found.maximum_mm, found.minimum_unknown) == (
            low,
            high,
            row["min_mm"] == "?",
        ), row
