"""Reading another database without ever writing to it, and without its password coming to light."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, NoSuchModuleError, SQLAlchemyError

from app.errors import InvalidInputError
from app.imports.sql.clocks import Clock
from app.ingest import limits
from app.ingest.messages import listed, quoted

_CONNECT_SECONDS = 10
_QUERY_SECONDS = 300
_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mariadb+pymysql",
}
_PATIENCE: dict[str, dict[str, Any]] = {
    "psycopg": {
        "connect_timeout": _CONNECT_SECONDS,
        "keepalives_idle": 30,
        "keepalives_count": 3,
        "keepalives_interval": 10,
    },
    "pymysql": {"connect_timeout": _CONNECT_SECONDS, "read_timeout": _QUERY_SECONDS},
    "pymssql": {"login_timeout": _CONNECT_SECONDS, "timeout": _QUERY_SECONDS},
    "pyodbc": {"timeout": _CONNECT_SECONDS, "readonly": True},
}
_READ_ONLY = {
    "postgresql": ("SET TRANSACTION READ ONLY", f"SET LOCAL statement_timeout = '{_QUERY_SECONDS}s'"),
    "mysql": ("START TRANSACTION READ ONLY",),
    "mariadb": ("START TRANSACTION READ ONLY",),
    "oracle": ("SET TRANSACTION READ ONLY",),
    "sqlite": ("PRAGMA query_only = ON",),
}
_SECRET_KEY = re.compile(r"pass|pwd|secret|token|key|odbc_connect", re.IGNORECASE)
_SELECT = re.compile(r"\s*(select|with)\s", re.IGNORECASE)


def parse_url(text: str) -> sa.URL:
    try:
        url = sa.make_url(text.strip())
    except (ArgumentError, ValueError):
        url = None
    if url is None or "@" in f"{url.host}{url.database}" * (url.drivername != "sqlite"):
        raise InvalidInputError(
            "The address must look like postgresql://user:password@host/name or sqlite:////folder/file.db. "
            "Write an @ in the password as %40."
        )
    return url.set(drivername=_DRIVERS.get(url.drivername, url.drivername))


def shown_url(text: str) -> str:
    url = parse_url(text)
    hidden = {key: "hidden" for key in url.query if _SECRET_KEY.search(key)}
    return url.update_query_dict(hidden).render_as_string(hide_password=True)


def check_query(query: str) -> str:
    """Returns it as it is stored."""
    query = query.strip().rstrip("; \n\t")
    if not query or ";" in query or len(query) > 20_000:
        raise InvalidInputError("Give a table's name, or one SELECT without semicolons.")
    return query


class Remote:
    """A source's rows, in the order of its time column."""

    def __init__(self, connection: sa.Connection, query: str, time_column: str) -> None:
        self._connection = connection
        if _SELECT.match(query):
            self._rows: Any = sa.text(query.replace(":", r"\:") + "\n").columns().subquery("source")
        else:
            schema, _, name = query.rpartition(".")
            self._rows = sa.table(name, schema=schema or None)
        self.labels = list(connection.execute(self._select().where(sa.false())).keys())
        limits.check_count("The source", len(self.labels), limits.MAX_COLUMNS, "columns")
        folded = [label.casefold() for label in self.labels]
        if time_column.casefold() not in folded:
            raise InvalidInputError(
                f"No column is called {quoted(time_column)}. There are {listed(self.labels, 12)}.",
                field="time_column",
            )
        self.time_place = folded.index(time_column.casefold())
        self._time: sa.ColumnClause[Any] = sa.column(self.labels[self.time_place])

    def newest(
        self, count: int, clock: Clock | None = None, before: datetime | None = None
    ) -> Sequence[Sequence[Any]]:
        bound = self._time < self._value(clock, before) if clock and before else self._time.is_not(None)
        return self._connection.execute(
            self._select().where(bound).order_by(self._time.desc()).limit(count)
        ).all()

    def between(
        self, clock: Clock, start: datetime, end: datetime, limit: int | None
    ) -> Sequence[Sequence[Any]]:
        within = self._select().where(
            self._time >= self._value(clock, start), self._time < self._value(clock, end)
        )
        return self._connection.execute(within.order_by(self._time).limit(limit)).all()

    def _select(self) -> sa.Select[Any]:
        return sa.select(sa.text("*")).select_from(self._rows)

    @staticmethod
    def _value(clock: Clock, hour: datetime) -> sa.BindParameter[Any]:
        return sa.literal(clock.bound(hour))


@contextmanager
def connected(url_text: str, query: str, time_column: str) -> Iterator[Remote]:
    """For one slice, so that the other server holds no transaction while we store. It is always rolled back."""
    url = parse_url(url_text)
    try:
        engine = _engine(url)
    except (ImportError, NoSuchModuleError) as error:
        needed = getattr(error, "name", None) or url.drivername
        raise InvalidInputError(
            f'The driver "{needed}" is not installed. Install it beside Rotorwatch, on every worker.',
            field="url",
        ) from None
    blamed = "url"
    try:
        with engine.connect() as connection:
            blamed = "query"
            for statement in _READ_ONLY.get(engine.dialect.name, ()):
                connection.exec_driver_sql(statement)
            yield Remote(connection, query, time_column)
    except (
        SQLAlchemyError,
        TypeError,
        ValueError,
        OSError,
    ) as error:  # drivers refuse odd options in their own ways
        reason = " ".join(str(getattr(error, "orig", None) or error).strip().splitlines()[:1])
        raise InvalidInputError(
            f"The source cannot be read: {_without_secrets(reason, url)[:300]}", field=blamed
        ) from None
    finally:
        engine.dispose()


def _engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() == "sqlite":
        if not (path := Path(url.database or "").expanduser()).is_absolute() or not path.is_file():
            raise InvalidInputError(f"There is no file {url.database}. Give its full path.", field="url")
        url = sa.URL.create(
            "sqlite", database=f"file:{quote(path.as_posix())}", query={"mode": "ro", "uri": "true"}
        )
    patience = {
        name: value
        for name, value in _PATIENCE.get(url.get_driver_name(), {}).items()
        if name not in url.query
    }
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args=patience)


def _without_secrets(text: str, url: sa.URL) -> str:
    secrets = [
        url.password,
        *(each for key, values in url.normalized_query.items() if _SECRET_KEY.search(key) for each in values),
    ]
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(quote_plus(secret), "***")
    return text
