"""Indexes that keep polling and live scoring from reading the whole history of alerts."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_index("ix_alerts_updated_at_change", "alerts", ["updated_at", "change"])
    op.create_index("ix_alerts_sensor_starts_at", "alerts", ["sensor", "starts_at"])
