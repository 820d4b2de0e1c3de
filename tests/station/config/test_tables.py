import io
import zipfile

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from station.config.cell_list import read_cell_list
from station.config.files import decode
from station.config.recordings import read_recording
from station.config.tables import MAX_ROWS, read_table
from station.errors import StationError

IDS = ("007", "Zelle ä", "=1+1")


def workbook(fill):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        fill(book)
    return data.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    assert decode(f"20 °C{ending}µ€".encode(encoding)) == "20 °C\nµ€"


def test_mixed_encodings_are_read_and_other_code_pages_refused():
    assert decode("Größe ".encode() + "„Größe“".encode("cp1252")) == "Größe „Größe“"
    for text, encoding in (("Проверка", "cp1251"), ("电池容量测试报告", "gbk")):
        with pytest.raises(StationError, match="line 2"):
            decode(f"id\n{text}".encode(encoding), "cells.csv")


@pytest.mark.parametrize(
    "text",
    [
        "id\n007\nZelle ä\n=1+1",
        '```csv\nid;n\n007;"a\n"\nZelle ä;1\n=1+1;1\nTotal;2\n```\n',
        "id,note\n007,a\nZelle ä\n=1+1,\n",
        'Lot 7, as delivered\n\nnote;ID \n"a;b";007\n;\n;Zelle\u00a0ä\u00a0\n\nx; =1+1\n',
        'sep=\t\nCell ID\tn\n="007"\t1,5\nCell ID\tn\n"Zelle ä"\t2\n=1+1\t3\n',
    ],
)
def test_cell_lists_as_people_save_them(text):
    assert read_cell_list("cells.csv", text.encode()) == IDS


def test_a_workbook_gives_what_its_user_sees():
    def fill(book):
        book.add_worksheet("Notes").write(0, 0, "nothing here")
        sheet = book.add_worksheet("Cells")
        sheet.write(0, 0, "Lot 7")
        sheet.write(2, 1, "ID")
        sheet.write(3, 1, 7, book.add_format({"num_format": "000"}))
        sheet.write_string(5, 1, "010")
        sheet.write(6, 1, 12)

    rows = read_table("cells.xlsx", workbook(fill), "id")
    assert [(row.line, row["id"]) for row in rows] == [(4, "007"), (6, "010"), (7, "12")]


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("id\nA\n\nA\n", "line 4", "also at line 2"),
        ("name\nA\n", "", "column id"),
        ("id\n", "", "0 cells"),
        ("id,ID\n1,2\n", "line 1", "two id columns"),
        ('id,n\n"A,1\nB,2\n', "line 2", "quote"),
        ("id\nA\x1b[2J\n", "line 2", "printable"),
    ],
)
def test_bad_cell_lists(text, place, words):
    with pytest.raises(StationError, match=words) as refusal:
        read_cell_list("cells.csv", text.encode())
    assert (refusal.value.file, refusal.value.key) == ("cells.csv", place)


def test_tables_past_the_limits_are_refused():
    def far_corner(book):
        sheet = book.add_worksheet()
        sheet.write(0, 0, "id")
        sheet.write(1_000_000, 16_000, "x")

    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(51_000_000))
    for data, words in (
        (workbook(far_corner), "spans over"),
        (bomb.getvalue(), "50 MB"),
        (b"id\n" + b"\n" * (MAX_ROWS + 1), "rows"),
        (b"PK\x03\x04 and no more", "damaged"),
    ):
        with pytest.raises(StationError, match=words):
            read_table("cells", data, "id")


@pytest.mark.parametrize(
    "text",
    [
        "time_s,voltage_v,temp_c\n0.0,4.762,21.5\n1000.5,4.1,N/A\n",
        "Time (s);Voltage (V);Temp C\n0;4,762;21,5\n1.000,5;4,100;\n",
        "time_s\tvoltage_v\ttemp_c\n0\t4,762\t21,5\n1\u00a0000,5\t4,1\n",
        'time_s,voltage_v,temp_c\n0,4.762E+00,21.5\n"1,000.5",4.1,\n',
    ],
)
def test_recordings_in_any_number_format(text):
    trace = read_recording("real.csv", text.encode())
    assert (trace.time_s, trace.voltage_v, trace.temperature_c) == ((0, 1000.5), (4.762, 4.1), (21.5, None))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s;voltage_v\n0;1,250\n1;1,240\n", "ambiguous"),
        ("time_s,voltage_v\n0,1,25\n1,1,24\n", "more values"),
        ("time_s,voltage_v\n1,1.2\n0,1.1\n", "backwards"),
        ("time_s,voltage_v\n0,1.2\n1,inf\n", "not a number"),
        ("time_s,voltage_v\n0,1.2\n1,\n", "two rows"),
    ],
)
def test_bad_recordings(text, words):
    with pytest.raises(StationError, match=words):
        read_recording("real.csv", text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "Time,Voltage\ns,V\n0,1.3\n90,1.25\n",
        "Time (min),Voltage (mV)\n0,1300\n1.5,1250\n",
        "Time,Voltage (V)\n0:00:00,1.3\n0:01:30,1.25\n",
        "time_s,voltage_v\n0,1.3\n45,\n90,1.25\n",
    ],
)
def test_recordings_as_loggers_write_them(text):
    trace = read_recording("real.csv", text.encode())
    assert (trace.time_s, trace.voltage_v) == ((0, 90), (1.3, 1.25))


@pytest.mark.parametrize(("cell", "encoding"), [("Яч1", "cp1251"), ("článek 1", "cp1250"), ("Α1", "cp1253")])
def test_a_cell_list_in_another_code_page_is_refused_and_not_misread(cell, encoding):
    with pytest.raises(StationError, match="UTF-8") as refusal:
        read_cell_list("cells.csv", f"id\nA\n{cell}\n".encode(encoding))
    assert refusal.value.key == "line 3"
    assert read_cell_list("cells.csv", f"id\n{cell}\n".encode()) == (cell,)


def test_a_cell_list_in_windows_1252_is_read():
    cells = ("Größe 1", "Zelle ä", "élément 2")
    assert read_cell_list("cells.csv", "\n".join(("id", *cells)).encode("cp1252")) == cells


def test_a_real_recording(shared):
    trace = read_recording("real.csv", (shared / "traces" / "nimh-aa-discharge.csv").read_bytes())
    assert (trace.time_s[-1], trace.voltage_v[-1]) == (13261, 1.003)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.one_of(st.binary(max_size=40), st.text('0123,.;"\n\te- ', max_size=40).map(str.encode)))
def test_any_bytes_give_a_recording_or_our_error(data):
    try:
        trace = read_recording("real.csv", b"time_s;voltage_v\n" + data)
    except StationError as error:
        assert error.file == "real.csv" and error.remedy
    else:
        assert list(trace.time_s) == sorted(trace.time_s)
