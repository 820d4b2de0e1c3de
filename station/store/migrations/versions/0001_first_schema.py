"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "requests",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("station", sa.Text()),
        sa.Column("action", sa.Text()),
        sa.Column("data", sa.JSON()),
        sa.Column("reply", sa.JSON(none_as_null=True)),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("started_unix_s", sa.Float()),
        sa.Column("duration_s", sa.Float()),
        sa.Column("today", sa.Date()),
        sa.Column("dry", sa.Boolean()),
        sa.Column("simulated", sa.Boolean()),
        sa.Column("version", sa.Text()),
        sa.Column("standard", sa.Text()),
        sa.Column("designation", sa.Text()),
        sa.Column("rated_ah", sa.Float()),
        sa.Column("series", sa.Integer()),
        sa.Column("manufactured", sa.Date()),
        sa.Column("title", sa.Text()),
        sa.Column("customer", sa.Text()),
        sa.Column("report_number", sa.Text()),
        sa.Column("operator", sa.Text()),
        sa.Column("lot", sa.Text()),
        sa.Column("seed", sa.Integer()),
        sa.Column("state", sa.Text()),
        sa.Column("verdict", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("summary", sa.JSON()),
        sa.Column("assessment", sa.JSON()),
        sa.Column("station", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "samples",
        sa.Column("test_id", sa.Integer(), nullable=False),
        sa.Column("time_ms", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("voltage_uv", sa.Integer()),
        sa.Column("current_ua", sa.Integer()),
        sa.Column("case_centi_c", sa.Integer()),
        sa.Column("ambient_centi_c", sa.Integer()),
        sa.PrimaryKeyConstraint("test_id", "time_ms", "seq"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "stations",
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("serving", sa.Boolean()),
        sa.Column("boot_id", sa.Text()),
        sa.Column("boot_unix_s", sa.Float()),
        sa.Column("now_unix_s", sa.Float()),
        sa.Column("wall_unix_s", sa.Float()),
        sa.Column("live", sa.JSON()),
        sa.PrimaryKeyConstraint("token"),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer()),
        sa.Column("test_id", sa.Integer()),
        sa.Column("at_s", sa.Float()),
        sa.Column("kind", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.Column("who", sa.Text()),
        sa.Column("data", sa.JSON()),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_events_run_id_kind", "events", ["run_id", "kind"], unique=False)
    op.create_table(
        "questions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer()),
        sa.Column("key", sa.Text()),
        sa.Column("test_id", sa.Integer()),
        sa.Column("cell", sa.Text()),
        sa.Column("topic", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.Column("fields", sa.JSON()),
        sa.Column("data", sa.JSON()),
        sa.Column("asked_s", sa.Float()),
        sa.Column("withdrawn", sa.Boolean()),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("run_id", "key"),
    )
    op.create_table(
        "sources",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer()),
        sa.Column("kind", sa.Text()),
        sa.Column("name", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_sources_run_id"), "sources", ["run_id"], unique=False)
    op.create_table(
        "tests",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer()),
        sa.Column("key", sa.Text()),
        sa.Column("cell", sa.Text()),
        sa.Column("title", sa.Text()),
        sa.Column("clause", sa.Text()),
        sa.Column("current_clause", sa.Text()),
        sa.Column("group", sa.Text()),
        sa.Column("state", sa.Text()),
        sa.Column("verdict", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("start_s", sa.Float()),
        sa.Column("end_s", sa.Float()),
        sa.Column("checks", sa.JSON()),
        sa.Column("observations", sa.JSON()),
        sa.Column("notes", sa.JSON()),
        sa.Column("incidents", sa.JSON()),
        sa.Column("departures", sa.JSON()),
        sa.Column("readings", sa.JSON()),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("run_id", "key"),
    )
    op.create_index(op.f("ix_tests_cell"), "tests", ["cell"], unique=False)
    op.create_table(
        "answers",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("question_id", sa.Integer()),
        sa.Column("at_s", sa.Float()),
        sa.Column("who", sa.Text()),
        sa.Column("values", sa.JSON()),
        sa.ForeignKeyConstraint(
            ["question_id"],
            ["questions.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(op.f("ix_answers_question_id"), "answers", ["question_id"], unique=False)
    op.create_table(
        "attachments",
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary()),
        sa.ForeignKeyConstraint(
            ["source_id"],
            ["sources.id"],
        ),
        sa.PrimaryKeyConstraint("source_id", "path"),
    )
    op.create_table(
        "steps",
        sa.Column("test_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("turn", sa.Integer()),
        sa.Column("attempt", sa.Integer()),
        sa.Column("position", sa.Integer()),
        sa.Column("asked", sa.Text()),
        sa.Column("kind", sa.Text()),
        sa.Column("text", sa.Text()),
        sa.Column("cycle", sa.Integer()),
        sa.Column("cell", sa.Text()),
        sa.Column("channel", sa.Text()),
        sa.Column("current_a", sa.Float()),
        sa.Column("until_v", sa.Float()),
        sa.Column("ambient_c", sa.Float()),
        sa.Column("tolerance_c", sa.Float()),
        sa.Column("measured", sa.Boolean()),
        sa.Column("start_s", sa.Float()),
        sa.Column("duration_s", sa.Float()),
        sa.Column("capacity_ah", sa.Float()),
        sa.Column("ended_by", sa.Text()),
        sa.Column("void", sa.Boolean()),
        sa.Column("end_v", sa.Float()),
        sa.Column("end_a", sa.Float()),
        sa.Column("end_c", sa.Float()),
        sa.Column("mean_ambient_c", sa.Float()),
        sa.Column("rise_k", sa.Float()),
        sa.Column("ohm", sa.Float()),
        sa.Column("question_id", sa.Integer()),
        sa.ForeignKeyConstraint(
            ["test_id"],
            ["tests.id"],
        ),
        sa.PrimaryKeyConstraint("test_id", "seq"),
    )
