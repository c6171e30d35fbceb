"""What each import has set and entered, and how each SQL source has been read."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    changes = op.create_table(
        "setting_changes",
        sa.Column("import_id", sa.Integer(), nullable=False),
        sa.Column("owner", sa.String(32), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("field", sa.Text(), nullable=False),
        sa.Column("before", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["import_id"], ["imports.id"], name=op.f("fk_setting_changes_import_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("import_id", "owner", "key", "field", name=op.f("pk_setting_changes")),
    )
    op.add_column("logbook_entries", sa.Column("import_id", sa.Integer()))
    op.add_column("sql_sources", sa.Column("draft", sa.JSON(), nullable=False, server_default="{}"))
    op.add_column("sql_sources", sa.Column("farm_timezone", sa.Text()))
    op.add_column("sql_sources", sa.Column("misread", sa.JSON(), nullable=False, server_default="{}"))
    op.execute(
        "UPDATE sql_sources SET farm_timezone = (SELECT timezone FROM farms WHERE farms.id = farm_id) "
        "WHERE swept_at IS NOT NULL"
    )
    _take_from_journals(changes)


def _take_from_journals(changes: sa.Table) -> None:
    """Oldest first, so that an entry's id that SQLite gave out twice goes to the later import."""
    connection = op.get_bind()
    imports = sa.table(
        "imports", sa.column("id"), sa.column("revertible", sa.Boolean), sa.column("undo", sa.JSON)
    )
    claim = sa.text(
        "UPDATE logbook_entries SET import_id = :import_id WHERE id = :id AND author = '' AND alert_id IS NULL "
        "AND turbine_id IN (SELECT turbines.id FROM turbines JOIN imports USING (farm_id) "
        "WHERE imports.id = :import_id)"
    )
    revertible = sa.select(imports.c.id).where(imports.c.revertible).order_by(imports.c.id)
    for import_id in connection.scalars(revertible).all():
        journal = connection.scalar(sa.select(imports.c.undo).where(imports.c.id == import_id)) or {}
        if entries := journal.get("new_logbook_entries"):
            connection.execute(claim, [{"import_id": import_id, "id": each} for each in entries])
        for key, before in journal.get("turbines_before", {}).items():
            fields = {field: {field: value} for field, value in before.items() if field != "aliases"}
            if "name" in fields:
                fields["name"]["aliases"] = before.get("aliases", [])
            own = {"import_id": import_id, "owner": "turbine", "key": key}
            op.bulk_insert(
                changes, [own | {"field": field, "before": each} for field, each in fields.items()]
            )
