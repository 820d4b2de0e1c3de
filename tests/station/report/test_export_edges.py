import numpy as np
import pyarrow.csv
import pytest
from python_calamine import CalamineWorkbook

from station.errors import StationError
from station.report.export import FORMATS, excel, export
from tests.station.report.records import write_run, write_step, write_test


def read(path):
    table = pyarrow.csv.read_csv(path)
    return {name: table[name].to_numpy() for name in table.column_names}


def passed_ah(columns):
    current_a = columns["Current / A"]
    return np.sum((current_a[1:] + current_a[:-1]) / 2 * np.diff(columns["Test Time / s"])) / 3600


# The cut falls within a chunk of samples, and exactly at its end.
@pytest.mark.parametrize("samples", [5, 19_999])
def test_no_charge_is_counted_across_a_gap(database, tmp_path, samples):
    with database.write() as connection:
        test = write_test(connection, write_run(connection), "A1")
        write_step(connection, test, 0, 10, 3600, 0.2, samples=samples, ended_by="interrupted")
        write_step(connection, test, 1, 50_000, 3600, 0.2)
    columns = read(export(database, None, "bdf", tmp_path)[0])
    assert passed_ah(columns) == pytest.approx(0.4, rel=1e-4)
    assert columns["Charging Capacity / Ah"][-1] == pytest.approx(0.4, rel=1e-4)


def test_each_cell_of_a_string_gets_its_own_steps_and_counts_run_on(database, tmp_path):
    with database.write() as connection:
        run = write_run(connection)
        string, alone = write_test(connection, run, "A + B"), write_test(connection, run, "A")
        write_step(connection, alone, 0, 10, 3600, -1.0, cycle=None)
        write_step(connection, alone, 1, 4000, 3600, -1.0, turn=1, void=True)
        write_step(connection, alone, 2, 8000, 3600, -1.0, turn=1, attempt=1)
        write_step(connection, string, 0, 12_000, 3600, 0.2, cell="A")
        write_step(connection, string, 1, 16_000, 3600, 0.5, cell="B", turn=1)
    first, second = map(read, export(database, None, "bdf", tmp_path)[:2])
    assert [passed_ah(first), passed_ah(second)] == pytest.approx([-2.8, 0.5], rel=1e-3)
    assert list(dict.fromkeys(first["Cycle Count / 1"])) == [0, 1, 2, 3]
    assert list(dict.fromkeys(first["Step Count / 1"])) == [1, 2, 3, 4]


@pytest.fixture
def thirty_samples(database):
    with database.write() as connection:
        write_step(
            connection, write_test(connection, write_run(connection), "007"), 0, 10, 60, -1.0, samples=28
        )
    return database


@pytest.mark.parametrize(("sheet_rows", "books"), [(31, 1), (30, 2), (11, 3)])
def test_rows_beyond_a_sheet_go_on_in_another_workbook(
    thirty_samples, tmp_path, monkeypatch, sheet_rows, books
):
    monkeypatch.setattr(excel, "SHEET_ROWS", sheet_rows)
    paths = export(thirty_samples, None, "xlsx", tmp_path)
    sheets = [CalamineWorkbook.from_path(path).get_sheet_by_name("Samples").to_python() for path in paths]
    rows = [row for sheet in sheets for row in sheet[1:]]
    assert len(paths) == books
    assert max(map(len, sheets)) <= sheet_rows
    assert len({tuple(row) for row in rows}) == len(rows) >= 30
    assert {row[0] for row in rows} == {"007"}


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_that_is_stopped_leaves_no_half_file(thirty_samples, tmp_path, format):
    def stop(done, total):
        assert (done, total) == (30, 30)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        export(thirty_samples, None, format, tmp_path / "out", stop)
    assert not list((tmp_path / "out").iterdir())


def test_an_unknown_format_is_refused(thirty_samples, tmp_path):
    with pytest.raises(StationError, match="bdf, csv, xlsx or parquet"):
        export(thirty_samples, None, "mat", tmp_path)
