"""What lets the work on new or corrected rows leave out the rest of the history."""

import sqlalchemy as sa
from alembic import op

revision = "0028"
down_revision = "0027"


def upgrade() -> None:
    for name in ("past_revision", "settled_with", "recent_problems"):
        op.add_column("scoring_marks", sa.Column(name, sa.Integer(), nullable=False, server_default="0"))
    for name in ("changed_until", "unaccounted_until"):
        op.add_column("turbines", sa.Column(name, sa.DateTime(), nullable=True))
    op.create_index("ix_status_events_code", "status_events", ["code"])
    for name in ("logged", "ended", "slack"):
        op.add_column("status_codes", sa.Column(name, sa.Integer(), nullable=False, server_default="0"))
    events = (
        "FROM status_events JOIN turbines ON turbines.id = turbine_id WHERE timing = 'logged'"
        " AND turbines.farm_id = status_codes.farm_id AND status_events.code = status_codes.code"
    )
    op.execute(
        f"UPDATE status_codes SET logged = (SELECT count(*) {events}), ended = (SELECT count(ends_at) {events})"
    )
