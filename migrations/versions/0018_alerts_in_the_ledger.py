"""The detectors' spans that each month of the ledger books, and what each alert's lost energy rests on."""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.add_column("production_months", sa.Column("detected", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("alerts", sa.Column("energy_fingerprint", sa.Text(), nullable=False, server_default=""))
