import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import create_engine

from station.report.document import results_json
from station.simulation.dry_run import stored_dry_run
from station.store.database import REVISION, Database, StoreError, migrate
from station.store.samples import add_samples, iter_samples, sample_row, thin_samples
from station.store.schema import metadata

FORMATS = Path(__file__).with_name("formats")


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path / "station.db", create=True) as database:
        yield database


def test_the_migrations_build_what_a_new_database_has(database):
    with database.write() as new, create_engine("sqlite://").connect() as migrated:
        for connection in (new, migrated):
            migrate(connection)
            context = MigrationContext.configure(connection)
            assert context.get_current_revision() == REVISION
            assert compare_metadata(context, metadata) == []
            samples = connection.exec_driver_sql("SELECT sql FROM sqlite_master WHERE name = 'samples'")
            assert "WITHOUT ROWID" in samples.scalar()
        assert new.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


@pytest.mark.parametrize("revision", ["0001"])
def test_an_unfinished_run_of_each_released_format_resumes(tmp_path, revision):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((FORMATS / f"{revision}.sql").read_text(encoding="utf-8"))
    with Database(tmp_path / "old.db") as database:
        before = results_json(database, steps=True)
        stored_dry_run(database, 1).resume("Ada")
        after = results_json(database, steps=True)
    assert (before["state"], [test["verdict"] for test in before["tests"]]) == (
        "interrupted",
        ["pass", "incomplete"],
    )
    assert (after["state"], after["verdict"]) == ("finished", "pass")
    assert after["tests"][0] == before["tests"][0]
    done = before["tests"][1]["steps"][:-1]
    assert done
    assert after["tests"][1]["steps"][: len(done)] == done


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "newer release"),
        ("DROP TABLE runs", "another program"),
    ],
)
def test_a_database_that_is_not_ours_to_read_is_left_alone(database, script, cause):
    with database.write() as connection:
        connection.exec_driver_sql(script)
    database.close()
    before = database.path.read_bytes()
    with pytest.raises(StoreError, match=cause):
        Database(database.path, create=True)
    assert database.path.read_bytes() == before


def test_samples_come_back_as_they_were_measured(database):
    @settings(derandomize=True, max_examples=40, deadline=None)
    @given(st.floats(0, 1e8), st.tuples(*[st.none() | st.floats(-1000, 1000)] * 4))
    def round_trip(time_s, values):
        with database.write() as connection:
            connection.exec_driver_sql("DELETE FROM samples")
            add_samples(connection, [sample_row(1, 7, time_s, *values)])
            ((sample,),) = iter_samples(connection, 1)
        expected = [time_s, 7, *(np.nan if value is None else value for value in values)]
        for got, wanted, step in zip(sample, expected, (1e-3, 0, 1e-6, 1e-6, 0.01, 0.01), strict=True):
            assert got == pytest.approx(wanted, abs=0.51 * step, nan_ok=True)

    round_trip()


def test_a_thinned_curve_spans_what_was_asked_and_no_more(database):
    with database.write() as connection:
        add_samples(
            connection, [sample_row(test, 0, s, test, 0, None, None) for test in (1, 2) for s in range(5000)]
        )
        curve = thin_samples(connection, 1, 1000, 4000, points=100)
        assert len(thin_samples(connection, 1, 10, 19.5, points=100)) == 10
    assert (curve["time_s"][0], curve["time_s"][-1], len(curve)) == (1000, 4000, 101)
    assert set(curve["voltage_v"]) == {1}
