"""The makers' power curves of a farm."""

import sqlalchemy as sa
from alembic import op

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.add_column("farms", sa.Column("power_curves", sa.JSON(), nullable=False, server_default="{}"))
