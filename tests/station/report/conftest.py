import shutil

import pytest

from station.store.database import Database


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "station.db"
    Database(path, create=True).close()
    return path


@pytest.fixture
def database(empty_database, tmp_path):
    with Database(shutil.copy(empty_database, tmp_path / "station.db"), durable=False) as database:
        yield database
