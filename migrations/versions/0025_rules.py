"""Users' rules, computed signals, makers' limits, snoozed alerts, references, and the kinds that a target wants."""

import sqlalchemy as sa
from alembic import op

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    op.add_column("sensors", sa.Column("formula", sa.Text(), nullable=True))
    for name in ("alarm_limit", "trip_limit"):
        op.add_column("sensors", sa.Column(name, sa.Double(), nullable=True))
    for name in ("unchecked_from", "unchecked_until"):
        op.add_column("turbines", sa.Column(name, sa.DateTime(), nullable=True))
    op.add_column("notification_targets", sa.Column("kinds", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("alerts", sa.Column("condition", sa.Text(), nullable=False, server_default=""))
    op.add_column("alerts", sa.Column("snoozed_until", sa.DateTime(), nullable=True))
    op.add_column("alerts", sa.Column("reference", sa.Text(), nullable=True))
    for name in ("snoozed_until", "reference"):
        is_set = sa.text(f"{name} IS NOT NULL")
        op.create_index(f"ix_alerts_{name}", "alerts", [name], postgresql_where=is_set, sqlite_where=is_set)
    op.create_table(
        "rules",
        sa.Column("id", sa.Integer(), primary_key=True),
        _owner("farm", nullable=False, index=True),
        _owner("turbine", nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("condition", sa.Text(), nullable=False),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("severity", sa.String(32), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rule_marks",
        _owner("turbine", primary_key=True),
        _owner("rule", primary_key=True),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("checked_until", sa.DateTime(), nullable=False),
    )
    op.create_table(
        "rule_checkpoints",
        _owner("turbine", primary_key=True),
        _owner("rule", primary_key=True),
        sa.Column("step", sa.Integer(), primary_key=True),
        sa.Column("breach", sa.JSON(), nullable=False),
    )


def _owner(name: str, **options: bool) -> sa.Column:
    return sa.Column(f"{name}_id", sa.Integer(), sa.ForeignKey(f"{name}s.id", ondelete="CASCADE"), **options)
