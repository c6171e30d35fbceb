"""Stored signals: over time, against each other, as power curves, their coverage, and as CSV."""

from datetime import date, datetime
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import get_farm, get_turbine
from app.fleet.store.coverage import sensor_coverage, turbine_coverage
from app.fleet.store.exploring import read_clouds, read_mean_series, read_series, select_signals
from app.fleet.store.exporting import export_turbine
from app.grid import index_of
from app.monitoring.views.power_curves import CurveBin, read_power_curves
from app.times import parse_time, require_order
from app.vocabulary import STEPS_PER_DAY, Averaging
from app.web.dependencies import CurrentDatabase, Reading
from app.web.downloads import CSV_RESPONSE, csv_download, download_selection

router = APIRouter(prefix="/farms/{farm}", tags=["signals"])

MAX_POINTS_IN_ALL = 1_000_000
_ROWS_OF = {Averaging.HOUR: 6, Averaging.DAY: STEPS_PER_DAY}


class SeriesOut(BaseModel):
    turbine: str
    sensor: str
    unit: str
    thinned: bool = Field(description="Only the lowest and highest value of each stretch of time are given.")
    times: list[datetime]
    values: list[float | None]


class SignalsOut(BaseModel):
    start: datetime
    end: datetime
    series: list[SeriesOut]


class CloudOut(BaseModel):
    turbine: str
    rows: int = Field(description="Before crowded places were thinned out.")
    times: list[datetime]
    x: list[float]
    y: list[float]


class ScatterOut(BaseModel):
    start: datetime
    end: datetime
    x_unit: str
    y_unit: str
    turbines: list[CloudOut]


class PowerCurveOut(BaseModel):
    start: datetime
    end: datetime
    wind_sensor: str
    power_sensor: str
    power_unit: str
    bins: list[CurveBin] = Field(description="Half a metre per second wide, of the rows of free production.")
    reference_bins: list[CurveBin]
    reference_periods: list[tuple[datetime, datetime]]
    curve_in_use: list[tuple[float, float]] = Field(
        default=[], description="Wind speed and power of the curve by which losses are measured."
    )
    compared_bins: list[CurveBin] = Field(default=[], description="Of the second period.")
    peer_bins: list[CurveBin] = Field(default=[], description="Of the neighbours together.")
    makers_curve: list[tuple[float, float]] = []
    energy_differences: dict[str, float] = Field(
        default={},
        description="The share of annual energy by which `bins` lies above `compared`, `peers`, `maker` and `in_use`.",
    )


class CoverageOut(BaseModel):
    days: list[date] = Field(description="UTC. The first day of each column.")
    days_per_column: int
    shares: dict[str, list[float]] = Field(
        description="By turbine or sensor: the share of rows with a value."
    )


async def _range(
    start: Annotated[str | None, Query(description="ISO 8601; UTC unless it has an offset.")] = None,
    end: Annotated[str | None, Query(description="Exclusive.")] = None,
) -> dict[str, datetime | None]:
    span = {name: parse_time(text) if text else None for name, text in (("start", start), ("end", end))}
    require_order(span["start"], span["end"])
    return span


Range = Annotated[dict[str, datetime | None], Depends(_range)]
Turbines = Annotated[list[str] | None, Query(description="Repeat it for several. Default: all.")]
_Every = Annotated[
    Averaging | None, Query(description="Give means over each hour or day of the farm's zone.")
]
MaxPoints = Annotated[int, Query(ge=10, le=100_000, description="For each series.")]


@router.get("/signals")
def read_signals(
    farm: str,
    session: Reading,
    sensor: Annotated[list[str], Query(description="Repeat it for several.")],
    span: Range,
    turbine: Turbines = None,
    max_points: MaxPoints = 2000,
    every: _Every = None,
) -> SignalsOut:
    """Sensors over time, by default the last 30 days. Thinning keeps every peak. Means are never thinned."""
    selection = select_signals(
        session,
        get_farm(session, farm),
        turbines=turbine or (),
        sensors=sensor,
        start=span["start"],
        end=span["end"],
    )
    rows = [len(selection.steps(each)) for each in selection.turbines]
    points = sum(rows) // _ROWS_OF[every] if every else sum(min(each, max_points) for each in rows)
    _check_points(points * len(sensor))
    found = (
        read_mean_series(session, selection, every)
        if every
        else read_series(session, selection, max_points=max_points)
    )
    series = [
        SeriesOut(
            turbine=each.turbine.name,
            sensor=each.sensor.name,
            unit=each.sensor.unit,
            thinned=each.thinned,
            times=_times(each.steps),
            values=np.where(np.isnan(each.values), None, each.values).tolist(),  # type: ignore[call-overload]
        )
        for each in found
    ]
    return SignalsOut(start=selection.start, end=selection.end, series=series)


@router.get("/signals.csv", response_class=StreamingResponse, responses=CSV_RESPONSE)
def download_signals(
    farm: str,
    session: Reading,
    database: CurrentDatabase,
    span: Range,
    turbine: Turbines = None,
    sensor: Annotated[list[str] | None, Query(description="Repeat it for several. Default: all.")] = None,
    every: _Every = None,
) -> Response:
    """CSV with `turbine`, `timestamp`, then a column per sensor. By default every row of the whole history."""
    selection = select_signals(
        session,
        get_farm(session, farm),
        turbines=turbine or (),
        sensors=sensor or (),
        start=span["start"],
        end=span["end"],
        span=None,
    )
    return download_selection(database, selection, every)


@router.get("/turbines/{turbine}/export", response_class=StreamingResponse, responses=CSV_RESPONSE)
def export_signals(
    farm: str, turbine: str, session: Reading, database: CurrentDatabase, span: Range, every: _Every = None
) -> Response:
    """A turbine's signals as CSV, as `rotorwatch export` gives them."""
    found = get_turbine(session, get_farm(session, farm), turbine)
    return csv_download(
        database,
        found.name,
        lambda own: export_turbine(own, found, start=span["start"], end=span["end"], every=every),
    )


@router.get("/scatter")
def read_scatter(
    farm: str,
    session: Reading,
    x: str,
    y: str,
    span: Range,
    turbine: Turbines = None,
    max_points: MaxPoints = 2000,
) -> ScatterOut:
    """One sensor against another, by default over the last 30 days. Thinning keeps outliers."""
    selection = select_signals(
        session,
        get_farm(session, farm),
        turbines=turbine or (),
        sensors=[x, y],
        start=span["start"],
        end=span["end"],
    )
    _check_points(sum(min(len(selection.steps(each)), max_points) for each in selection.turbines))
    across, up = selection.sensors[0], selection.sensors[-1]
    clouds = [
        CloudOut(
            turbine=each.turbine.name,
            rows=each.rows,
            times=_times(each.steps),
            x=each.x.tolist(),
            y=each.y.tolist(),
        )
        for each in read_clouds(session, selection, across, up, max_points=max_points)
    ]
    return ScatterOut(
        start=selection.start, end=selection.end, x_unit=across.unit, y_unit=up.unit, turbines=clouds
    )


@router.get("/turbines/{turbine}/power-curve")
def read_power_curve(
    farm: str,
    turbine: str,
    session: Reading,
    span: Range,
    compare_start: str | None = None,
    compare_end: str | None = None,
    density_only: bool = False,
) -> PowerCurveOut:
    """A turbine's power curve.

    By default that of the last 30 days. `compare_start` and `compare_end` give a second period.

    Wind speed is corrected for air density and, unless `density_only`, for the season as the neighbours show it.
    """
    since, until = (parse_time(text) if text else None for text in (compare_start, compare_end))
    require_order(since, until)
    selection = select_signals(
        session, get_farm(session, farm), turbines=[turbine], start=span["start"], end=span["end"]
    )
    curves = read_power_curves(
        session,
        selection.turbines[0],
        selection.start,
        selection.end,
        max_points=10,
        compared=(since, until) if since or until else None,
        density_only=density_only,
    )
    return PowerCurveOut(
        start=selection.start,
        end=selection.end,
        wind_sensor=curves.wind.name,
        power_sensor=curves.power.name,
        power_unit=curves.power.unit,
        bins=curves.chosen,
        reference_bins=curves.reference,
        reference_periods=curves.reference_periods,
        curve_in_use=curves.in_use,
        compared_bins=curves.compared,
        peer_bins=curves.peers,
        makers_curve=curves.maker,
        energy_differences=curves.differences,
    )


@router.get("/coverage")
def read_coverage(
    farm: str,
    session: Reading,
    span: Range,
    turbine: Turbines = None,
    by: Literal["turbine", "sensor"] = "turbine",
) -> CoverageOut:
    """The share of rows that have values.

    By default over the whole history. Coverage by sensor is that of one turbine.
    """
    selection = select_signals(
        session,
        get_farm(session, farm),
        turbines=turbine or (),
        start=span["start"],
        end=span["end"],
        span=None,
    )
    if by == "sensor" and len(selection.turbines) > 1:
        raise InvalidInputError("Coverage by sensor is that of one turbine. Name it with `turbine`.")
    coverage = (sensor_coverage if by == "sensor" else turbine_coverage)(session, selection)
    shares = dict(zip(coverage.names, coverage.shares.round(4).tolist(), strict=True))
    return CoverageOut(days=coverage.days, days_per_column=coverage.days_per_column, shares=shares)


def _times(steps: np.ndarray) -> list[datetime]:
    return list(index_of(steps).to_pydatetime())


def _check_points(points: int) -> None:
    if points > MAX_POINTS_IN_ALL:
        raise LimitExceededError(
            f"That is more than {MAX_POINTS_IN_ALL:,} points. Lower max_points, or download signals.csv."
        )
