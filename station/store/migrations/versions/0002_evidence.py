"""Stores the evidence that a verdict rests on, the states of tests and channels, and imported files."""

import socket
from typing import Any
from uuid import NAMESPACE_OID, uuid5

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NEW_COLUMNS: dict[str, dict[str, type[sa.types.TypeEngine[Any]]]] = {
    "runs": {
        "format": sa.Integer,
        "imported": sa.Boolean,
        "uid": sa.Text,
    },
    "tests": {
        "stopped": sa.Boolean,
        "withdrawn": sa.Text,
        "breakdown": sa.JSON,
        "cycler": sa.JSON,
    },
    "answers": {"reason": sa.Text},
    "steps": {
        "accepted": sa.Boolean,
        "error_a": sa.Float,
        "mean_a": sa.Float,
        "unwatched_s": sa.Float,
        "unseen_s": sa.Float,
        "doubt": sa.Text,
        "poor_contact": sa.Boolean,
        "excursion_s": sa.Float,
        "longest_excursion_s": sa.Float,
        "peak_ambient_c": sa.Float,
        "off_mean_s": sa.Float,
        "least_humidity_pct": sa.Float,
        "most_humidity_pct": sa.Float,
    },
}


def _give_lasting_ids() -> None:
    """Derive the ids, so that a backup from the first release gets the same ones when it is restored."""
    op.create_table("identity", sa.Column("uid", sa.Text(), primary_key=True))
    op.create_table("syncs", sa.Column("uid", sa.Text(), primary_key=True), sa.Column("copies", sa.Integer()))
    execute = op.get_bind().exec_driver_sql
    place = socket.gethostname(), execute("PRAGMA database_list").all()[0].file
    execute("INSERT INTO identity VALUES (?)", (uuid5(NAMESPACE_OID, ascii(place)).hex,))
    for number, started_unix_s, dry in execute("SELECT id, started_unix_s, dry FROM runs").all():
        # Dry runs all start at the same hour, so only their place tells two stations' apart.
        uid = uuid5(NAMESPACE_OID, ascii((number, started_unix_s, dry and place))).hex
        execute("UPDATE runs SET uid = ? WHERE id = ?", (uid, number))


def upgrade() -> None:
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind()))
    _give_lasting_ids()
    op.execute("UPDATE runs SET format = 1, imported = FALSE")
    op.execute("UPDATE tests SET stopped = (verdict = 'incomplete' AND reason LIKE '% stopped it.')")
    # What the first release judged as it went stands, though its record holds less.
    op.execute(
        "UPDATE steps SET accepted = (ended_by IS NOT NULL), poor_contact = FALSE, unwatched_s = 0, "
        "excursion_s = 0, longest_excursion_s = 0, off_mean_s = 0, "
        "unseen_s = CASE WHEN ended_by IS NULL AND current_a != 0 AND position >= 0 THEN NULL ELSE 0 END"
    )
    op.create_table(
        "channels", sa.Column("outputs", sa.Text(), primary_key=True), sa.Column("fault", sa.Text())
    )
    op.create_table("setups", sa.Column("name", sa.Text(), primary_key=True), sa.Column("plan", sa.Text()))
    op.create_table(
        "imported_files",
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("name", sa.Text()),
        sa.Column("sha256", sa.Text(), index=True),
        sa.Column("facts", sa.JSON()),
    )
    op.create_table(
        "issued_reports",
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("runs.id"), primary_key=True),
        sa.Column("revision", sa.Integer(), primary_key=True),
        sa.Column("issued_unix_s", sa.Float()),
        sa.Column("manifest", sa.JSON()),
        *(sa.Column(name, sa.Text()) for name in ("number", "who", "reason", "digest")),
        *(sa.Column(name, sa.LargeBinary()) for name in ("pdf", "html")),
        *(sa.Column(name, sa.Text()) for name in ("pdf_sha256", "html_sha256")),
    )
