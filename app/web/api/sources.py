"""A farm's SQL sources, for admins. No answer holds a password."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field, SecretStr

from app.fleet.farms import get_farm
from app.imports.report import ImportReport
from app.imports.sql import sources
from app.imports.sql.sources import SourceOut, SourceSettings
from app.ingest.results import ReadOptions
from app.ingest.statements import Meaning, StatedKind
from app.times import as_utc
from app.web.api.imports import DryRun
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.guards.access import ADMIN_ONLY
from app.web.receiving import NOT_IN_DEMO

router = APIRouter(prefix="/farms/{farm}/sources", tags=["sources"], dependencies=[ADMIN_ONLY])

_OPTIONS = {"turbine", "timezone", "stamps", "kind", "columns", "whole_farm", "new_turbines"}


class NewSource(BaseModel):
    """The fields from `turbine` on are those of an import."""

    model_config = ConfigDict(extra="forbid")

    name: str
    url: SecretStr = Field(description="A SQLAlchemy URL.")
    query: str = Field(description="A table's name, or one SELECT.")
    time_column: str
    start: datetime | None = Field(None, description="Leave out older rows.")
    every_seconds: int = SourceSettings.every_seconds
    lookback_hours: int = SourceSettings.lookback_hours
    turbine: str | None = None
    timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    kind: StatedKind | None = None
    columns: dict[str, Meaning] = {}
    whole_farm: bool = False
    new_turbines: bool = False


class SourcePatch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    active: bool = True
    from_the_start: bool = Field(False, description="Read all of it again.")


class TriedSource(BaseModel):
    source: SourceOut | None = Field(description="Null after a dry run.")
    preview: ImportReport = Field(description="Of its newest rows.")


class SourceList(BaseModel):
    items: list[SourceOut]


@router.get("")
def list_sources(farm: str, session: Reading) -> SourceList:
    """The SQL sources that are read into the farm, and how each is doing."""
    found = get_farm(session, farm)
    return SourceList(items=[SourceOut.of(each, found) for each in sources.list_sources(session, found)])


@router.post("", dependencies=[NOT_IN_DEMO])
def add_source(
    request: Request, farm: str, body: NewSource, database: CurrentDatabase, dry_run: DryRun = False
) -> TriedSource:
    """Add a SQL source.

    Previews it, and if that works has the worker read it. Replaces a source of the same name.

    The preview's `warnings` say what it replaces. A corrected `timezone` or `stamps` moves the rows that it has stored.
    """
    with database.reading() as session:
        get_farm(session, farm)
    given = body.model_dump(exclude={"url", "start", *_OPTIONS})
    options, start = (
        ReadOptions(**body.model_dump(include=_OPTIONS)),
        as_utc(body.start) if body.start else None,
    )
    settings = SourceSettings(url=body.url.get_secret_value(), options=options, start=start, **given)
    request.state.audited = not dry_run
    preview = sources.try_source(database, farm, settings)
    if dry_run:
        return TriedSource(source=None, preview=preview)
    with database.writing() as session:
        source = sources.save_source(
            session, found := get_farm(session, farm), settings, preview, active=True
        )
        return TriedSource(source=SourceOut.of(source, found), preview=preview)


@router.patch("/{source}")
def change_source(farm: str, source: str, body: SourcePatch, session: Writing) -> SourceOut:
    """Change a SQL source. Pause it, or have it read now."""
    stored = sources.get_source(session, found := get_farm(session, farm), source)
    sources.set_active(stored, body.active, from_the_start=body.from_the_start)
    return SourceOut.of(stored, found)


@router.delete("/{source}", status_code=204)
def remove_source(farm: str, source: str, session: Writing) -> None:
    """Remove a SQL source. What it brought stays."""
    session.delete(sources.get_source(session, get_farm(session, farm), source))
