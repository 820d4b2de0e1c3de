"""Stores that a test was stopped, and that a channel is out of service."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("tests", sa.Column("stopped", sa.Boolean()))
    op.execute("UPDATE tests SET stopped = (verdict = 'incomplete' AND reason LIKE '% stopped it.')")
    op.create_table(
        "channels", sa.Column("outputs", sa.Text(), primary_key=True), sa.Column("fault", sa.Text())
    )
