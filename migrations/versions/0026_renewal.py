"""Models that Rotorwatch makes unasked, new baselines, and a farm's switch for both."""

import sqlalchemy as sa
from alembic import op

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    op.add_column("farms", sa.Column("adapts", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column(
        "scoring_marks", sa.Column("rebased_with", sa.Integer(), nullable=False, server_default="0")
    )
    op.add_column(
        "model_versions", sa.Column("origin", sa.String(32), nullable=False, server_default="asked")
    )
    op.add_column("model_versions", sa.Column("sources", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("model_versions", sa.Column("renews_at", sa.DateTime(), nullable=True))
    op.add_column(
        "model_versions", sa.Column("undone", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    for name in ("reason", "held_back"):
        op.add_column("model_versions", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.create_table(
        "baselines",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column(
            "model_id",
            sa.Integer(),
            sa.ForeignKey("model_versions.id", ondelete="CASCADE"),
            nullable=False,
            index=True,
        ),
        sa.Column("component", sa.Text(), nullable=False),
        sa.Column("began_at", sa.DateTime(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("shifts", sa.JSON(), nullable=False),
        sa.Column("undone", sa.Boolean(), nullable=False),
        sqlite_autoincrement=True,
    )
