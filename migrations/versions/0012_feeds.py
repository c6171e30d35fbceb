"""Rows of fast feeds, sensors' other names and units, and SQL sources."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("sensors", sa.Column("aliases", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("sensors", sa.Column("conversions", sa.JSON(), nullable=False, server_default="[]"))
    op.create_table(
        "sample_sets",
        sa.Column("turbine_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("rows", sa.Integer(), nullable=False),
        sa.Column("may_be_early", sa.Boolean(), nullable=False),
        sa.Column("changed_at", sa.DateTime(), nullable=True),
        sa.Column("data", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["turbine_id"], ["turbines.id"], name="fk_sample_sets_turbine_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("turbine_id", "step", name="pk_sample_sets"),
    )
    op.create_index("ix_sample_sets_turbine_id_changed_at", "sample_sets", ["turbine_id", "changed_at"])
    op.create_table(
        "sql_sources",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("farm_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("query", sa.Text(), nullable=False),
        sa.Column("time_column", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("every_seconds", sa.Integer(), nullable=False),
        sa.Column("lookback_hours", sa.Integer(), nullable=False),
        sa.Column("start", sa.DateTime(), nullable=True),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("preview", sa.JSON(), nullable=False),
        sa.Column("read_until", sa.DateTime(), nullable=True),
        sa.Column("resume_at", sa.DateTime(), nullable=True),
        sa.Column("digests", sa.JSON(), nullable=False),
        sa.Column("swept_at", sa.DateTime(), nullable=True),
        sa.Column("due_at", sa.DateTime(), nullable=False),
        sa.Column("succeeded_at", sa.DateTime(), nullable=True),
        sa.Column("failing_since", sa.DateTime(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("note", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["farm_id"], ["farms.id"], name="fk_sql_sources_farm_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_sql_sources"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_sql_sources_farm_id", "sql_sources", ["farm_id"])
