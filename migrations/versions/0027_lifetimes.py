"""Lifetimes, of which none is set, and what each turbine's last batch of rows covered."""

import sqlalchemy as sa
from alembic import op

revision = "0027"
down_revision = "0026"


def upgrade() -> None:
    op.create_table(
        "lifetimes",
        sa.Column("kind", sa.String(32), primary_key=True),
        sa.Column("days", sa.Integer(), nullable=False),
        sa.Column("applied_at", sa.DateTime(), nullable=False),
    )
    op.add_column(
        "deliveries",
        sa.Column("attachments_deleted", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    op.add_column("model_versions", sa.Column("retired_at", sa.DateTime(), nullable=True))
    # The time was not recorded. It cannot have been after the newest version came, unless somebody went back.
    op.execute(
        "UPDATE model_versions SET retired_at = (SELECT max(created_at) FROM model_versions AS other"
        " WHERE other.turbine_id = model_versions.turbine_id) WHERE NOT active"
    )
    for name in ("batch_from", "batch_until", "confirmed_until"):
        op.add_column("turbines", sa.Column(name, sa.DateTime(), nullable=True))
