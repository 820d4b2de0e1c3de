import pytest
from sqlalchemy import literal, select

from station.store.database import Database
from station.store.search import contains


@pytest.mark.parametrize(
    ("stored", "typed", "found"),
    [
        ("Müller AG", "MÜLLER", True),
        ("Müller AG", "muller", True),
        ("Mu\u0308ller", "müller", True),
        ("MULLER", "Müller", True),
        ("Große Straße", "STRASSE", True),
        ("Søren Łoś", "soren los", True),
        ("Аккумулятор", "аККУМ", True),
        ("電池 한국", "電池 한국", True),
        ("50 % (a.b) [x\\", "% (a.b) [x\\", True),
        ("axb", "a.b", False),
        ("Miller", "Müller", False),
    ],
)
def test_case_and_accents_do_not_matter(tmp_path, stored, typed, found):
    with Database(tmp_path / "s.db", create=True, durable=False) as database, database.read() as connection:
        assert bool(connection.scalar(select(contains(literal(stored), typed)))) is found
