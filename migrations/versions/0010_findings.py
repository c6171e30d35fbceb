"""Findings and summaries of several detectors, and the fields from which an alert's sentences are written."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

_FILTERED = ["turbine_id", "status", "kind", "withdrawn", "handled", "component", "group_id"]
_SEARCHED = ["sensor", "summary", "title"]
_SOURCES = {"behaviour": "autoencoder", "sensor_defect": "sensor_checks", "data_gap": "data_link"}
# Which defect or gap it was stood only in the sentence. A later entry wins.
_DETAILS = [
    ("data_gap", "%", "silent"),
    ("data_gap", "%only repeated its last row%", "repeated"),
    ("sensor_defect", "% stopped reporting %", "missing"),
    ("sensor_defect", "% stuck at one value %", "stuck"),
    ("sensor_defect", "% all but stopped varying %", "collapsed_variance"),
    ("sensor_defect", "% far outside its range %", "out_of_range"),
]


def upgrade() -> None:
    _add_columns()
    _fill_alerts()
    for name, columns in {
        "ix_alerts_by_change": ["change", "updated_at", "state", "severity", *_FILTERED, *_SEARCHED],
        "ix_alerts_by_time": ["raised_at", "id", "state", "severity", *_FILTERED, *_SEARCHED],
        "ix_alerts_by_urgency": ["state", "severity", "raised_at", *_FILTERED],
    }.items():
        op.drop_index(name, "alerts")
        op.create_index(name, "alerts", columns)
    op.create_index("ix_alerts_group_id", "alerts", ["group_id"])
    op.create_table(
        "detector_models",
        sa.Column("model_id", sa.Integer(), nullable=False),
        sa.Column("roll_call", sa.Text(), nullable=False),
        sa.Column("refusals", sa.JSON(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("model_id", name="pk_detector_models"),
        _belongs("detector_models", "model_id", "model_versions"),
    )
    op.create_table(
        "findings",
        sa.Column("turbine_id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("settled_at", sa.DateTime(), nullable=True),
        sa.Column("data", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("turbine_id", "key", name="pk_findings"),
        _belongs("findings", "turbine_id", "turbines"),
    )
    op.create_table(
        "block_summaries",
        sa.Column("turbine_id", sa.Integer(), nullable=False),
        sa.Column("chunk", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("names", sa.JSON(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("turbine_id", "chunk", name="pk_block_summaries"),
        _belongs("block_summaries", "turbine_id", "turbines"),
    )


def _belongs(table: str, column: str, to: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{to}.id"], name=f"fk_{table}_{column}", ondelete="CASCADE")


def _add_columns() -> None:
    def required(name: str, kind: sa.types.TypeEngine, default: object) -> sa.Column:
        return sa.Column(name, kind, nullable=False, server_default=default)

    added = {
        "alerts": [
            *(required(name, sa.Text(), "") for name in ("source", "detail", "title")),
            *(required(name, sa.JSON(), "[]") for name in ("sources", "checks", "circumstances")),
            required("figures", sa.JSON(), "{}"),
            required("standalone", sa.Boolean(), sa.false()),
            sa.Column("group_id", sa.Text(), nullable=True),
            sa.Column("energy_lost_mwh", sa.Double(), nullable=True),
        ],
        "scoring_marks": [
            required("conditions", sa.Text(), ""),
            required("review_due", sa.Boolean(), sa.false()),
            required("summaries_revision", sa.Integer(), "0"),
            required("compared_with", sa.Integer(), "0"),
        ],
        "farms": [
            required("standstill_hours", sa.Double(), "6"),
            required("colour_info", sa.Boolean(), sa.false()),
        ],
        "logbook_entries": [
            required("repair", sa.Boolean(), sa.false()),
            required("author", sa.Text(), ""),
            sa.Column("alert_id", sa.Integer(), nullable=True),
        ],
        "notification_targets": [
            sa.Column("digest", sa.String(length=32), nullable=True),
            sa.Column("digested_until", sa.DateTime(), nullable=True),
        ],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)


def _fill_alerts() -> None:
    columns = {"kind": sa.Text, "summary": sa.Text, "source": sa.Text, "detail": sa.Text}
    columns |= {"sources": sa.JSON, "standalone": sa.Boolean}
    alerts = sa.table("alerts", *(sa.column(name, kind) for name, kind in columns.items()))
    for kind, source in _SOURCES.items():
        listed = sa.literal_column(f"'[\"{source}\"]'")
        op.execute(
            alerts.update()
            .where(alerts.c.kind == kind)
            .values(source=source, sources=listed, standalone=True)
        )
    for kind, pattern, detail in _DETAILS:
        op.execute(
            alerts.update().where(alerts.c.kind == kind, alerts.c.summary.like(pattern)).values(detail=detail)
        )
