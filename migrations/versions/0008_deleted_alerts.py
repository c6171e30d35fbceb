"""What polling clients are told of the alerts of a deleted turbine, and an index of the open alerts."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    is_open = sa.text("status != 'closed'")
    op.create_index("ix_alerts_open", "alerts", ["status"], postgresql_where=is_open, sqlite_where=is_open)
    op.create_table(
        "deleted_alerts",
        sa.Column("change", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("alert_id", sa.Integer(), nullable=False),
        sa.Column("farm", sa.Text(), nullable=False),
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("farm_key", sa.Text(), nullable=False),
        sa.Column("turbine_keys", sa.Text(), nullable=False),
        sa.Column("kind", sa.String(length=32), nullable=False),
        sa.Column("severity", sa.String(length=32), nullable=False),
        sa.Column("status", sa.String(length=32), nullable=False),
        sa.Column("starts_at", sa.DateTime(), nullable=False),
        sa.Column("ends_at", sa.DateTime(), nullable=False),
        sa.Column("raised_at", sa.DateTime(), nullable=False),
        sa.Column("deleted_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("change", name="pk_deleted_alerts"),
    )
    op.create_index("ix_deleted_alerts_deleted_at", "deleted_alerts", ["deleted_at"])
