"""What a turbine's timeline shows: scores, heatmaps, status events, the logbook, and explanations."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select

from app.errors import LimitExceededError
from app.fleet.farms import get_farm, get_turbine, turbine_sensors
from app.fleet.status_log.notable_events import logbook_entries
from app.fleet.tables import StatusEvent, Turbine
from app.monitoring.views.explanations import ExplanationOut, explain_window
from app.monitoring.views.timeline import read_heat, read_scores
from app.times import parse_time, require_order, wall_clock
from app.vocabulary import STEP, Assessment, OperatingMode, Solver
from app.web.dependencies import Reading

router = APIRouter(prefix="/farms/{farm}/turbines/{turbine}", tags=["monitoring"])

USUAL_SPAN = timedelta(days=30)
MAX_SCORE_SPAN = timedelta(days=400)
MAX_EVENTS = 50_000
TIME = "ISO 8601; UTC unless it has an offset."


def _turbine(farm: str, turbine: str, session: Reading) -> Turbine:
    return get_turbine(session, get_farm(session, farm), turbine)


NamedTurbine = Annotated[Turbine, Depends(_turbine, scope="function")]


def _range(
    found: NamedTurbine,
    start: Annotated[str | None, Query(description=f"{TIME} Default: 30 days before the end.")] = None,
    end: Annotated[str | None, Query(description="Exclusive. Default: after the turbine's last row.")] = None,
) -> tuple[datetime, datetime]:
    first, stop = (None if text is None else parse_time(text) for text in (start, end))
    require_order(first, stop)
    stop = stop or (found.last_stamp or wall_clock()) + STEP
    return min(first or stop - USUAL_SPAN, stop), stop


Range = Annotated[tuple[datetime, datetime], Depends(_range, scope="function")]


class ScoresOut(BaseModel):
    """Lists of equal length, with an entry for every ten minutes of the scored days."""

    timestamps: list[datetime]
    score: list[float | None] = Field(description="Null where the row was not assessed.")
    threshold: list[float | None]
    assessment: list[str] = Field(description=", ".join(verdict.name.lower() for verdict in Assessment))
    mode: list[OperatingMode | None]


class HeatmapOut(BaseModel):
    timestamps: list[datetime] = Field(description="Where each column begins.")
    sensors: list[str]
    components: list[str]
    values: list[list[float | None]] = Field(
        description="A row per sensor, in units of its normal scatter. A column keeps the value furthest from zero."
    )


class WindowSeries(BaseModel):
    """In the sensor's unit. `expected` and `bias` are null where a row was not assessed."""

    sensor: str
    measured: list[float | None]
    expected: list[float | None]
    bias: list[float | None]


class ExplanationDetail(ExplanationOut):
    timestamps: list[datetime]
    series: list[WindowSeries]


class StatusEventOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    starts_at: datetime
    ends_at: datetime | None
    code: str
    message: str


class StatusEventList(BaseModel):
    items: list[StatusEventOut]


class LogbookEntryOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    logged_at: datetime
    component: str
    remarks: str


class Logbook(BaseModel):
    items: list[LogbookEntryOut]


@router.get("/scores")
def read_turbine_scores(session: Reading, found: NamedTurbine, span: Range) -> ScoresOut:
    """A turbine's anomaly score over time."""
    scores = read_scores(session, found, *span)
    if len(scores) * STEP > MAX_SCORE_SPAN:
        raise LimitExceededError(f"Ask for at most {MAX_SCORE_SPAN.days} days of scores at a time.")
    verdicts, modes = [verdict.name.lower() for verdict in Assessment], [None, *OperatingMode]
    return ScoresOut(
        timestamps=list(scores.index.to_pydatetime()),
        score=scores["score"].round(3).tolist(),
        threshold=scores["threshold"].round(3).tolist(),
        assessment=[verdicts[number] for number in scores["assessment"].tolist()],
        mode=[modes[number] for number in scores["mode"].tolist()],
    )


@router.get("/heatmap")
def read_heatmap(
    session: Reading,
    found: NamedTurbine,
    span: Range,
    layer: Literal["residual", "bias"] = "residual",
    max_columns: Annotated[int, Query(ge=1, le=2000)] = 400,
) -> HeatmapOut:
    """How far each of a turbine's sensors lay from its expected value, over time."""
    heat = read_heat(session, found, *span, layer=layer, max_columns=max_columns)
    components = {sensor.name: sensor.component for sensor in turbine_sensors(session, found)}
    return HeatmapOut(
        timestamps=list(heat.index.to_pydatetime()),
        sensors=list(heat.columns),
        components=[components.get(sensor, "") for sensor in heat.columns],
        values=heat.to_numpy(np.float64).T.round(2).tolist(),
    )


@router.get("/explanation")
def read_explanation(
    session: Reading,
    found: NamedTurbine,
    start: Annotated[str, Query(description=TIME)],
    end: Annotated[str, Query(description="Exclusive.")],
    solver: Solver = Solver.SPARSE,
    series: Annotated[int, Query(ge=0, le=5, description="Also give the rows of this many top causes.")] = 0,
) -> ExplanationDetail:
    """Which sensors deviate in any window of time, and by how much, according to ARCANA."""
    explanation = explain_window(session, found, parse_time(start), parse_time(end), solver=solver)
    frames = {"measured": explanation.measured, "expected": explanation.expected, "bias": explanation.bias}
    rows = [
        WindowSeries(
            sensor=cause.sensor, **{name: frame[cause.sensor].tolist() for name, frame in frames.items()}
        )
        for cause in explanation.causes[:series]
    ]
    timestamps = list(explanation.measured.index.to_pydatetime()) if rows else []
    return ExplanationDetail(**dict(ExplanationOut.of(explanation)), timestamps=timestamps, series=rows)


@router.get("/status-events")
def read_status_events(session: Reading, found: NamedTurbine, span: Range) -> StatusEventList:
    """A turbine's status events. Those that begin in the range."""
    within = (StatusEvent.starts_at >= span[0]) & (StatusEvent.starts_at < span[1])
    query = (
        select(StatusEvent).where(StatusEvent.turbine_id == found.id, within).order_by(StatusEvent.starts_at)
    )
    events = session.scalars(query.limit(MAX_EVENTS + 1)).all()
    if len(events) > MAX_EVENTS:
        raise LimitExceededError(f"The range holds over {MAX_EVENTS:,} events. Ask for a shorter one.")
    return StatusEventList(items=list(map(StatusEventOut.model_validate, events)))


@router.get("/logbook")
def read_logbook(session: Reading, found: NamedTurbine) -> Logbook:
    """A turbine's logbook entries, the oldest first."""
    return Logbook(items=list(map(LogbookEntryOut.model_validate, logbook_entries(session, found))))
