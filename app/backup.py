"""Backups. A backup is one SQLite file, whichever database it came from, so it also moves an installation."""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Text,
    create_engine,
    delete,
    func,
    insert,
    select,
    text,
    type_coerce,
    update,
)
from sqlalchemy.exc import DatabaseError, OperationalError
from sqlalchemy.orm import Session

from app.accounts import audit
from app.accounts.tables import ApiToken, SetupKey, SignInAttempt, User, UserSession
from app.alerts.deletions import record_deletion
from app.alerts.notifications.tables import Target
from app.alerts.notifications.targets import list_targets
from app.alerts.tables import Alert, AlertChangeCounter, DeletedAlert
from app.database.connection import Database
from app.database.migration import known_revisions, migrate, stored_revision
from app.database.secrets import Locked, Secret, keys_of
from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import list_farms, list_turbines, name_key
from app.fleet.tables import Farm, SqlSource, Turbine
from app.jobs.tables import Stall, Worker
from app.schema import metadata
from app.times import wall_clock

ROWS_AT_ONCE = 200  # a row can be a model of some megabytes
ID_GAP, ID_EPOCH = 10_000, datetime(2025, 1, 1, tzinfo=UTC)
_PASSING = {table.__tablename__ for table in (Worker, Stall, UserSession, SetupKey, SignInAttempt)}
TABLES = [table for table in metadata.sorted_tables if table.name not in _PASSING]


@dataclass(frozen=True)
class Contents:
    farms: int
    turbines: int
    alerts: int
    users: int
    locked: tuple[str, ...] = ()  # the sources and targets whose addresses no key here decrypts

    def __str__(self) -> str:
        return f"farms: {self.farms}, turbines: {self.turbines}, alerts: {self.alerts:,}, users: {self.users}"


def write_backup(database: Database, file: Path, *, overwrite: bool = False) -> Contents:
    """Reads one snapshot, so it neither stops writers nor sees half of a change. The file appears only when whole."""
    _check_destination(database, file, overwrite=overwrite)
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".rotorwatch-") as folder:
        draft = Path(folder) / "backup"
        draft.touch(mode=0o600)  # it holds the hashes of users' passwords
        with closing(_migrated(draft, database)) as copy, copy.writing_engine.begin() as target:
            with database.engine.connect() as source:
                if not database.is_sqlite:
                    source.execution_options(isolation_level="REPEATABLE READ")
                _copy_tables(source, target)
            contents = _contents(target)
        with closing(sqlite3.connect(draft)) as connection:
            connection.execute("PRAGMA journal_mode = DELETE")  # one file, readable on read-only media
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(file)
    return contents


def restore_backup(database: Database, file: Path, *, replace: bool = False) -> Contents:
    """One transaction: a running server sees the old contents until it sees all of the new."""
    if _is_own_file(database, file):
        raise InvalidInputError(f"{file} is the installation's own database, not a backup of it.")
    with _opened(file, database) as source, database.writing() as session:
        target = session.connection()
        if not database.is_sqlite:
            _keep_writers_out(target)
        if not replace and any(_count(target, table) for table in (Farm, User, ApiToken, Target)):
            raise ConflictError(
                "This installation has farms, users, tokens or notification targets already. "
                "Restore into an empty one, or pass --replace to lose what it holds."
            )
        known = _alerts_that_clients_know(session)
        latest_change = target.scalar(select(AlertChangeCounter.latest)) or 0
        for table in reversed(metadata.sorted_tables):
            if table.name != Worker.__tablename__:
                target.execute(delete(table))
        _copy_tables(source, target)
        session.expunge_all()
        _advance_ids(target)
        _renumber_changes(session, after=latest_change)
        _withdraw_lost_alerts(session, known)
        audit.record_command(session, action="restore backup", subject=file.name)
        return _contents(target, locked=tuple(_locked(session)))


def _locked(session: Session) -> Iterator[str]:
    for source, farm in session.execute(select(SqlSource, Farm.name).join(Farm).order_by(SqlSource.id)):
        if isinstance(source.url, Locked):
            yield f'the source "{source.name}" of farm "{farm}"'
    yield from (f'the notification target "{each.name}"' for each in list_targets(session) if each.is_locked)


def _check_destination(database: Database, file: Path, *, overwrite: bool) -> None:
    if file.is_dir() or not file.parent.is_dir():
        raise InvalidInputError(f"Cannot write {file}. Name a file in a folder that exists.")
    if _is_own_file(database, file):
        raise InvalidInputError(f"{file} is the installation's own database. Name another file.")
    if file.exists() and not (overwrite and file.is_file()):
        raise ConflictError(f"{file} exists already. Name another file, or pass --overwrite.")


def _is_own_file(database: Database, file: Path) -> bool:
    return database.is_sqlite and file.exists() and file.samefile(str(database.url.database))


def _migrated(file: Path, installation: Database) -> Database:
    database = Database(URL.create("sqlite", database=str(file)), keys_of(installation.engine.dialect))
    migrate(database.engine, database.writing_engine)
    return database


@contextmanager
def _opened(file: Path, installation: Database) -> Iterator[Connection]:
    """Never changes the file: a backup from an older version is migrated in a copy."""
    if not file.is_file():
        raise InvalidInputError(f"There is no file {file}.")
    address = f"{file.resolve().as_uri()}?mode=ro"
    engine = create_engine("sqlite://", creator=lambda: sqlite3.connect(address, uri=True))
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        try:
            source = stack.enter_context(engine.connect())
            source.exec_driver_sql("BEGIN")
            revision = stored_revision(source)
            whole = source.exec_driver_sql("PRAGMA quick_check(1)").scalar() == "ok"
        except DatabaseError:
            revision, whole = None, False
        if revision is None or not whole:
            raise InvalidInputError(f"{file} is not a Rotorwatch backup, or is damaged. Nothing was changed.")
        if revision not in known_revisions():
            raise ConflictError(f"{file} was written by a newer Rotorwatch. Upgrade this one to restore it.")
        if revision != known_revisions()[-1]:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "backup"
            shutil.copyfile(file, copy)
            source = stack.enter_context(
                stack.enter_context(closing(_migrated(copy, installation))).engine.connect()
            )
        yield source


def _copy_tables(source: Connection, target: Connection) -> None:
    """Secrets are copied as they are stored, so that it takes no key."""
    for table in TABLES:
        secrets = [column.name for column in table.columns if isinstance(column.type, Secret)]
        columns = [
            type_coerce(each, Text).label(each.name) if each.name in secrets else each
            for each in table.columns
        ]
        with source.execute(select(*columns).execution_options(yield_per=ROWS_AT_ONCE)) as result:
            for rows in result.mappings().partitions():
                copies = [
                    {**row, **{name: Locked.of(row[name]) for name in secrets if row[name]}} for row in rows
                ]
                target.execute(insert(table), copies)


def _keep_writers_out(target: Connection) -> None:
    """Backs off when it meets a writer, since waiting with half of the locks could deadlock with it."""
    names = ", ".join(f'"{table.name}"' for table in TABLES)
    for _ in range(600):
        try:
            with target.begin_nested():
                target.execute(text(f"LOCK TABLE {names} IN EXCLUSIVE MODE NOWAIT"))
            return
        except OperationalError:
            time.sleep(0.1)
    raise ConflictError("Something has been writing for a whole minute. Let it finish, then restore again.")


def _advance_ids(target: Connection) -> None:
    """An id that was given out after the backup must not go to something else: clients and links hold it.

    The lost installation's last ids are unknown. A gap clears those since the backup, and the clock those since
    an earlier restore of it.
    """
    by_clock = (wall_clock() - ID_EPOCH) // timedelta(minutes=1)
    for table in TABLES:
        if (column := table.autoincrement_column) is None:
            continue
        last = target.scalar(select(func.max(column))) or 0
        if is_public := table.dialect_options["sqlite"]["autoincrement"]:
            last = max(last + ID_GAP, by_clock)
        if target.dialect.name == "postgresql":
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            target.execute(select(func.setval(sequence, func.greatest(func.nextval(sequence), last))))
        elif is_public:
            own = {"name": table.name, "last": last}
            raised = text("UPDATE sqlite_sequence SET seq = max(seq, :last) WHERE name = :name")
            if not target.execute(raised, own).rowcount:
                target.execute(text("INSERT INTO sqlite_sequence (name, seq) VALUES (:name, :last)"), own)


def _alerts_that_clients_know(session: Session) -> list[dict[str, Any]]:
    """Each as the record that its deletion would leave."""
    for farm in list_farms(session):
        record_deletion(session, farm, list_turbines(session, farm))
    return [
        dict(row)
        for row in session.execute(select(DeletedAlert.__table__).order_by(DeletedAlert.change)).mappings()
    ]


def _withdraw_lost_alerts(session: Session, known: list[dict[str, Any]]) -> None:
    """Those that the backup lacks come once more in the feed, as withdrawn."""
    kept = {*session.scalars(select(Alert.id)), *session.scalars(select(DeletedAlert.alert_id))}
    farm_ids = {name_key(farm.name): farm.id for farm in list_farms(session)}
    counter, lost = session.get_one(AlertChangeCounter, 1), []
    for record in known:
        if record["alert_id"] not in kept:
            counter.latest += 1
            lost.append(record | {"change": counter.latest, "farm_id": farm_ids.get(record["farm_key"])})
    if lost:
        session.execute(insert(DeletedAlert), lost)


def _renumber_changes(session: Session, *, after: int) -> None:
    """Puts every alert past every cursor ever given out, so that polling clients read all of them again.

    The lost installation's last number is unknown, but it did not make a thousand changes a second.
    """
    last_deletion = session.scalar(select(func.max(DeletedAlert.change))) or 0
    first = max(after, last_deletion, time.time_ns() // 10**6) + 1
    shift = first - (session.scalar(select(func.min(Alert.change))) or 0)
    session.execute(update(Alert).values(change=Alert.change + shift))
    session.merge(AlertChangeCounter(id=1, latest=session.scalar(select(func.max(Alert.change))) or first))


def _count(connection: Connection, table: type) -> int:
    return connection.execute(select(func.count()).select_from(table)).scalar_one()


def _contents(connection: Connection, *, locked: tuple[str, ...] = ()) -> Contents:
    farms, turbines, alerts, users = (_count(connection, table) for table in (Farm, Turbine, Alert, User))
    return Contents(farms, turbines, alerts, users, locked)
