"""The signal explorer: any sensors and turbines over time or as a scatter, power curves, and coverage."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy.orm import Session

from app.errors import LimitExceededError, NotEnoughDataError, RotorwatchError
from app.fleet.farms import farm_sensors, get_sensor, list_turbines, turbine_sensors
from app.fleet.status_log.production import sensor_for
from app.fleet.store.coverage import sensor_coverage, turbine_coverage
from app.fleet.store.exploring import DEFAULT_SPAN, Selection, read_clouds, read_series, select_signals
from app.fleet.tables import Farm, Sensor
from app.ledger.peer_curves import PeerCurves
from app.monitoring.views.power_curves import read_power_curves
from app.times import format_time
from app.vocabulary import STEP, Averaging, SensorRole
from app.web.charts import explorer as charts
from app.web.charts.figures import Figure, figure_response, no_figure
from app.web.dependencies import CurrentDatabase, Reading
from app.web.downloads import download_selection
from app.web.formats import parse_span
from app.web.forms.sending import sent_by_script
from app.web.pages.lookup import Id, find_farm
from app.web.problems import status_of
from app.web.rendering import address, render

router = APIRouter(prefix="/farms/{farm_id}/explorer")

VIEWS = {"time": "Over time", "scatter": "Scatter", "power-curve": "Power curve", "coverage": "Coverage"}
SPANS = {"Day": 1, "Week": 7, "Month": 30, "Year": 365}
MAX_PANELS = 12
LINE_POINTS = 40_000  # in one figure, which keeps it under a megabyte
MARKER_POINTS = 8_000  # each is an element of the page


class Choice(BaseModel):
    view: Literal["time", "scatter", "power-curve", "coverage"] = "time"
    turbine: list[str] = []
    sensor: list[str] = []
    x: str = ""  # the scatter's horizontal axis
    y: str = ""  # its vertical axis, by default the first of `sensor`
    start: str = ""
    end: str = ""
    compare_start: str = ""  # a second period for the power curve
    compare_end: str = ""
    density_only: str = ""  # anything, to leave out the neighbours' correction of the wind
    every: Averaging | None = None  # for the download


Chosen = Annotated[Choice, Query()]


@router.get("")
def show_explorer(request: Request, farm_id: Id, choice: Chosen, session: Reading) -> Response:
    farm = find_farm(session, farm_id)
    turbines = [turbine for turbine in list_turbines(session, farm) if turbine.last_stamp]
    if not turbines:
        return render(request, "fleet/explorer.html", farm=farm, selection=None)
    error = None
    try:
        selection, x = _select(session, farm, choice)
    except RotorwatchError as refusal:  # a stale link still gets a page to go on from
        if sent_by_script(request):
            raise
        error, choice = refusal, Choice(view=choice.view)
        selection, x = _select(session, farm, choice)

    def link(part: str = "", **changes: Any) -> str:
        return address(f"/farms/{farm.id}/explorer{part}", **choice.model_dump() | changes)

    first = min(turbine.first_stamp for turbine in turbines if turbine.first_stamp)
    last = max(turbine.last_stamp for turbine in turbines if turbine.last_stamp) + STEP
    ranges = {label: (selection.end - timedelta(days=days), selection.end) for label, days in SPANS.items()}
    return render(
        request,
        "fleet/explorer.html",
        status_code=status_of(error) if error else 200,
        farm=farm,
        error=error,
        choice=choice,
        selection=selection,
        x=x,
        second=_second_period(choice, farm),
        turbines=turbines,
        sensors=list(dict.fromkeys([*selection.sensors, *farm_sensors(session, farm.id)])),
        views=VIEWS,
        link=link,
        spans=[
            (
                label,
                link(start=format_time(start), end=format_time(end)),
                (start, end) == (selection.start, selection.end),
            )
            for label, (start, end) in (ranges | {"All": (first, last)}).items()
        ],
    )


@router.get("/figure")
def explorer_figure(farm_id: Id, choice: Chosen, session: Reading) -> Response:
    farm = find_farm(session, farm_id)
    try:
        return figure_response(_figure(session, choice, *_select(session, farm, choice)))
    except (LimitExceededError, NotEnoughDataError) as refusal:
        return figure_response(no_figure(str(refusal)))


@router.get("/signals.csv")
def download_signals(farm_id: Id, choice: Chosen, session: Reading, database: CurrentDatabase) -> Response:
    """The rows behind the view, or their means."""
    selection, x = _select(session, find_farm(session, farm_id), choice)
    sensors = {
        "time": selection.sensors,
        "scatter": [x, *selection.sensors],
        "power-curve": [
            _default(session, selection, role) for role in (SensorRole.WIND_SPEED, SensorRole.POWER)
        ],
        "coverage": [],
    }
    chosen = replace(selection, sensors=list(dict.fromkeys(sensors[choice.view])))
    return download_selection(database, chosen, choice.every)


def _select(session: Session, farm: Farm, choice: Choice) -> tuple[Selection, Sensor]:
    start, end = parse_span(choice.start, choice.end, farm.timezone)
    _second_period(choice, farm)  # to refuse it with the rest
    sensors = [choice.y] if choice.view == "scatter" and choice.y else choice.sensor
    selection = select_signals(
        session,
        farm,
        turbines=list(filter(None, choice.turbine)),
        sensors=list(filter(None, sensors)),
        start=start,
        end=end,
        span=None if choice.view == "coverage" else DEFAULT_SPAN,
    )
    if not selection.sensors:
        selection = replace(selection, sensors=[_default(session, selection, SensorRole.POWER)])
    if choice.view == "power-curve" and not any(choice.turbine):
        selection = replace(selection, turbines=selection.turbines[:1])
    x = (
        get_sensor(session, farm, choice.x)
        if choice.x
        else _default(session, selection, SensorRole.WIND_SPEED)
    )
    return selection, x


def _second_period(choice: Choice, farm: Farm) -> tuple[datetime | None, datetime | None]:
    return parse_span(choice.compare_start, choice.compare_end, farm.timezone, prefix="compare_")


def _default(session: Session, selection: Selection, role: SensorRole) -> Sensor:
    turbine = next(turbine for turbine in selection.turbines if turbine.slots)
    return sensor_for(session, turbine, role) or turbine_sensors(session, turbine)[0]


def _figure(session: Session, choice: Choice, selection: Selection, x: Sensor) -> Figure:
    turbines, sensors = selection.turbines, selection.sensors
    if choice.view == "coverage":
        read = sensor_coverage if len(turbines) == 1 else turbine_coverage
        return charts.coverage_figure(read(session, replace(selection, sensors=[])), selection.farm.timezone)
    if choice.view == "scatter":
        clouds = read_clouds(
            session, selection, x, sensors[0], max_points=max(MARKER_POINTS // len(turbines), 20)
        )
        return charts.scatter_figure(clouds, x, sensors[0])
    if choice.view == "power-curve":
        if len(turbines) > charts.COLOURS:
            return no_figure(f"Choose at most {charts.COLOURS} turbines to compare their power curves.")
        span = (selection.start, selection.end)
        second, peers = _second_period(choice, selection.farm), PeerCurves(session, selection.farm)
        curves = [
            read_power_curves(
                session,
                each,
                *span,
                max_points=MARKER_POINTS // 2,
                compared=second if any(second) else None,
                density_only=bool(choice.density_only),
                peers=peers,
            )
            for each in turbines
        ]
        return charts.power_curve_figure(curves)
    if len(sensors) > MAX_PANELS:
        return no_figure(f"Choose at most {MAX_PANELS} sensors to draw. The CSV file can hold any number.")
    points = min(LINE_POINTS // (len(turbines) * len(sensors)), 1600)
    series = read_series(session, selection, max_points=max(points, 20), exact=False)
    return charts.series_figure(selection, series)
