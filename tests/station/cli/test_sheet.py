import json
from pathlib import Path

import pytest

from station.cli.sheet import sheet
from station.config.files import read_source
from station.errors import StationError
from station.report.sheet import write_sheet
from station.service.stored_run import RUN_QUESTION
from station.store.database import Database
from station.store.questions import get_questions, pose
from station.store.records import Question, RunRecord
from station.store.runs import add_run, get_run
from tests.station.report.test_sheet import PLAN, entering

BENCH = Path(__file__).parents[3] / "config" / "benches" / "laboratory.toml"


@pytest.fixture
def db(tmp_path):
    """A batch that waits for its sheet, with no station running."""
    cell = {"standard": PLAN.standard, "designation": "HR6", "rated_ah": 2.0, "series": 1}
    run = RunRecord(started_unix_s=0, today=PLAN.today, dry=True, simulated=True, version="0", **cell)
    with Database(tmp_path / "station.db", create=True) as database, database.write() as connection:
        add_run(connection, run, PLAN.source, read_source(BENCH))
        pose(
            connection, Question(run_id=run.id, key=RUN_QUESTION + "sheet", topic="sheet", text="", asked_s=0)
        )
    return tmp_path / "station.db"


def test_it_writes_a_sheet_and_never_overwrites_one(db, tmp_path, capsys):
    file = tmp_path / "sheet.CSV"
    sheet(output=file, db=db, as_json=True)
    assert json.loads(capsys.readouterr().out)["cells"] == 20
    assert file.read_bytes() == write_sheet(PLAN, "csv")
    with pytest.raises(StationError, match="may have been filled in"):
        sheet(output=file, db=db)


def test_a_sheet_decides_the_lot_and_can_be_amended(db, tmp_path):
    file = tmp_path / "sheet.csv"

    def read(diameter, **options):
        file.write_bytes(entering("Diameter", diameter))
        sheet(read=file, db=db, **options)
        with Database(db) as database, database.read() as connection:
            return get_run(connection).verdict, [a.who for a in get_questions(connection, 1)[0].answers]

    with pytest.raises(StationError, match="line 9"):
        read("wide")
    assert read("14,6", by="Ada") == ("fail", ["Ada"])
    with pytest.raises(StationError, match="--amend"):
        read("14,5")
    assert read("14,5", by="Ben", amend=True) == ("incomplete", ["Ada", "Ben"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either -o or --read"),
        ({"output": Path("s.pdf")}, "Excel or CSV"),
        ({"output": Path("s.csv"), "amend": True}, "no effect"),
        ({"read": Path("absent.csv")}, "no such file"),
    ],
)
def test_bad_options_are_refused(db, options, cause, monkeypatch):
    monkeypatch.chdir(db.parent)
    with pytest.raises(StationError, match=cause):
        sheet(db=db, **options)
