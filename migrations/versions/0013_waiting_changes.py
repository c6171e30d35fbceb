"""Indexes of the turbines with changes that wait to be scored, reviewed or accounted for."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    for name, table, column, condition in (
        ("ix_turbines_unscored", "turbines", "farm_id", "changed_from IS NOT NULL"),
        ("ix_turbines_unaccounted", "turbines", "farm_id", "unaccounted_from IS NOT NULL"),
        ("ix_scoring_marks_unreviewed", "scoring_marks", "turbine_id", "review_due IS TRUE"),
    ):
        op.create_index(
            name, table, [column], postgresql_where=sa.text(condition), sqlite_where=sa.text(condition)
        )
