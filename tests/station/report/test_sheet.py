import csv
import io
import json

import openpyxl
import pytest

from station.errors import StationError
from station.programs.batch import sheet_cells, sheet_key
from station.report.sheet import read_sheet, write_sheet
from tests.station.programs.plans import batch_plan, good_sheet, plan_of

WEIGHED = 'min_weight = "25 g"\nmax_weight = "29 g"'
PLAN = batch_plan(100, WEIGHED)
IDS = [
    "=1+1",
    "007",
    "'007",
    "7",
    "@a",
    "-1",
    "1.10",
    "MAR1",
    'a,"b";c',
    "Zelle ä",
    '="x"',
    "a",
    "A",
    "Total",
]


def typed(column):
    return {True: "yes", False: "no"}[column.expected] if not column.unit else column.expected


def filled(plan=PLAN):
    """The CSV sheet's rows, filled in for good cells."""
    rows = list(csv.reader(io.StringIO(write_sheet(plan, "csv").decode("utf-8-sig"))))
    cells = sheet_cells(plan)
    for row, columns in zip(rows[-len(cells) :], cells.values(), strict=True):
        values = iter(columns)
        row[1:] = [box or str(typed(next(values))) for box in row[1:]]
    return rows


def saved(rows, encoding="utf-8", delimiter=",", end="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(rows)
    return text.getvalue().encode(encoding)


def entering(heading, text):
    rows = filled()
    rows[-20][next(n for n, name in enumerate(rows[-21]) if heading in name)] = text
    return saved(rows)


def test_ids_stay_text_and_survive_csv():
    plan = batch_plan(len(IDS), cell=f"ids = {json.dumps(IDS)}")
    rows = filled(plan)
    assert not [row for row in rows if row and row[0][0] in "=+-@0"]
    assert read_sheet(plan, "s.csv", saved(rows)) == good_sheet(plan)


def test_ids_stay_text_and_survive_excel():
    plan = batch_plan(len(IDS), WEIGHED, f"ids = {json.dumps(IDS)}")
    book = openpyxl.load_workbook(io.BytesIO(write_sheet(plan, "xlsx")))
    rows = list(book.active.rows)[-len(IDS) :]
    assert [(row[0].value, row[0].data_type) for row in rows[:2]] == [("=1+1", "s"), ("007", "s")]
    for row, columns in zip(rows, sheet_cells(plan).values(), strict=True):
        for box, column in zip([box for box in row if box.value is None], columns, strict=True):
            box.value = typed(column)
    book.save(file := io.BytesIO())
    assert read_sheet(plan, "s.xlsx", file.getvalue()) == good_sheet(plan)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_sheet_is_read_as_people_save_it(encoding, delimiter):
    rows = [[f"\u00a0{box.upper().replace('.', ',')} " for box in row] for row in filled()]
    rows = [["Prüfung"], *rows[:-20], [], *reversed(rows[-20:]), ["", ""]]
    assert read_sheet(PLAN, "s.csv", saved(rows, encoding, delimiter, "\r\n")) == good_sheet(PLAN)


@pytest.mark.parametrize(
    ("heading", "text", "name", "value"),
    [
        ("voltage", "1,312", "voltage", 1.312),
        ("voltage", "1 312 mV", "voltage", 1.312),
        ("voltage", "−1.3", "voltage", -1.3),
        ("Diameter", "14,6 mm", "diameter", 14.6),
        ("damaged", "OK", "damage", False),
        ("marking", "OK", "marking", True),
        ("damaged", "Y", "damage", True),
    ],
)
def test_entries_are_read_as_people_type_them(heading, text, name, value):
    assert read_sheet(PLAN, "s.csv", entering(heading, text))[sheet_key("1", name)] == value


@pytest.mark.parametrize(
    ("heading", "text", "cause"),
    [
        ("damaged", "", "has no entry"),
        ("damaged", "x", "neither yes nor no"),
        ("voltage", "1312", "not possible"),
        ("voltage", "1,312 mV", "ambiguous"),
        ("voltage", "nan", "cannot be read"),
        ("Diameter", "142", "not possible"),
        ("Weight", "27 mm", "not a unit"),
        ("Cell", "01", "not a cell of this sheet"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(heading, text, cause):
    with pytest.raises(StationError, match=cause) as caught:
        read_sheet(PLAN, "s.csv", entering(heading, text))
    error = caught.value
    assert (error.file, error.key[:15], heading in error.key) == ("s.csv", "line 9, column ", True)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (saved(filled()[:-1]), "no row for cell 20"),
        (saved(filled() + filled()[-1:]), "also at line 28"),
        (saved(row[:-1] for row in filled()), 'no column headed "Open-circuit voltage'),
        (write_sheet(PLAN, "xlsx"), "more to correct"),
    ],
    ids=["missing", "doubled", "column", "blank"],
)
def test_a_sheet_that_is_not_whole_is_refused(data, cause):
    with pytest.raises(StationError, match=cause):
        read_sheet(PLAN, "sheet", data)


def test_only_a_batch_has_a_sheet():
    with pytest.raises(StationError, match="no inspection sheet"):
        write_sheet(plan_of("HR6", 'clause = "7.3.2"', cell="count = 1"), "csv")


def test_an_id_is_found_in_another_case_or_with_loose_accents():
    plan = batch_plan(2, cell='ids = ["Zelle ä", "b"]')
    data = saved(filled(plan)).replace("Zelle ä".encode(), "ZELLE A\u0308".encode())
    assert read_sheet(plan, "s.csv", data) == good_sheet(plan)
