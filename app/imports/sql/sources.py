"""Setting up a farm's SQL sources, and telling how they fare."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic_core import to_jsonable_python
from sqlalchemy import URL, select
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.errors import ConflictError, InvalidInputError, NotFoundError
from app.fleet.farms import lock_farm_name, name_key, valid_name
from app.fleet.tables import Farm, SqlSource
from app.imports.report import ImportReport
from app.imports.sql.connecting import check_query, parse_url, shown_url
from app.imports.sql.reading import OPTIONS, SWEEP_BACK, preview_source
from app.ingest.results import ReadOptions
from app.times import wall_clock

MAX_SOURCES = 100  # of a farm
_LOOPBACK = (None, "localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class SourceSettings:
    name: str
    url: str = field(repr=False)
    query: str  # a table's name, or a SELECT
    time_column: str
    options: ReadOptions = field(default_factory=ReadOptions)
    every_seconds: int = 60
    lookback_hours: int = 6
    start: datetime | None = None


@dataclass(frozen=True)
class SourceOut:
    """Without its password."""

    id: int
    farm: str
    name: str
    url: str
    query: str
    time_column: str
    every_seconds: int
    lookback_hours: int
    start: datetime | None
    active: bool
    read_until: datetime | None  # the newest hour read, by the source's own clock
    state: Literal["paused", "failing", "catching_up", "reading"]
    succeeded_at: datetime | None
    failing_since: datetime | None
    error: str | None
    note: str

    @classmethod
    def of(cls, source: SqlSource, farm: Farm) -> "SourceOut":
        working = "reading" if source.resume_at is None and source.succeeded_at else "catching_up"
        own: dict[str, Any] = {
            "farm": farm.name,
            "url": shown_url(source.url),
            "state": "paused" if not source.active else "failing" if source.error else working,
        }
        return cls(
            **{name: own[name] if name in own else getattr(source, name) for name in cls.__dataclass_fields__}
        )


def failing_sources(session: Session) -> list[tuple[Farm, SourceOut]]:
    """Those of every farm that are active and whose last read failed, the longest failing first."""
    failing = select(SqlSource, Farm).join(Farm).where(SqlSource.active, SqlSource.error.is_not(None))
    return [
        (farm, SourceOut.of(source, farm))
        for source, farm in session.execute(failing.order_by(SqlSource.failing_since))
    ]


def due_sources(session: Session) -> list[int]:
    return list(
        session.scalars(select(SqlSource.id).where(SqlSource.active, SqlSource.due_at <= wall_clock()))
    )


def list_sources(session: Session, farm: Farm) -> list[SqlSource]:
    return list(session.scalars(select(SqlSource).filter_by(farm_id=farm.id).order_by(SqlSource.name)))


def find_source(session: Session, farm: Farm, name: str) -> SqlSource | None:
    return next((each for each in list_sources(session, farm) if name_key(each.name) == name_key(name)), None)


def get_source(session: Session, farm: Farm, name: str) -> SqlSource:
    if (source := find_source(session, farm, name)) is None:
        known = ", ".join(each.name for each in list_sources(session, farm)) or "none"
        raise NotFoundError(f'Farm "{farm.name}" has no source "{name}". Its sources: {known}.')
    return source


def try_source(database: Database, farm: str, settings: SourceSettings) -> ImportReport:
    """Connects, so it is called outside any transaction of ours."""
    if _is_same_database(parse_url(settings.url), database.url):
        raise InvalidInputError("That is Rotorwatch's own database. Give that of the SCADA server.")
    return preview_source(database, _filled(SqlSource(), settings), farm)


def save_source(
    session: Session, farm: Farm, settings: SourceSettings, preview: ImportReport, *, active: bool
) -> SqlSource:
    """Adds it, or replaces the one of its name. `preview` is what `try_source` gave."""
    lock_farm_name(session, farm.name)
    if (source := find_source(session, farm, settings.name)) is None:
        if len(list_sources(session, farm)) >= MAX_SOURCES:
            raise ConflictError(f"A farm has at most {MAX_SOURCES} sources. Remove one first.")
        source = SqlSource(farm_id=farm.id, revision=0)
    read_before = (source.query, source.time_column, source.options, source.start)
    _filled(source, settings).preview = to_jsonable_python(preview)
    session.add(source)
    set_active(
        source,
        active,
        from_the_start=read_before != (source.query, source.time_column, source.options, source.start),
    )
    session.flush()
    return source


def set_active(source: SqlSource, active: bool, *, from_the_start: bool = False) -> None:
    source.active, source.due_at, source.revision = active, wall_clock(), source.revision + 1
    source.error = source.failing_since = None
    if from_the_start:
        source.read_until, source.resume_at, source.digests = None, None, {}


def _filled(source: SqlSource, settings: SourceSettings) -> SqlSource:
    if not 1 <= settings.every_seconds <= 86_400:
        raise InvalidInputError("A source is read every 1 to 86,400 seconds.")
    if not 1 <= settings.lookback_hours <= SWEEP_BACK.days * 24:
        raise InvalidInputError(f"A source looks back 1 to {SWEEP_BACK.days * 24} hours.")
    source.name, source.url = valid_name(settings.name, of="source"), settings.url.strip()
    source.query, source.time_column = check_query(settings.query), settings.time_column.strip()
    source.options = OPTIONS.dump_python(settings.options, mode="json", exclude_defaults=True)
    source.every_seconds, source.lookback_hours, source.start = (
        settings.every_seconds,
        settings.lookback_hours,
        settings.start,
    )
    return source


def _is_same_database(url: URL, own: URL) -> bool:
    if url.get_backend_name() != own.get_backend_name():
        return False
    if url.get_backend_name() == "sqlite":
        return Path(url.database or "").expanduser().resolve() == Path(own.database or "").resolve()
    places = [(each.host in _LOOPBACK or each.host, each.port or 5432, each.database) for each in (url, own)]
    return places[0] == places[1]
