"""Mending stored data. None of it can be undone."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from app.fleet.farms import get_farm, get_sensor, select_turbines
from app.fleet.sensor_breaks import SensorBreak, farm_breaks
from app.imports import mending
from app.imports.mending import Mended
from app.times import as_utc
from app.web.dependencies import Reading, Writing
from app.web.guards.access import ADMIN_ONLY

router = APIRouter(prefix="/farms/{farm}", tags=["farm settings"])


class Span(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: datetime | None = None
    end: datetime | None = Field(None, description="Exclusive.")
    turbine: str | None = Field(None, description="By default all.")


class UnitChange(Span):
    """Without an end, later values that declare no unit are converted too."""

    sensor: str
    unit: str = Field(description="The one in which its values came.")
    start: datetime


class Succession(BaseModel):
    model_config = ConfigDict(extra="forbid")

    sensor: str = Field(description="The new column.")
    into: str = Field(description="The sensor that it took over from, which keeps its name and unit.")


class BreakList(BaseModel):
    items: list[SensorBreak]


@router.post("/delete-span", dependencies=[ADMIN_ONLY])
def delete_span(farm: str, body: Span, session: Writing) -> Mended:
    """Delete a span of time. Its signals, status events and logbook entries."""
    turbines = select_turbines(session, found := get_farm(session, farm), body.turbine)
    start, end = (as_utc(moment) if moment else None for moment in (body.start, body.end))
    return mending.delete_span(session, found, turbines, start=start, end=end)


@router.get("/sensor-breaks")
def list_sensor_breaks(farm: str, session: Reading) -> BreakList:
    """Sensors whose values seem to come in another `unit` now, or in a `successor` column."""
    return BreakList(items=farm_breaks(session, get_farm(session, farm)))


@router.post("/convert-sensor", dependencies=[ADMIN_ONLY])
def convert_sensor(farm: str, body: UnitChange, session: Writing) -> Mended:
    """Convert a sensor's values that came in another unit. This cannot be undone."""
    turbines = select_turbines(session, found := get_farm(session, farm), body.turbine)
    sensor, end = get_sensor(session, found, body.sensor), as_utc(body.end) if body.end else None
    return mending.convert_sensor(
        session, found, sensor, turbines, unit=body.unit, start=as_utc(body.start), end=end
    )


@router.post("/join-sensors", dependencies=[ADMIN_ONLY])
def join_sensors(farm: str, body: Succession, session: Writing) -> Mended:
    """Move a renamed column's values to the sensor that it continues. This cannot be undone."""
    source = get_sensor(session, found := get_farm(session, farm), body.sensor)
    return mending.join_sensors(session, found, source, into=get_sensor(session, found, body.into))
