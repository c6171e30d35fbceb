"""Tiles are compressed already. PostgreSQL would try again on each, which takes a third of the time to store it."""

from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE signal_tiles ALTER COLUMN data SET STORAGE EXTERNAL")
