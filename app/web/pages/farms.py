"""The overview of all farms, and a farm's map, attention list and history."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BeforeValidator
from sqlalchemy.orm import Session

from app.fleet.farms import farm_now, list_farms, list_turbines, turbines_by_farm
from app.fleet.tables import Farm
from app.ledger.glance import fleet_glances, glance_at
from app.ledger.months import ledger_version
from app.monitoring.views.health import farm_health, fleet_health, last_day_before, pulse, severity_at
from app.monitoring.views.health_history import first_scored_day, health_history
from app.times import local_day
from app.web.charts.figures import figure_response, no_figure
from app.web.charts.health_history import health_history_figure
from app.web.charts.topology import site_plan
from app.web.dependencies import Reading
from app.web.pages.lookup import Id, find_farm
from app.web.rendering import render

router = APIRouter()

FEWEST_DAYS = 14

Day = Annotated[date | None, BeforeValidator(lambda text: text or None), Query()]
Days = Annotated[int, Query(ge=1, le=366)]


@router.get("/")
def show_home(request: Request, session: Reading) -> HTMLResponse:
    farms = list_farms(session)
    return _farm_page(request, session, farms[0]) if len(farms) == 1 else show_farms(request, session)


@router.get("/farms")
def show_farms(request: Request, session: Reading) -> HTMLResponse:
    fleet = turbines_by_farm(session)
    healths, glances = fleet_health(session, fleet), fleet_glances(session, fleet)
    healths.sort(key=lambda health: [-count for count in health.counts.values()][:3])
    return render(
        request, "farms/all.html", healths=healths, glances=glances, beat=_beat(session), shown_path="/farms"
    )


@router.get("/pulse")
def read_pulse(session: Reading, production: bool = False) -> PlainTextResponse:
    return PlainTextResponse(_beat(session) if production else pulse(session))


@router.get("/stalls")
def show_stalls(request: Request) -> HTMLResponse:
    return render(request, "layout/stalls.html")


@router.get("/farms/{farm_id}")
def show_farm(
    request: Request, session: Reading, farm_id: Id, day: Day = None, days: Days = 90
) -> HTMLResponse:
    return _farm_page(request, session, find_farm(session, farm_id), day, days)


@router.get("/farms/{farm_id}/charts/history")
def draw_history(session: Reading, farm_id: Id, day: Day = None, days: Days = 90) -> Response:
    farm = find_farm(session, farm_id)
    if (span := _days_with_data(session, farm)) is None:
        return figure_response(no_figure("There are no signals yet."))
    earliest, latest = span
    marked = max(day, earliest) if day is not None and day < latest else None
    # The reference period would only be a blank, so it is left out unless a day of it is being replayed.
    if (scored_from := first_scored_day(session, farm)) and (marked or latest) >= scored_from:
        earliest = max(earliest, min(scored_from, latest - timedelta(days=FEWEST_DAYS - 1)))
    # Whole pages back from the latest day, so that the picture holds still while the marker moves.
    last = latest - timedelta(days=(latest - (marked or latest)).days // days * days)
    first = max(earliest, last - timedelta(days=days - 1))
    last = min(latest, first + timedelta(days=days - 1))
    return figure_response(
        health_history_figure(
            health_history(session, farm, first=first, last=last, zone=farm.timezone, shares=False), marked
        )
    )


def _beat(session: Session) -> str:
    return f"{pulse(session)}-{ledger_version(session)}"


def _farm_page(
    request: Request, session: Session, farm: Farm, day: date | None = None, days: int = 90
) -> HTMLResponse:
    span = _days_with_data(session, farm)
    health = farm_health(session, farm, day=max(day, span[0]) if day and span else None, zone=farm.timezone)
    return render(
        request,
        "farms/overview.html",
        farm=farm,
        health=health,
        glance=glance_at(session, farm, health.at),
        plan=site_plan([entry.turbine for entry in health.turbines]),
        severity_at=severity_at,
        span=span,
        days=days,
        beat=_beat(session),
        shown_path=f"/farms/{farm.id}",
    )


def _days_with_data(session: Session, farm: Farm) -> tuple[date, date] | None:
    starts = [turbine.first_stamp for turbine in list_turbines(session, farm) if turbine.first_stamp]
    now = farm_now(session, farm)
    return (
        None if now is None else (local_day(min(starts), farm.timezone), last_day_before(now, farm.timezone))
    )
