"""An audit entry remembers the form that made it, so that the same form is not acted on twice."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("audit_entries", sa.Column("receipt", sa.Text()))
    op.add_column("audit_entries", sa.Column("led_to", sa.Text()))
    op.create_index("ix_audit_entries_receipt", "audit_entries", ["receipt"])
