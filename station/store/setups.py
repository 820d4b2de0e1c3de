"""Saved set-ups: plans without their cells, kept under a name to be run again."""

from sqlalchemy import Connection, select

from station.store import schema
from station.store.search import folded

_setup = schema.setups.c


def get_setups(connection: Connection) -> dict[str, str]:
    """Each one's plan by its name, in alphabetical order."""
    rows = connection.execute(select(_setup.name, _setup.plan))
    return {row.name: row.plan for row in sorted(rows, key=lambda row: folded(row.name))}


def save_setup(connection: Connection, name: str, plan: str) -> None:
    """Add it, or replace the one of that name."""
    delete_setup(connection, name)
    connection.execute(schema.setups.insert(), {"name": name, "plan": plan})


def delete_setup(connection: Connection, name: str) -> None:
    connection.execute(schema.setups.delete().where(_setup.name == name))
