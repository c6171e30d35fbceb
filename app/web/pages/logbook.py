"""A farm's logbook, and its alerts held against it."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, NotEnoughDataError, about_field
from app.fleet import logbook
from app.fleet.farms import farm_now, farm_sensors, get_turbine, list_turbines
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.insights.backtest import run_backtest
from app.times import wall_clock
from app.web.dependencies import Reading, Writing
from app.web.formats import local_input, parse_local
from app.web.forms.staleness import Seen, require_unchanged
from app.web.guards.access import CurrentPrincipal
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import redirect, render

router = APIRouter(prefix="/farms/{farm_id}")

_Text = Annotated[str, Form()]
_Ticked = Annotated[bool, Form()]
_PAGE_LENGTH = 100


@router.get("/logbook")
def show_logbook(
    request: Request,
    session: Reading,
    farm_id: Id,
    edit: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    page: Annotated[int, Query(ge=1, le=100_000)] = 1,
) -> HTMLResponse:
    farm = find_farm(session, farm_id)
    entries = logbook.list_entries(session, farm)
    page = min(page, max(-(-len(entries) // _PAGE_LENGTH), 1))
    edited = logbook.get_entry(session, farm, edit) if edit else None
    return render(
        request,
        "logbook/logbook.html",
        farm=farm,
        entries=entries[(page - 1) * _PAGE_LENGTH : page * _PAGE_LENGTH],
        page=page,
        more=len(entries) > page * _PAGE_LENGTH,
        edited=edited,
        edited_turbine=next((name for entry, name in entries if entry is edited), None),
        shown=edited and _shown(edited),
        turbines=[turbine.name for turbine in list_turbines(session, farm)],
        components=sorted({sensor.component for sensor in farm_sensors(session, farm.id)} - {"", "Ambient"}),
        now=farm_now(session, farm) or wall_clock(),
    )


@router.post("/logbook")
def add_logbook_entry(
    session: Writing,
    principal: CurrentPrincipal,
    farm_id: Id,
    turbine: _Text = "",
    logged_at: _Text = "",
    component: _Text = "",
    remarks: _Text = "",
    repair: _Ticked = False,
) -> RedirectResponse:
    farm = find_farm(session, farm_id)
    owner, moment = _turbine(session, farm, turbine), _moment(logged_at, farm)
    known = logbook.find_entry(session, owner, logged_at=moment, component=component, remarks=remarks)
    logbook.add_entry(
        session,
        owner,
        logged_at=moment,
        component=component,
        remarks=remarks,
        repair=repair,
        author=principal.name,
    )
    notice = "The entry is added." if known is None else "The logbook has this entry already."
    return redirect(f"/farms/{farm_id}/logbook", notice)


@router.post("/logbook/{entry_id}")
def change_logbook_entry(
    session: Writing,
    farm_id: Id,
    entry_id: Id,
    logged_at: _Text = "",
    component: _Text = "",
    remarks: _Text = "",
    repair: _Ticked = False,
    turbine: _Text = "",
    seen: Seen = "",
) -> RedirectResponse:
    entry = logbook.get_entry(session, farm := find_farm(session, farm_id), entry_id)
    _require_as_shown(entry, seen)
    is_as_shown = logged_at == local_input(entry.logged_at, farm.timezone)  # the field shows no seconds
    logbook.edit_entry(
        session,
        entry,
        logged_at=entry.logged_at if is_as_shown else _moment(logged_at, farm),
        component=component,
        remarks=remarks,
        repair=repair,
        turbine=_turbine(session, farm, turbine) if turbine else None,
    )
    return redirect(f"/farms/{farm_id}/logbook", "The entry is saved.")


@router.post("/logbook/{entry_id}/delete")
def delete_logbook_entry(
    request: Request, session: Writing, farm_id: Id, entry_id: Id, seen: Seen = ""
) -> RedirectResponse:
    entry = logbook.get_entry(session, find_farm(session, farm_id), entry_id)
    _require_as_shown(entry, seen)
    request.state.audit_detail = f"{entry.logged_at:%Y-%m-%d %H:%M} {entry.component}: {entry.remarks[:200]}"
    logbook.delete_entry(session, entry)
    return redirect(f"/farms/{farm_id}/logbook", "The entry is deleted.")


@router.get("/backtest")
def show_backtest(request: Request, session: Reading, farm_id: Id) -> HTMLResponse:
    farm = find_farm(session, farm_id)
    try:
        return render(request, "logbook/backtest.html", farm=farm, backtest=run_backtest(session, farm))
    except NotEnoughDataError as error:
        return render(request, "logbook/backtest.html", farm=farm, backtest=None, reason=str(error))


def _shown(entry: LogbookEntry) -> list[object]:
    return [entry.turbine_id, entry.logged_at, entry.component, entry.remarks, entry.repair]


def _require_as_shown(entry: LogbookEntry, seen: str) -> None:
    require_unchanged(seen, _shown(entry), f"The entry now reads “{entry.component}: {entry.remarks[:200]}”.")


def _turbine(session: Session, farm: Farm, name: str) -> Turbine:
    with about_field("turbine"):
        return get_turbine(session, farm, name)


def _moment(text: str, farm: Farm) -> datetime:
    if (moment := parse_local(text, farm.timezone, "logged_at")) is None:
        raise InvalidInputError("Say when it happened.", field="logged_at")
    return moment
