"""The addresses of sources and targets, and the webhooks' secrets, are encrypted."""

import sqlalchemy as sa
from alembic import op

from app.database.secrets import keys_of, scheme_of, without_password

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    connection = op.get_bind()
    encrypt = keys_of(connection.dialect).encrypt
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(
            "PRAGMA secure_delete = ON"
        )  # or the old texts stay in the file's free space
    op.add_column("sql_sources", sa.Column("draft_url", sa.Text()))

    columns = map(sa.column, ("id", "url", "draft_url"))
    sources = sa.table("sql_sources", *columns, sa.column("draft", sa.JSON))
    for key, url, _, draft in connection.execute(sa.select(sources)).all():
        values = {"url": encrypt(url, visible=without_password(url))}
        if draft:
            waiting, draft["settings"]["url"] = draft["settings"]["url"].strip(), ""
            values |= {"draft": draft, "draft_url": encrypt(waiting, visible=without_password(waiting))}
        connection.execute(sources.update().where(sources.c.id == key).values(values))

    targets = sa.table("notification_targets", *map(sa.column, ("id", "url", "secret")))
    for key, url, secret in connection.execute(sa.select(targets)).all():
        values = {"url": encrypt(url, visible=scheme_of(url)), "secret": secret and encrypt(secret)}
        connection.execute(targets.update().where(targets.c.id == key).values(values))
