"""One record for the same change to the tiles of several days, and tiles that lie within their rows."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("tile_changes", sa.Column("days", sa.Integer(), nullable=False, server_default="1"))
    if op.get_bind().dialect.name == "postgresql":
        # By default it moves a value of over 2 kB to another table, in pieces that must each be looked up.
        op.execute("ALTER TABLE signal_tiles SET (toast_tuple_target = 8160)")
