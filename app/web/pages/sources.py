"""The pages of a farm's SQL sources, for admins. A source is previewed before it is started."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response
from sqlalchemy.orm import Session
from starlette.datastructures import FormData

from app.errors import about_field
from app.fleet.farms import lock_farm_name
from app.fleet.tables import Farm, SqlSource
from app.imports.reverting import REPORT
from app.imports.sql import sources
from app.imports.sql.connecting import require_unlocked, shown_url
from app.imports.sql.sources import SourceOut, SourceSettings
from app.ingest.statements import parse_columns
from app.jobs.heartbeat import living_workers
from app.web.dependencies import CurrentDatabase, Reading, Writing
from app.web.formats import local_input, parse_local
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import ADMIN_ONLY
from app.web.pages.fleet_forms import CHOICES, Fields, parsed, read_options
from app.web.pages.form_advice import FIELDS, advice_in_form_terms
from app.web.pages.lookup import Id, find_farm
from app.web.receiving import NOT_IN_DEMO
from app.web.rendering import address, redirect, render

router = APIRouter(prefix="/farms/{farm_id}/settings/sources", dependencies=[ADMIN_ONLY])

_OPTIONS = ("turbine", "timezone", "stamps", "kind", "whole_farm", "new_turbines")
_CHANGED = "Someone has changed the source, or previewed a change to it."


@router.get("")
def show_sources(request: Request, farm_id: Id, session: Reading, name: str = "") -> Response:
    """With `name`, that source's preview and form, or those of the change that waits beside it."""
    farm = find_farm(session, farm_id)
    source = sources.get_source(session, farm, name) if name else None
    draft = source and sources.read_draft(source)
    return render(
        request,
        "fleet/settings/sources.html",
        farm=farm,
        sources=[SourceOut.of(each, farm) for each in sources.list_sources(session, farm)],
        source=source and SourceOut.of(source, farm),
        is_draft=draft is not None,
        form=_form_of(_shown_settings(source) if source else None, farm),
        shown=source and _shown(source),
        zone=(source and source.farm_timezone) or farm.timezone,
        preview=draft.preview if draft else source and REPORT.validate_python(source.preview),
        labels=FIELDS,
        **CHOICES,
    )


@router.post("", dependencies=[NOT_IN_DEMO])
def preview_source(request: Request, farm_id: Id, database: CurrentDatabase, fields: Fields) -> Response:
    """A new source is kept paused. One that is being changed reads on as before, until the change is applied."""
    with database.reading() as session:
        source = _edited_source(session, farm := find_farm(session, farm_id), fields)
        settings = _settings(fields, farm, _shown_settings(source) if source else None)
    with advice_in_form_terms():
        preview = sources.try_source(database, farm.name, settings)
    with database.writing() as session:
        lock_farm_name(session, farm.name)
        source = _edited_source(session, farm := find_farm(session, farm_id), fields)
        if source is None or not (source.active or source.farm_timezone):
            source = sources.save_source(session, farm, settings, preview, active=False)
            notice = "Check the preview, then start it."
        else:
            sources.keep_draft(source, settings, preview)
            notice = "Check the preview, then apply the change. Until then the source stays as it is."
    return redirect(address(_path(farm), name=source.name), notice)


@router.post("/change")
def change_source(
    farm_id: Id,
    session: Writing,
    name: Annotated[str, Form()],
    action: Annotated[Literal["start", "pause", "again", "remove", "apply", "discard"], Form()],
    seen: Seen = "",
) -> Response:
    source = sources.get_source(session, farm := find_farm(session, farm_id), name)
    require_unchanged(seen, _shown(source), _CHANGED)
    if action == "remove":
        session.delete(source)
        return redirect(_path(farm), f'Removed source "{source.name}". What it brought stays.')
    if action in ("apply", "discard"):
        sources.end_draft(session, farm, source, apply=action == "apply")
        notice = "The change is applied." if action == "apply" else "The change is discarded."
        return redirect(address(_path(farm), name=source.name), notice)
    sources.set_active(source, action != "pause", from_the_start=action == "again")
    started = "A worker now reads it." if living_workers(session) else "It will be read once a worker runs."
    return redirect(_path(farm), started if source.active else "Paused.")


def _edited_source(session: Session, farm: Farm, fields: FormData) -> SqlSource | None:
    """None for the form that adds one. Only the form that changes a source says what it showed."""
    name, seen = str(fields.get("name", "")), str(fields.get("seen", ""))
    if not seen:
        sources.require_free_name(session, farm, name)
        return None
    with about_field("name"):
        source = sources.get_source(session, farm, name)
    require_unchanged(seen, _shown(source), _CHANGED)
    return source


def _shown_settings(source: SqlSource) -> SourceSettings:
    return draft.settings if (draft := sources.read_draft(source)) else sources.settings_of(source)


def _shown(source: SqlSource) -> list[object]:
    """Without the password, which could be guessed from a fingerprint."""
    both = sources.settings_of(source), _shown_settings(source)
    return [replace(each, url=shown_url(each.url)) for each in both]


def _path(farm: Farm) -> str:
    return f"/farms/{farm.id}/settings/sources"


def _form_of(settings: SourceSettings | None, farm: Farm) -> dict[str, Any]:
    settings = settings or SourceSettings("", "", "", "")
    return vars(settings) | {
        **{name: getattr(settings.options, name) for name in _OPTIONS},
        "url": "",
        "columns": "\n".join(f"{name}={meaning}" for name, meaning in settings.options.columns.items()),
        "start": settings.start and local_input(settings.start, farm.timezone),
    }


def _settings(fields: FormData, farm: Farm, earlier: SourceSettings | None) -> SourceSettings:
    """An empty address leaves the earlier one."""

    def text(name: str) -> str:
        return str(fields.get(name, "")).strip()

    with about_field("columns"):
        columns = parse_columns(filter(str.strip, text("columns").splitlines()))
    if earlier and not text("url"):
        require_unlocked(earlier.url)
    given = {name: text(name) for name in ("name", "query", "time_column", "every_seconds", "lookback_hours")}
    return parsed(
        SourceSettings,
        {
            **given,
            "url": text("url") or (earlier.url if earlier else ""),
            "options": read_options(
                {name: text(name) for name in _OPTIONS if text(name)} | {"columns": columns}
            ),
            "start": parse_local(text("start"), farm.timezone, "start"),
        },
    )
