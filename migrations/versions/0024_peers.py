"""The comparison with peers, references that Rotorwatch has chosen, and alerts that were found in hindsight."""

import sqlalchemy as sa
from alembic import op

revision = "0024"
down_revision = "0023"


def upgrade() -> None:
    op.add_column("turbines", sa.Column("peer_group", sa.Text(), nullable=False, server_default=""))
    op.add_column("turbines", sa.Column("north_offsets", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("turbines", sa.Column("power_against_peers", sa.Double(), nullable=True))
    op.add_column("model_versions", sa.Column("reviews_from", sa.DateTime(), nullable=True))
    op.add_column("model_versions", sa.Column("reviews_until", sa.DateTime(), nullable=True))
    op.add_column("model_versions", sa.Column("departures", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("alerts", sa.Column("hindsight", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "peer_comparisons",
        sa.Column("farm_id", sa.Integer(), sa.ForeignKey("farms.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("setup", sa.Text(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.Column("data_until", sa.DateTime(), nullable=False),
        sa.Column("compared_at", sa.DateTime(), nullable=False),
        sa.Column("outliers", sa.JSON(), nullable=False),
        sa.Column("result", sa.JSON(), nullable=False),
    )
