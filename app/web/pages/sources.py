"""The pages of a farm's SQL sources, for admins. A source is previewed before it is started."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response
from pydantic import ValidationError
from starlette.datastructures import FormData

from app.errors import InvalidInputError
from app.fleet.tables import Farm, SqlSource
from app.imports.reverting import REPORT
from app.imports.sql import sources
from app.imports.sql.reading import OPTIONS
from app.imports.sql.sources import SourceOut, SourceSettings
from app.ingest.messages import AdvisedError
from app.ingest.statements import parse_columns
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.formats import local_input, parse_local
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.fleet_forms import CHOICES, Fields
from app.web.pages.form_advice import FIELDS, in_form_terms
from app.web.pages.lookup import Id, find_farm
from app.web.problems import status_of
from app.web.receiving import NOT_IN_DEMO
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/farms/{farm_id}/settings/sources", dependencies=[ADMIN_ONLY])

_OPTIONS = ("turbine", "timezone", "stamps", "kind", "whole_farm", "new_turbines")


@router.get("")
def show_sources(request: Request, farm_id: Id, session: Reading, name: str = "") -> Response:
    """With `name`, that source's preview and form."""
    farm = find_farm(session, farm_id)
    source = sources.get_source(session, farm, name) if name else None
    preview = REPORT.validate_python(source.preview) if source else None
    return _page(
        request, farm, sources.list_sources(session, farm), source, _form_of(source, farm), preview=preview
    )


@router.post("", dependencies=[NOT_IN_DEMO])
def preview_source(request: Request, farm_id: Id, database: CurrentDatabase, fields: Fields) -> Response:
    """Keeps it paused. An empty address leaves the stored one."""
    with database.reading() as session:
        known = sources.list_sources(session, farm := find_farm(session, farm_id))
        source = sources.find_source(session, farm, str(fields.get("name", "")))
    try:
        settings = _settings(fields, farm, source)
        preview = sources.try_source(database, farm.name, settings)
    except InvalidInputError as refusal:
        error = in_form_terms(refusal.advised) if isinstance(refusal, AdvisedError) else str(refusal)
        form = {name: value for name, value in fields.items() if name != "url"}
        return _page(request, farm, known, source, form, error=error, status_code=status_of(refusal))
    with database.writing() as session:
        source = sources.save_source(session, find_farm(session, farm_id), settings, preview, active=False)
    return redirect(address(_path(farm), name=source.name), "Check the preview, then start it.")


@router.post("/change")
def change_source(
    farm_id: Id, session: Writing, name: Annotated[str, Form()], action: Annotated[str, Form()]
) -> Response:
    source = sources.get_source(session, farm := find_farm(session, farm_id), name)
    if action == "remove":
        session.delete(source)
        return redirect(_path(farm), f'Removed source "{source.name}". What it brought stays.')
    sources.set_active(source, action in ("start", "again"), from_the_start=action == "again")
    return redirect(_path(farm), "A worker now reads it." if source.active else "Paused.")


def _page(
    request: Request,
    farm: Farm,
    known: list[SqlSource],
    source: SqlSource | None,
    form: dict[str, Any],
    **more: Any,
) -> Response:
    context = {"preview": None, "error": None, "labels": FIELDS, **CHOICES, **more}
    listed, chosen = [SourceOut.of(each, farm) for each in known], source and SourceOut.of(source, farm)
    return render(
        request, "fleet/settings/sources.html", farm=farm, sources=listed, source=chosen, form=form, **context
    )


def _path(farm: Farm) -> str:
    return f"/farms/{farm.id}/settings/sources"


def _form_of(source: SqlSource | None, farm: Farm) -> dict[str, Any]:
    if source is None:
        return {
            "every_seconds": SourceSettings.every_seconds,
            "lookback_hours": SourceSettings.lookback_hours,
        }
    plain = {
        name: getattr(source, name)
        for name in ("name", "query", "time_column", "every_seconds", "lookback_hours")
    }
    columns = "\n".join(f"{name}={meaning}" for name, meaning in source.options.get("columns", {}).items())
    return (
        source.options
        | plain
        | {"columns": columns, "start": source.start and local_input(source.start, farm.timezone)}
    )


def _settings(fields: FormData, farm: Farm, source: SqlSource | None) -> SourceSettings:
    def text(name: str) -> str:
        return str(fields.get(name, "")).strip()

    columns = parse_columns(filter(str.strip, text("columns").splitlines()))
    try:
        options = OPTIONS.validate_python(
            {name: text(name) for name in _OPTIONS if text(name)} | {"columns": columns}
        )
        every_seconds, lookback_hours = int(text("every_seconds")), int(text("lookback_hours"))
    except (ValidationError, ValueError):
        raise InvalidInputError("Use whole numbers, and choose from the lists.") from None
    url, start = text("url") or (source.url if source else ""), parse_local(text("start"), farm.timezone)
    return SourceSettings(
        text("name"), url, text("query"), text("time_column"), options, every_seconds, lookback_hours, start
    )
