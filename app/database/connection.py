"""Opening the database, and its transactions."""

import atexit
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from app.database.bulk import allow_copying
from app.database.farm_limit import enforce_farm_limits
from app.database.migration import migrate
from app.database.secrets import Keys, use_keys
from app.errors import InvalidInputError, RotorwatchError
from app.settings import Settings, load_settings

SQLITE_FILE = "rotorwatch.sqlite3"
SQLITE_PATIENCE_SECONDS = 600  # a writer may have to wait for a whole import
# Opening a connection costs more than a request does, and the one used last has the warmest caches.
_POOL: dict[str, Any] = {"pool_size": 15, "pool_use_lifo": True}
_BINARY_FORMAT = 1  # in PostgreSQL's protocol
WAL_BYTES_KEPT = 64 * 2**20  # or the log would stay as large as the largest import
# Seconds, but for the last. Without these, a host that goes silent holds a request for minutes.
_POSTGRESQL_PATIENCE = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}
_PAUSE_AFTER_SILENCE_SECONDS = 2

_Wrapper = Callable[[Session], AbstractContextManager[object]]
_wrapper: ContextVar[_Wrapper] = ContextVar("around_writes", default=nullcontext)
_engines = WeakSet[Engine]()


@atexit.register
def _close_engines() -> None:
    """Closing its last connection makes SQLite move its log into the database's file."""
    for engine in list(_engines):
        engine.dispose()


@contextmanager
def around_writes(wrapper: _Wrapper) -> Iterator[None]:
    """Run `wrapper` inside each writing transaction of this context, so that what it adds commits with the rest."""
    token = _wrapper.set(wrapper)
    try:
        yield
    finally:
        _wrapper.reset(token)


class Database:
    """Hands out sessions. Services never commit: the command, request or job that opened a session does."""

    def __init__(self, url: URL, keys: Keys | None = None) -> None:
        """Without `keys`, passwords are encrypted with those of the environment's settings."""
        self.url = url
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        _engines.add(self.engine)
        enforce_farm_limits(self.engine)
        if keys is not None:
            use_keys(self.engine.dialect, keys)
        self._writer = threading.Lock()
        self.writing_engine = self.engine.execution_options(writes=True)
        unenclosed = {"glances": True} if self.is_sqlite else {"isolation_level": "AUTOCOMMIT"}
        self._autocommit_engine = self.engine.execution_options(**unenclosed)

    @property
    def is_sqlite(self) -> bool:
        return self.url.get_backend_name() == "sqlite"

    @property
    def is_pooled(self) -> bool:
        """Whether a pooler such as PgBouncer stands before PostgreSQL."""
        if self.is_sqlite:
            return False
        with self.engine.connect() as connection:
            return bool(connection.info["is_pooled"])

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def autocommit_reading(self) -> Iterator[Session]:
        """Reading without a transaction, which spares a quick look-up half of its round trips."""
        with Session(self._autocommit_engine, expire_on_commit=False, autoflush=False) as session:
            yield session

    glancing = autocommit_reading  # its name in earlier releases

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """Commits at the end unless something is raised. SQLite has one writer at a time, so keep it short."""
        with (
            self._turn_to_write() if self.is_sqlite else nullcontext(),
            Session(self.writing_engine, expire_on_commit=False) as session,
            session.begin(),
            _wrapper.get()(session),
        ):
            yield session

    @contextmanager
    def _turn_to_write(self) -> Iterator[None]:
        """SQLite's own waiting polls, sleeps for up to 100 ms and keeps no order."""
        if not self._writer.acquire(timeout=SQLITE_PATIENCE_SECONDS):
            raise PoolTimeoutError(f"Another writer has not finished in {SQLITE_PATIENCE_SECONDS} s.")
        try:
            yield
        finally:
            self._writer.release()

    def close(self) -> None:
        self.engine.dispose()


def open_database(settings: Settings | None = None) -> Database:
    """Open the installation's database, creating and migrating it as needed."""
    settings = settings or load_settings()
    database = Database(database_url(settings), Keys.of(settings))
    try:
        migrate(database.engine, database.writing_engine)
    except DBAPIError as error:
        reason = str(error.orig).strip().splitlines()[0]
        raise RotorwatchError(f"Cannot open the database {database.url}: {reason}") from None
    return database


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        home = settings.home.expanduser().absolute()
        try:
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise RotorwatchError(f"Cannot use {home} as ROTORWATCH_HOME: {error.strerror}.") from None
        return URL.create("sqlite", database=str(home / SQLITE_FILE))
    hint = "ROTORWATCH_DATABASE_URL must look like postgresql://user:password@host/name or sqlite:///file."
    try:
        url = make_url(settings.database_url)
    except (ArgumentError, ValueError):
        raise InvalidInputError(hint) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidInputError(hint)
    return url


def postgresql_patience(url: URL) -> dict[str, int]:
    """Connection arguments, apart from those that the URL sets itself."""
    return {name: value for name, value in _POSTGRESQL_PATIENCE.items() if name not in url.query}


def _postgresql_engine(url: URL) -> Engine:
    from psycopg.errors import ConnectionTimeout

    engine = create_engine(
        url, connect_args=postgresql_patience(url), pool_pre_ping=True, max_overflow=25, **_POOL
    )
    allow_copying(engine)
    silent_until = 0.0

    @event.listens_for(engine, "do_connect")
    def connect(dialect: Any, _record: Any, arguments: Any, options: Any) -> Any:
        # Those who queued behind an attempt that timed out share its answer, and do not each wait as long again.
        nonlocal silent_until
        if time.monotonic() < silent_until:
            raise ConnectionTimeout("the host has just failed to answer")
        try:
            return dialect.connect(*arguments, **options)
        except ConnectionTimeout:
            silent_until = time.monotonic() + _PAUSE_AFTER_SILENCE_SECONDS
            raise

    @event.listens_for(engine, "connect", insert=True)
    def allow_for_a_pooler(connection: Any, record: Any) -> None:
        # A pooler makes up the process id that it greets with. It may also give each transaction another server
        # process, which would not know the statements that psycopg has prepared.
        (serving,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        connection.rollback()
        record.info["is_pooled"] = serving != connection.info.backend_pid
        if record.info["is_pooled"]:
            connection.prepare_threshold = None

    @event.listens_for(engine, "do_execute")
    def choose_format(cursor: Any, _statement: str, _parameters: Any, context: Any) -> None:
        # For queries marked with `blobs`. As text, each byte would come as two hexadecimal digits.
        if context.execution_options.get("blobs"):
            cursor.format = _BINARY_FORMAT

    return engine


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": SQLITE_PATIENCE_SECONDS}, max_overflow=54, **_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        connection.isolation_level = None  # transactions are begun below, not by the driver
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute(f"PRAGMA journal_size_limit = {WAL_BYTES_KEPT}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes its lock at once: SQLite does not wait for a lock that is asked for after a read.
        options = connection.get_execution_options()
        if not options.get("glances"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    return engine
