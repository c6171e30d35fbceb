"""By how much each farm's status log is off its signals. It is found at the next import or diagnosis."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.add_column("farms", sa.Column("log_clock", sa.JSON(), nullable=False, server_default="{}"))
