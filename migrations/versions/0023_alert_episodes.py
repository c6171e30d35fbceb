"""Each alert's episodes, what it was found with, and why it was withdrawn or brought back."""

import sqlalchemy as sa
from alembic import op

revision = "0023"
down_revision = "0022"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("episodes", sa.JSON(), nullable=False, server_default="[]"))
    for name in ("basis", "carried", "reason"):
        op.add_column("alerts", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.add_column("alerts", sa.Column("announced_deviation", sa.Double(), nullable=True))
