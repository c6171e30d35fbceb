"""Setting up a farm's SQL sources, and telling how they fare."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python
from sqlalchemy import URL, select
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.database.secrets import Locked
from app.errors import ConflictError, InvalidInputError, NotFoundError, about_field
from app.fleet.farms import find_farm, lock_farm_name, name_key, valid_name
from app.fleet.tables import Farm, SqlSource
from app.imports.report import ImportReport
from app.imports.sql.connecting import parse_url, shown_url
from app.imports.sql.queries import check_query
from app.imports.sql.reading import OPTIONS, SWEEP_BACK, preview_source
from app.ingest.results import ReadOptions
from app.times import wall_clock

MAX_SOURCES = 100  # of a farm
_LOOPBACK = (None, "localhost", "127.0.0.1", "::1")
_OF_TIME = ("timezone", "stamps")  # the options that say when a row was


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
class Draft:
    """A change to a source that has been previewed, and is not yet in force."""

    settings: SourceSettings
    preview: ImportReport


_DRAFT = TypeAdapter(Draft)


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


def require_free_name(session: Session, farm: Farm, name: str) -> None:
    """Refuse a name that one of the farm's sources has."""
    if (holder := find_source(session, farm, name)) is not None:
        raise ConflictError(
            f'There already is a source "{holder.name}". Choose another name, or open that source to change it.',
            field="name",
        )


def try_source(database: Database, farm: str, settings: SourceSettings) -> ImportReport:
    """Preview it, with a warning of what it would replace. Connects, so it is called outside any transaction."""
    with about_field("url"):
        if _is_same_database(parse_url(settings.url), database.url):
            raise InvalidInputError("That is Rotorwatch's own database. Give that of the SCADA server.")
    with database.reading() as session:
        owner = find_farm(session, farm)
        stored = owner and find_source(session, owner, settings.name)
    tried = SqlSource(**_columns_of(settings), farm_timezone=stored and stored.farm_timezone)
    preview = preview_source(database, tried, farm)
    return (
        replace(preview, warnings=(*_describe_change(stored, tried), *preview.warnings))
        if stored
        else preview
    )


def save_source(
    session: Session, farm: Farm, settings: SourceSettings, preview: ImportReport, *, active: bool
) -> SqlSource:
    """Adds it, or replaces the one of its name. `preview` is what `try_source` gave."""
    lock_farm_name(session, farm.name)
    if (source := find_source(session, farm, settings.name)) is None:
        if len(list_sources(session, farm)) >= MAX_SOURCES:
            raise ConflictError(f"A farm has at most {MAX_SOURCES} sources. Remove one first.")
        source = SqlSource(farm_id=farm.id, revision=0)
    else:
        session.refresh(source, with_for_update=True)
    misread = _misreading(source, SqlSource(**_columns_of(settings)))
    read_before = (source.query, source.time_column, source.options, source.start)
    for name, value in _columns_of(settings).items():
        setattr(source, name, value)
    # While an earlier reading is still being taken out, nothing has been stored by the one after it.
    source.misread = source.misread or misread
    source.preview, source.draft, source.draft_url = to_jsonable_python(preview), {}, None
    session.add(source)
    set_active(
        source,
        active,
        from_the_start=read_before != (source.query, source.time_column, source.options, source.start),
    )
    session.flush()
    return source


def keep_draft(source: SqlSource, settings: SourceSettings, preview: ImportReport) -> None:
    """Keep a previewed change beside a source, which reads on as before."""
    source.draft = _DRAFT.dump_python(Draft(replace(settings, url=""), preview), mode="json")
    source.draft_url = settings.url.strip()


def read_draft(source: SqlSource) -> Draft | None:
    """The change that waits beside a source."""
    if not source.draft:
        return None
    draft = _DRAFT.validate_python(source.draft)
    return replace(draft, settings=replace(draft.settings, url=source.draft_url or source.url))


def end_draft(session: Session, farm: Farm, source: SqlSource, *, apply: bool) -> None:
    """Put the change that waits beside a source in force, or drop it. The source stays running or paused."""
    if (draft := read_draft(source)) is None:
        raise ConflictError(f'No change waits for the source "{source.name}". Preview one first.')
    if apply:
        save_source(session, farm, draft.settings, draft.preview, active=source.active)
    source.draft, source.draft_url = {}, None


def settings_of(source: SqlSource) -> SourceSettings:
    """The settings that are in force."""
    stored = {name: getattr(source, name) for name in SourceSettings.__dataclass_fields__}
    stored["options"] = OPTIONS.validate_python(source.options)
    return SourceSettings(**stored)


def set_active(source: SqlSource, active: bool, *, from_the_start: bool = False) -> None:
    source.active, source.due_at, source.revision = active, wall_clock(), source.revision + 1
    source.error = source.failing_since = None
    if from_the_start:
        source.read_until, source.resume_at, source.digests = None, None, {}


def _columns_of(settings: SourceSettings) -> dict[str, Any]:
    if not 1 <= settings.every_seconds <= 86_400:
        raise InvalidInputError("A source is read every 1 to 86,400 seconds.", field="every_seconds")
    if not 1 <= settings.lookback_hours <= SWEEP_BACK.days * 24:
        raise InvalidInputError(
            f"A source looks back 1 to {SWEEP_BACK.days * 24} hours.", field="lookback_hours"
        )
    with about_field("name"):
        name = valid_name(settings.name, of="source")
    with about_field("query"):
        query = check_query(settings.query)
    return vars(settings) | {
        "name": name,
        "url": settings.url if isinstance(settings.url, Locked) else settings.url.strip(),
        "query": query,
        "time_column": settings.time_column.strip(),
        "options": OPTIONS.dump_python(settings.options, mode="json", exclude_defaults=True),
    }


def _misreading(stored: SqlSource, changed: SqlSource) -> dict[str, Any]:
    """The options by which stored rows got their times, if the change gives them others."""
    before, after = (
        {name: (each.options or {}).get(name) for name in _OF_TIME} for each in (stored, changed)
    )
    return before if stored.farm_timezone is not None and before != after else {}


def _describe_change(stored: SqlSource, changed: SqlSource) -> Iterator[str]:
    if stored.active or stored.farm_timezone:
        yield f'These settings replace those of the source "{stored.name}".'
    if _misreading(stored, changed):
        yield (
            "The rows that it has stored are taken out and read again at their corrected times, as far as the "
            "source still holds them. Earlier imports can then no longer be reverted."
        )
    elif stored.farm_timezone and (stored.query, stored.options) != (changed.query, changed.options):
        yield "The source is read again from its start. What it has stored so far stays."


def _is_same_database(url: URL, own: URL) -> bool:
    if url.get_backend_name() != own.get_backend_name():
        return False
    if url.get_backend_name() == "sqlite":
        return Path(url.database or "").expanduser().resolve() == Path(own.database or "").resolve()
    places = [(each.host in _LOOPBACK or each.host, each.port or 5432, each.database) for each in (url, own)]
    return places[0] == places[1]
