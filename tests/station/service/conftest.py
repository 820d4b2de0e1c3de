import pytest

from tests.station.processes import laboratory


@pytest.fixture
def lab(tmp_path):
    with laboratory(tmp_path) as lab:
        yield lab
