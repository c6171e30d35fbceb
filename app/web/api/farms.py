"""Farms, their turbines, and how they are."""

from datetime import date, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from app.alerts.schemas import AlertOut, describe_alert
from app.errors import InvalidInputError
from app.fleet.farms import farm_now, get_farm, get_turbine, list_turbines, now_among, turbines_by_farm
from app.fleet.tables import Farm, Turbine
from app.monitoring.views.health import Doubt, Health, farm_health, last_day_before
from app.monitoring.views.health_history import health_history
from app.times import YEARS, wall_clock
from app.vocabulary import OperatingMode
from app.web.dependencies import Reading
from app.web.links import BaseUrl

router = APIRouter(prefix="/farms", tags=["farms"])

LocalDays = Annotated[bool, Query(description="Use the days of the farm's zone, as pages do, not UTC days.")]


class FarmOut(BaseModel):
    id: int = Field(description="Its number in the addresses of pages.")
    name: str
    timezone: str
    live: bool
    simulated: bool
    sensitivity: float
    turbines: int
    now: datetime | None = Field(description="Where its newest row ends, or the wall clock for a live farm.")


class FarmList(BaseModel):
    items: list[FarmOut]


class TurbineOut(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int = Field(description="Its number in the addresses of pages.")
    name: str
    aliases: list[str]
    latitude: float | None
    longitude: float | None
    rated_power_kw: float | None
    rotor_diameter_m: float | None
    hub_height_m: float | None
    first_stamp: datetime | None
    last_stamp: datetime | None


class TurbineList(BaseModel):
    items: list[TurbineOut]


class TurbineHealthOut(BaseModel):
    turbine: str
    health: Health
    doubt: Doubt | None = Field(description="Why it cannot be called normal, whatever its alerts say.")
    modes: dict[OperatingMode, float] = Field(description="Shares of the day; the rest is unknown.")
    alerts: list[AlertOut] = Field(description="Those firing, the most urgent first.")


class FarmHealthOut(BaseModel):
    farm: str
    at: datetime | None
    counts: dict[Health, int]
    turbines: list[TurbineHealthOut]


class TurbineHistoryOut(BaseModel):
    turbine: str
    health: list[Health]
    anomalous: list[float | None] = Field(description="The share of assessed rows over the score threshold.")


class HealthHistoryOut(BaseModel):
    days: list[date]
    turbines: list[TurbineHistoryOut]


@router.get("")
def read_farms(session: Reading) -> FarmList:
    """All farms that the token may see, each with its settings and the time of its newest data."""
    return FarmList(items=[_describe(*each) for each in turbines_by_farm(session).items()])


@router.get("/{farm}")
def read_farm(farm: str, session: Reading) -> FarmOut:
    """One farm, with its settings and the time of its newest data."""
    return describe_farm(session, get_farm(session, farm))


@router.get("/{farm}/turbines")
def read_turbines(farm: str, session: Reading) -> TurbineList:
    """A farm's turbines, each with its position and the span of its data."""
    return TurbineList(
        items=list(map(TurbineOut.model_validate, list_turbines(session, get_farm(session, farm))))
    )


@router.get("/{farm}/turbines/{turbine}")
def read_turbine(farm: str, turbine: str, session: Reading) -> TurbineOut:
    """One turbine, by its name or one of its aliases."""
    return TurbineOut.model_validate(get_turbine(session, get_farm(session, farm), turbine))


@router.get("/{farm}/health")
def read_health(
    farm: str,
    session: Reading,
    base_url: BaseUrl,
    day: Annotated[date | None, Query(description="Replay an earlier day.")] = None,
    turbine: str | None = None,
    local: LocalDays = False,
) -> FarmHealthOut:
    """Each turbine's health and firing alerts, now or on an earlier day."""
    found = get_farm(session, farm)
    only = None if turbine is None else [get_turbine(session, found, turbine)]
    health = farm_health(
        session, found, day=_in_range(day), turbines=only, zone=found.timezone if local else "UTC"
    )
    turbines = [
        TurbineHealthOut(
            turbine=entry.turbine.name,
            health=entry.health,
            doubt=entry.doubt,
            modes=entry.modes,
            alerts=[
                describe_alert(alert, farm=found.name, turbine=entry.turbine.name, base_url=base_url)
                for alert in entry.alerts
            ],
        )
        for entry in health.turbines
    ]
    return FarmHealthOut(farm=found.name, at=health.at, counts=health.counts, turbines=turbines)


@router.get("/{farm}/health/days")
def read_health_history(
    farm: str,
    session: Reading,
    start: Annotated[date | None, Query(description="Default: 90 days before the end.")] = None,
    end: Annotated[date | None, Query(description="Exclusive. Default: after the farm's last day.")] = None,
    local: LocalDays = False,
) -> HealthHistoryOut:
    """Each turbine's health on each day of a range."""
    found = get_farm(session, farm)
    zone = found.timezone if local else "UTC"
    end = _in_range(end) or last_day_before(farm_now(session, found) or wall_clock(), zone) + timedelta(
        days=1
    )
    start = _in_range(start) or end - timedelta(days=90)
    history = health_history(session, found, first=start, last=end - timedelta(days=1), zone=zone)
    healths = list(Health)
    turbines = [
        TurbineHistoryOut(
            turbine=turbine.name,
            health=[healths[rank] for rank in ranks.tolist()],
            anomalous=shares.astype(float).round(3).tolist(),
        )
        for turbine, ranks, shares in zip(history.turbines, history.ranks, history.anomalous, strict=True)
    ]
    return HealthHistoryOut(days=history.days, turbines=turbines)


def describe_farm(session: Session, farm: Farm) -> FarmOut:
    return _describe(farm, list_turbines(session, farm))


def _describe(farm: Farm, turbines: list[Turbine]) -> FarmOut:
    derived = {"turbines": len(turbines), "now": now_among(farm, turbines)}
    stored = {name: getattr(farm, name) for name in FarmOut.model_fields if name not in derived}
    return FarmOut.model_validate(stored | derived)


def _in_range(day: date | None) -> date | None:
    if day is not None and day.year not in YEARS:
        raise InvalidInputError(f"The year {day.year} is outside {YEARS.start} to {YEARS.stop - 1}.")
    return day
