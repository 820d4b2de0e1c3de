import pytest

from station.api import open_run
from station.errors import StationError
from station.importing import ImportRequest, import_files
from station.importing.request import read_letterhead
from station.report import render
from station.report.export import export
from station.store.database import Database
from station.store.runs import find_runs, get_source
from tests.station.config.logs.layouts import ARBIN, LAYOUTS, STEPS, arbin_row, samples, table


def imported(folder, request=None, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    files = [folder / f"{name}.csv" for name in texts]
    return open_run(
        folder / "a.db", import_files(folder / "a.db", ImportRequest(files=files, **request or {}))
    )


def test_every_sample_is_stored_even_if_they_are_under_a_millisecond_apart(tmp_path):
    rows = samples()
    rows[10:10] = [rows[9]._replace(s=rows[9].s + n / 1e4, v=1.3 + n / 100) for n in (1, 2)]
    stored = imported(tmp_path, A1=table(ARBIN, arbin_row, rows=rows)).samples("A1")
    assert stored["voltage_v"].tolist() == pytest.approx([it.v for it in rows])
    assert stored["time_s"].tolist() == pytest.approx([it.s for it in rows], abs=0.003)
    assert stored["step"].tolist() == [it.step - 1 for it in rows]


def test_the_report_names_the_files_and_an_export_imports_again(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('[laboratory]\nname = "Example Lab"\n[alerts]\nurls = ["json://me:secret@127.0.0.1"]\n')
    cycles = table("t (s),U (V),I (A)", lambda it: (it.s, it.v, it.a), rows=samples(STEPS * 3))
    run = imported(tmp_path, {"letterhead": read_letterhead(bench)}, A1=cycles, A2=LAYOUTS["Maccor"])
    with Database(run.db) as database:
        report = render(database, run.number, "html").decode()
        paths = export(database, run.number, "bdf", tmp_path / "out")
        with database.read() as connection:
            assert "secret" not in get_source(connection, run.number, "bench").text
    assert "Example Lab" in report and "Capacity against cycle" in report
    assert all(it["name"] in report and it["sha256"] in report for it in run.results()["files"])
    again = open_run(run.db, import_files(run.db, ImportRequest(files=paths))).results()
    values = [(test["cell"], round(it["value"])) for test in again["tests"] for it in test["checks"]]
    assert values == [("A1", 1500)] * 3 + [("A2", 1500)]


def test_one_file_cannot_stand_for_two_cells(tmp_path):
    with pytest.raises(StationError, match="same as A1"):
        imported(tmp_path, A1=LAYOUTS["Arbin"], A2=LAYOUTS["Arbin"])


def test_a_damaged_file_or_an_interruption_stores_nothing(tmp_path, monkeypatch):
    imported(tmp_path, A1=LAYOUTS["Neware"])
    with pytest.raises(StationError, match="cut off"):
        imported(tmp_path, A1=LAYOUTS["Maccor"], A2=LAYOUTS["Arbin"][:-25])

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("station.importing.storing.add_events", interrupt)
    with pytest.raises(KeyboardInterrupt):
        imported(tmp_path, A1=LAYOUTS["Maccor"])
    monkeypatch.undo()
    with Database(tmp_path / "a.db") as database, database.read() as connection:
        assert [run.id for run in find_runs(connection)] == [1]
    run = imported(tmp_path, A1=table(ARBIN, arbin_row, rows=samples(STEPS[:2])))
    assert len(run.samples("A1")) == 64
