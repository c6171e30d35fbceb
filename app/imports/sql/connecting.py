"""Reading another database without ever writing to it, and without its password coming to light."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from operator import length_hint
from pathlib import Path
from time import monotonic
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, NoSuchModuleError, OperationalError, SQLAlchemyError

from app.database.secrets import KEY_ADVICE, SECRET_OPTION, Locked, without_password
from app.errors import InvalidInputError, LimitExceededError
from app.imports.sql.clocks import Clock
from app.imports.sql.queries import rows_of
from app.ingest import limits
from app.ingest.lexicon import column_words as words
from app.ingest.messages import listed, quoted

_CONNECT_SECONDS = 10
_QUERY_SECONDS = 300
_MAX_SAMPLE_CELL, _MAX_SAMPLE_TEXT = 100_000, 20_000_000  # characters
_DRIVERS = {
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mysql+pymysql",  # which serves both servers, where "mariadb" refuses MySQL
}
_PATIENCE: dict[str, dict[str, Any]] = {
    "psycopg": {
        "connect_timeout": _CONNECT_SECONDS,
        "keepalives_idle": 30,
        "keepalives_count": 3,
        "keepalives_interval": 10,
        "prepare_threshold": None,  # which a pooler could not keep
    },
    "pymysql": {"connect_timeout": _CONNECT_SECONDS, "read_timeout": _QUERY_SECONDS + _CONNECT_SECONDS},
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
_MYSQL_TIMESTAMP = 7  # the type's number in the protocol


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
    return without_password(parse_url(text).render_as_string(hide_password=False))


def require_unlocked(url: str) -> None:
    if isinstance(url, Locked):
        raise InvalidInputError(f"The source's address cannot be decrypted. {KEY_ADVICE}", field="url")


class Remote:
    """A source's rows, in the order of its time column."""

    def __init__(self, connection: sa.Connection, query: str, time_column: str) -> None:
        self._connection, self._rows = connection, rows_of(connection, query)
        nothing = connection.execute(self._select().where(sa.false()))
        types = [column[1] for column in nothing.cursor.description]
        self.labels = list(nothing.keys())
        nothing.close()
        limits.check_count("The source", len(self.labels), limits.MAX_COLUMNS, "columns")
        folded = [label.casefold() for label in self.labels]
        if time_column.casefold() not in folded:
            raise InvalidInputError(
                f"No column is called {quoted(time_column)}. There are {listed(self.labels, 12)}.",
                field="time_column",
            )
        self.time_place = folded.index(time_column.casefold())
        self._time: sa.ColumnClause[Any] = sa.column(self.labels[self.time_place])
        self._number_place = words.find(self.labels, words.ROW_NUMBER)
        # The server converts a TIMESTAMP to the session's zone, and does not say which that is.
        is_mysql = connection.dialect.name in ("mysql", "mariadb")
        self._in_utc = {place for place, kind in enumerate(types) if is_mysql and kind == _MYSQL_TIMESTAMP}
        if self._in_utc:
            connection.exec_driver_sql("SET time_zone = '+00:00'")
        self.warnings = [
            f"Oracle's driver drops the zone of {quoted(label)}. Select SYS_EXTRACT_UTC of it, with the zone UTC."
            for label, kind in zip(self.labels, types, strict=True)
            if str(getattr(kind, "name", "")).endswith(("TIMESTAMP_TZ", "TIMESTAMP_LTZ"))
        ]

    def newest(
        self, count: int, clock: Clock | None = None, before: datetime | None = None
    ) -> Sequence[Sequence[Any]]:
        bound = self._time < self._value(clock, before) if clock and before else self._time.is_not(None)
        query = self._select().where(bound).order_by(self._time.desc()).limit(count)
        with self._connection.execute(query.execution_options(yield_per=10)) as rows:
            return self._with_zones(list(self._within_limits(rows)) if count > 1 else rows.all())

    def between(
        self, clock: Clock, start: datetime, end: datetime, limit: int | None
    ) -> Sequence[Sequence[Any]]:
        """Rows of one time keep the order in which they were written, which tells apart autumn's repeated hour.

        A server that sorts gives them in any order, so it is asked only where the first `limit` rows end.
        """
        since = self._time >= self._value(clock, start)
        if limit is not None:
            times = (
                sa.select(self._time)
                .select_from(self._rows)
                .where(since, self._time < self._value(clock, end))
            )
            last = self._connection.scalar(times.order_by(self._time).offset(limit - 1).limit(1))
            last = last.replace(tzinfo=UTC) if last and self.time_place in self._in_utc else last
            if hour := clock.hour_of(last):
                end = min(end, hour + timedelta(hours=1))
        query = self._select().where(since, self._time < self._value(clock, end))
        rows = self._with_zones(self._connection.execute(query).all())
        return sorted(rows, key=self._place_in_order)[:limit]

    def _place_in_order(self, row: Sequence[Any]) -> tuple[Any, ...]:
        time = row[self.time_place]
        time = time.astimezone(UTC) if isinstance(time, datetime) and time.tzinfo else time
        number = None if self._number_place is None else row[self._number_place]
        return isinstance(time, str), time, number if isinstance(number, int | Decimal) else 0

    def _within_limits(self, rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
        """Refuse a sample as soon as it holds far more text than signals or status messages do."""
        total = 0
        for row in rows:
            sizes = [len(str(cell)) if isinstance(cell, dict | list) else length_hint(cell) for cell in row]
            total += sum(sizes)
            if (longest := max(sizes)) > _MAX_SAMPLE_CELL or total > _MAX_SAMPLE_TEXT:
                raise LimitExceededError(
                    f"The column {quoted(self.labels[sizes.index(longest)])} has a cell of {longest:,} characters. "
                    f"The limits are {_MAX_SAMPLE_CELL:,} for a cell, and {_MAX_SAMPLE_TEXT:,} for a preview. "
                    "Give a SELECT that leaves the column out.",
                    field="query",
                )
            yield row

    def _with_zones(self, rows: Sequence[Sequence[Any]]) -> Sequence[Sequence[Any]]:
        if not self._in_utc:
            return rows
        return [
            tuple(
                cell.replace(tzinfo=UTC) if place in self._in_utc and isinstance(cell, datetime) else cell
                for place, cell in enumerate(row)
            )
            for row in rows
        ]

    def _select(self) -> sa.Select[Any]:
        return sa.select(sa.text("*")).select_from(self._rows)

    @staticmethod
    def _value(clock: Clock, hour: datetime) -> sa.BindParameter[Any]:
        return sa.literal(clock.bound(hour))


@contextmanager
def connected(url_text: str, query: str, time_column: str) -> Iterator[Remote]:
    """For one slice, so that the other server holds no transaction while we store. It is always rolled back."""
    require_unlocked(url_text)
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
            _limit_queries(connection)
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
        if isinstance(error, UnicodeError):  # which would quote a character of the password
            reason = "the driver cannot send one of the address's characters."
        is_decoded = blamed == "url" and re.search(
            r"://[^/@]*:[^@]*%(?!25|40)[0-9a-f]{2}[^@]*@", url_text, re.IGNORECASE
        )
        advice = " If the password holds a %, write it as %25." if is_decoded else ""
        raise InvalidInputError(
            f"The source cannot be read: {_without_secrets(reason, url)[:300]}{advice}", field=blamed
        ) from None
    finally:
        engine.dispose()


def _limit_queries(connection: sa.Connection) -> None:
    """Have the server give up a query that takes too long. Only closing the connection would leave it running."""
    dialect: Any = connection.dialect
    driver: Any = connection.connection.driver_connection
    if dialect.name in ("mysql", "mariadb"):
        limit = (
            f"max_statement_time = {_QUERY_SECONDS}"
            if dialect.is_mariadb
            else f"max_execution_time = {_QUERY_SECONDS * 1000}"
        )
        with suppress(OperationalError):  # before MySQL 5.7 there is none
            connection.exec_driver_sql(f"SET SESSION {limit}")
    elif dialect.driver == "pyodbc":
        driver.timeout = _QUERY_SECONDS
    elif dialect.name == "oracle":
        driver.call_timeout = _QUERY_SECONDS * 1000
    elif dialect.name == "sqlite":
        deadline = monotonic() + _QUERY_SECONDS
        driver.set_progress_handler(lambda: monotonic() > deadline, 1_000_000)


def _engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() == "sqlite":
        if not (path := Path(url.database or "").expanduser()).is_absolute() or not path.is_file():
            raise InvalidInputError(f"There is no file {url.database}. Give its full path.", field="url")
        # With an empty authority, or the server of a share such as //scada/data would be taken for one.
        address = f"file://{'' if path.as_posix().startswith('/') else '/'}{quote(path.as_posix())}?mode=ro"
        return sa.create_engine(
            "sqlite://", poolclass=sa.NullPool, creator=lambda: sqlite3.connect(address, uri=True)
        )
    patience = {
        name: value
        for name, value in _PATIENCE.get(url.get_driver_name(), {}).items()
        if name not in url.query
    }
    if url.get_driver_name() == "pymysql" and url.password:
        patience["password"] = url.password.encode()  # it would encode a text as Latin-1
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args=patience)


def _without_secrets(text: str, url: sa.URL) -> str:
    secrets = [
        url.password,
        *(
            each
            for key, values in url.normalized_query.items()
            if SECRET_OPTION.search(key)
            for each in values
        ),
    ]
    for secret in filter(None, secrets):
        text = text.replace(secret, "***").replace(quote_plus(secret), "***")
    return text
