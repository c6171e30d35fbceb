"""A turbine's timeline, and the explanation of any window of it."""

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.queries import AlertFilter, list_alerts
from app.alerts.tables import ScoringMark
from app.errors import InvalidInputError, NotEnoughDataError
from app.fleet.farms import farm_sensors, turbine_sensors
from app.fleet.status_log.modes import read_modes
from app.fleet.status_log.notable_events import logbook_entries, notable_events
from app.fleet.tables import Farm, StatusEvent, Turbine
from app.grid import index_of, step_at, step_of, time_of
from app.monitoring.renewal.changes import list_changes
from app.monitoring.training.models import active_version
from app.monitoring.training.new_normal import retraining_offer
from app.monitoring.views.explanations import explain_window
from app.monitoring.views.health import farm_health, pulse
from app.monitoring.views.timeline import read_heat, read_scores
from app.vocabulary import STEP, UNKNOWN_MODE
from app.web.charts import timeline
from app.web.charts.alert_context import bias_figure, measured_figure
from app.web.charts.figures import Figure, figure_response, no_figure
from app.web.charts.heat import NO_COMPONENT, heat_lane, strongest_sensors
from app.web.charts.lanes import stacked
from app.web.dependencies import Reading
from app.web.formats import local_time, parse_local, parse_span
from app.web.pages.lookup import Id, find_turbine
from app.web.rendering import render

router = APIRouter(prefix="/turbines/{turbine_id}")

USUAL_SPAN = timedelta(days=90)
SHORTEST_SPAN = timedelta(hours=1)
BEFORE, AFTER = timedelta(days=14), timedelta(days=7)  # shown around a time of interest
HEAT_ROWS = 48
HEAT_CELLS = 110_000  # at 4 bytes each, in base 64, well under 1 MB
MAX_ALERTS_DRAWN = 300


class View(BaseModel):
    """Times are in the farm's zone unless they carry an offset."""

    start: str = ""
    end: str = ""
    around: str = ""
    layer: Literal["residual", "bias"] = "residual"
    component: str = ""
    explain_start: str = ""
    explain_end: str = ""


Viewed = Annotated[View, Query()]


@router.get("")
def show_turbine(request: Request, session: Reading, turbine_id: Id, view: Viewed) -> HTMLResponse:
    farm, turbine = find_turbine(session, turbine_id)
    health = farm_health(session, farm, turbines=[turbine], zone=farm.timezone)
    version = active_version(session, turbine)
    components = _components(session, turbine)
    return render(
        request,
        "turbines/timeline.html",
        farm=farm,
        turbine=turbine,
        entry=health.turbines[0],
        version=version,
        offer=retraining_offer(session, turbine),
        learning=[each for each in list_changes(session, turbine) if each.learning],
        view=view,
        window=_window(session, farm, turbine, view),
        marked=_marked(farm, view),
        components=sorted(
            {components.get(name, NO_COMPONENT) for name in version.sensors} if version else ()
        ),
        beat=pulse(session),
    )


@router.get("/charts/timeline")
def draw_timeline(session: Reading, turbine_id: Id, view: Viewed) -> Response:
    farm, turbine = find_turbine(session, turbine_id)
    if (window := _window(session, farm, turbine, view)) is None:
        return figure_response(no_figure("This turbine has no signals yet."))
    figure = _timeline_figure(session, farm, turbine, view, *window)
    texts = [
        local_time(moment, farm.timezone) for moment in (*window, *(_marked(farm, view) or (None, None)))
    ]
    return figure_response(
        figure
        | {
            "window": {"start": texts[0], "end": texts[1]},
            "explained": {"explain_start": texts[2], "explain_end": texts[3]},
            "limits": _limits(session, turbine),
        }
    )


@router.get("/explanation")
def show_explanation(
    request: Request, session: Reading, turbine_id: Id, start: str, end: str, brief: bool = False
) -> HTMLResponse:
    """`brief` gives the part that the timeline shows beside its chart."""
    farm, turbine = find_turbine(session, turbine_id)
    if (window := _marked(farm, View(explain_start=start, explain_end=end))) is None:
        raise InvalidInputError("Give both the start and the end of the window to explain.")
    context: dict[str, Any] = {"farm": farm, "turbine": turbine, "window": window, "explanation": None}
    try:
        context["explanation"] = explanation = explain_window(session, turbine, *window)
    except NotEnoughDataError as error:
        context["reason"] = str(error)
    if context["explanation"] and not brief:
        units = {cause.sensor: cause.unit for cause in explanation.causes[:3]}
        span = explanation.start, explanation.end
        context["bias"] = bias_figure(explanation, _components(session, turbine), farm.timezone)
        context["measured"] = measured_figure(
            explanation.measured,
            explanation.expected,
            units,
            farm.timezone,
            span,
            limits={each.name: each.limits for each in farm_sensors(session, farm.id)},
        )
    template = "turbines/brief_explanation.html" if brief else "turbines/explanation.html"
    return render(request, template, shown_path=f"/turbines/{turbine.id}", **context)


def _timeline_figure(
    session: Session, farm: Farm, turbine: Turbine, view: View, start: datetime, end: datetime
) -> Figure:
    zone, first, stop = farm.timezone, step_at(start), step_at(end)
    scores = read_scores(session, turbine, start, end).reindex(index_of(np.arange(first, stop)))
    modes = scores["mode"].fillna(UNKNOWN_MODE)
    modes = modes.where(modes != UNKNOWN_MODE, read_modes(session, turbine, first, stop))
    found = list_alerts(
        session, AlertFilter(turbine_id=turbine.id, start=start, end=end), limit=MAX_ALERTS_DRAWN
    )
    alerts = [item.alert for item in found]
    lanes = [
        timeline.alert_lane(alerts, zone, start, end),
        timeline.mode_lane(modes, zone, end, alerts=alerts),
        timeline.event_lane(notable_events(session, turbine, start, end), zone, start, end),
        timeline.logbook_lane(logbook_entries(session, turbine, start, end), zone),
    ]
    note = (
        "Nothing was assessed in this range: it is not scored, the turbine had no model of its own, "
        "or it did not produce normally."
    )
    if scores["score"].notna().any():
        components = _components(session, turbine)
        heat, note = _heat(session, turbine, view, components, start, end)
        lanes.insert(0, timeline.score_lane(scores, zone, _marked(farm, view)))
        lanes += [] if heat.empty else [heat_lane(heat, components, zone, end)]
    return stacked(lanes, zone, start, end, axis_on_top=len(lanes) > 5) | {"note": note}


def _heat(
    session: Session, turbine: Turbine, view: View, components: dict[str, str], start: datetime, end: datetime
) -> tuple[pd.DataFrame, str]:
    chosen = [name for name, component in components.items() if component == view.component]
    columns = int(np.clip(HEAT_CELLS // max(len(chosen), 1), 24, 400))
    heat = read_heat(session, turbine, start, end, layer=view.layer, max_columns=columns)
    if view.component:
        return heat.filter(chosen), ""
    if heat.shape[1] <= HEAT_ROWS:
        return heat, ""
    note = f"The {HEAT_ROWS} of {heat.shape[1]} sensors that deviate most. Choose a component to see all of its own."
    return heat[strongest_sensors(heat, HEAT_ROWS)], note


def _components(session: Session, turbine: Turbine) -> dict[str, str]:
    return {sensor.name: sensor.component or NO_COMPONENT for sensor in turbine_sensors(session, turbine)}


def _marked(farm: Farm, view: View) -> tuple[datetime, datetime] | None:
    start, end = parse_span(view.explain_start, view.explain_end, farm.timezone, prefix="explain_")
    return (start, end) if start and end else None


def _limits(session: Session, turbine: Turbine) -> tuple[datetime, datetime] | None:
    """The start and the end of the turbine's history: of its signals and its status log together."""
    logged = (
        session.scalar(select(extreme(StatusEvent.starts_at)).filter_by(turbine_id=turbine.id))
        for extreme in (func.min, func.max)
    )
    stamps = [stamp for stamp in (turbine.first_stamp, turbine.last_stamp, *logged) if stamp]
    return (time_of(step_of(min(stamps))), time_of(step_of(max(stamps))) + STEP) if stamps else None


def _window(session: Session, farm: Farm, turbine: Turbine, view: View) -> tuple[datetime, datetime] | None:
    """The range asked for, cut to the turbine's history. One that lies outside it is moved in.

    By default its latest scored months, or the time around an explained window that lies before them.
    """
    if (limits := _limits(session, turbine)) is None:
        return None
    earliest, latest = limits
    start, end = parse_span(view.start, view.end, farm.timezone)
    around = parse_local(view.around, farm.timezone, "around")
    if start and end and start < latest and end > earliest:
        start, end = max(start, earliest), min(end, latest)
    if around and not (start or end):
        start, end = around - BEFORE, around + AFTER
    if start is None:
        end = min(end or (turbine.last_stamp + STEP if turbine.last_stamp else latest), latest)
        mark = session.get(ScoringMark, turbine.id)
        start = max(end - USUAL_SPAN, mark.scored_from if mark and mark.scored_from < end else earliest)
        if not view.end and (marked := _marked(farm, view)) and marked[1] <= start:
            start, end = marked[0] - BEFORE, marked[1] + AFTER
    span = max((end or latest) - start, SHORTEST_SPAN)
    start = max(min(start, latest - span), earliest)
    return start, min(start + span, latest)
