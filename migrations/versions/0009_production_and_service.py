"""The production account, limits to farms, notices that are about no alert, and stalls of the monitor."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _production()
    _farm_limits()
    _notices()


def _owner(name: str, table: str, *, primary_key: bool = True, nullable: bool = False) -> sa.Column:
    key = sa.ForeignKey(f"{table}.id", ondelete="CASCADE")
    return sa.Column(name, sa.Integer(), key, primary_key=primary_key, nullable=nullable)


def _create(name: str, *columns: sa.Column, **options: bool) -> None:
    for column in columns:
        for key in column.foreign_keys:
            key.name = f"fk_{name}_{column.name}"
    primary_key = sa.PrimaryKeyConstraint(
        *(each.name for each in columns if each.primary_key), name=f"pk_{name}"
    )
    op.create_table(name, *columns, primary_key, **options)


def _production() -> None:
    op.add_column("farms", sa.Column("price_per_mwh", sa.Double()))
    op.add_column("farms", sa.Column("currency", sa.Text(), nullable=False, server_default=""))
    op.add_column("turbines", sa.Column("unaccounted_from", sa.DateTime()))
    _create(
        "moved_stops",
        sa.Column("id", sa.Integer(), primary_key=True),
        _owner("turbine_id", "turbines", primary_key=False),
        sa.Column("starts_at", sa.DateTime(), nullable=False),
        sa.Column("ends_at", sa.DateTime(), nullable=False),
        sa.Column("category", sa.String(length=32), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_moved_stops_turbine_id", "moved_stops", ["turbine_id"])
    _create(
        "production_months",
        _owner("farm_id", "farms"),
        sa.Column("month", sa.Date(), primary_key=True),
        sa.Column("changes", sa.Integer(), nullable=False),
        sa.Column("nearby_changes", sa.Integer(), nullable=False),
        sa.Column("accounted", sa.Text(), nullable=False),
    )
    _create(
        "production_ledgers",
        _owner("turbine_id", "turbines"),
        sa.Column("month", sa.Date(), primary_key=True),
        sa.Column("first_step", sa.Integer(), nullable=False),
        sa.Column("stop_step", sa.Integer(), nullable=False),
        sa.Column("sums", sa.LargeBinary(), nullable=False),
        sa.Column("spells", sa.LargeBinary(), nullable=False),
        sa.Column("rows", sa.LargeBinary(), nullable=False),
    )
    _create(
        "production_references",
        _owner("farm_id", "farms"),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    _create(
        "mailed_reports",
        _owner("target_id", "notification_targets"),
        _owner("farm_id", "farms"),
        sa.Column("month", sa.Date(), primary_key=True),
    )


def _farm_limits() -> None:
    op.add_column("users", sa.Column("farm_ids", sa.JSON()))
    op.add_column("api_tokens", sa.Column("farm_ids", sa.JSON()))
    op.add_column("jobs", sa.Column("farm_limit", sa.JSON()))
    op.add_column("deleted_alerts", sa.Column("farm_id", sa.Integer()))


def _notices() -> None:
    monthly_report = sa.Column("monthly_report", sa.Boolean(), nullable=False, server_default=sa.false())
    op.add_column("notification_targets", monthly_report)
    op.add_column("deliveries", sa.Column("notice", sa.JSON()))
    op.add_column("deliveries", sa.Column("reached", sa.JSON()))
    _create(
        "delivery_attachments",
        _owner("delivery_id", "deliveries"),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    _create(
        "stalls",
        sa.Column("key", sa.Text(), primary_key=True),
        _owner("farm_id", "farms", primary_key=False, nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("since", sa.DateTime(), nullable=False),
        sa.Column("seen_at", sa.DateTime(), nullable=False),
        sa.Column("announced", sa.Boolean(), nullable=False),
    )
