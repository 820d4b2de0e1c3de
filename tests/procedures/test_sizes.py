"""Dimensions under each standard, and the numbers that an operator enters."""

import csv

import pytest

from procedures.batch import batch_for
from procedures.designation import parse_designation
from procedures.editions.nicd_60285 import SIZES
from procedures.entry import read_entry
from procedures.options import Options
from procedures.sizes import dimensions_of
from procedures.steps import Field
from procedures.test import ProcedureError
from tests.procedures.script import OLD, TODAY, cell_of, run


@pytest.mark.parametrize(
    ("marking", "standard", "diameter", "height", "verdict", "unchecked"),
    [
        ("KRM 15/49", OLD, 14.8, 48.5, "pass", False),  # not listed there, so its designation bounds it
        ("KRM 15/49", OLD, 15.1, 48.5, "fail", False),
        ("KRM 15/49", None, 14.8, 48.5, "fail", True),
        ("KRM 33/36", OLD, 33.0, 36.2, "fail", False),
        ("KRM 33/36", None, 32.0, 36.2, "pass", True),
        ("KRM 11/45", OLD, 8.0, 30.0, "fail", False),
        ("KRM 11/45", OLD, 9.7, 44.0, "fail", False),
        ("KRM 11/45", OLD, 9.8, 43.0, "pass", False),
        ("KRM 15/51", OLD, 12.0, 48.0, "pass", True),
        ("KRM 15/51", OLD, 14.0, 47.9, "fail", True),
        ("KRM 15/51", OLD, 14.6, 50.0, "fail", True),
    ],
)
def test_a_size_is_judged_by_its_own_standard(marking, standard, diameter, height, verdict, unchecked):
    answers = {"diameter": diameter, "height": height}
    done = run(marking, "dimensions", standard, answers=answers)
    assert (done.verdict, "minimum not checked" in done.notes) == (verdict, unchecked)

    batch = batch_for(standard or "IEC 61951-1", cell_of(marking), 500, Options(), TODAY)
    (inspection,) = (it for it in batch.inspections if it.key == "dimensions")
    assert bool(inspection.judge(answers)) == (verdict == "fail")
    assert any("minimum not checked" in note for note in batch.notes) == unchecked


def test_the_old_standard_has_the_current_maxima_for_its_18_sizes():
    assert len(SIZES.listed.split()) == 18
    for size in SIZES.listed.split():
        designation = parse_designation(f"KR {size}")
        old, now = dimensions_of(designation, SIZES), dimensions_of(designation)
        assert [it.maximum_mm for it in old] == [it.maximum_mm for it in now]
        assert all(it.minimum_mm for it in old)


def test_every_listed_size_is_of_its_shape(shared):
    with (shared / "standards/dimensions.csv").open(encoding="utf-8") as file:
        for size in {row["size"] for row in csv.DictReader(file)} - {"006P"}:
            assert str(parse_designation(size)) == size


def columns(**options):
    batch = batch_for("IEC 61951-2", cell_of("HR6"), 500, Options(**options), TODAY)
    return {column.name: column for it in batch.inspections for column in it.columns}


AGREED = columns(weight_g=(25.0, 29.0))
OHMS = Field("resistance", "Resistance", 25.0, "mΩ", above=0, at_most=20_000)


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        (AGREED["height"], "50,2", 50.2),
        (AGREED["height"], "50.200 mm", 50.2),
        (AGREED["height"], "5.02 cm", 50.2),
        (AGREED["height"], "30", 30),  # a fault, and no slip
        (AGREED["E"], "0", 0),
        (AGREED["voltage"], "1,312", 1.312),
        (AGREED["voltage"], "−1,312 V", -1.312),
        (AGREED["voltage"], "1312 mV", 1.312),
        (AGREED["voltage"], "0", 0),
        (AGREED["weight"], "27.150", 27.15),
        (OHMS, "25.300", 25.3),
        (OHMS, "0.03 ohm", 30),
        (Field("force", "Force", 5.0, "N"), "1.250 N", 1.25),
        (Field("turns", "Turns", 5.0), "1e3", 1000),
    ],
)
def test_an_entry_is_read(field, text, value):
    assert read_entry(field, text) == value


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        *((AGREED["height"], text, "not possible") for text in ("-5", "0", "5.02", "1.98", "502")),
        *((AGREED["weight"], text, "not possible") for text in ("-27", "0", "0.027", "27000")),
        (columns(weight_g=(25.0, None))["weight"], "27000", "not possible"),
        (columns(weight_g=(None, 29.0))["weight"], "0", "not possible"),
        (AGREED["voltage"], "1312", "not possible"),
        (AGREED["voltage"], "1.312 mV", "ambiguous"),
        (OHMS, "1.500", "ambiguous"),
        (Field("time", "Time", 5.0, "s"), "18.000", "ambiguous"),
        (AGREED["height"], "50 g", "not a unit of length"),
        (AGREED["height"], "", "not a number"),
    ],
)
def test_an_entry_is_refused(field, text, words):
    with pytest.raises(ProcedureError, match=words):
        read_entry(field, text)


@pytest.mark.parametrize(
    ("marking", "clause", "standard"),
    [("HR6", "7.13", None), ("KR6", "7.12.3", None), ("KR6", "4.10.2", OLD)],
)
def test_dc_resistance_records_the_two_voltages_that_give_it(marking, clause, standard):
    *_, ohm, first, second = run(marking, clause, standard).checks
    assert (first.name, second.name) == ("voltage U1 at 0.5 It", "voltage U2 at 5.0 It")
    assert (first.unit, first.verdict) == (second.unit, second.verdict) == ("V", "recorded")
    assert ohm.value == pytest.approx((first.value - second.value) / (10.0 - 1.0))
