"""A farm in one line: what it makes now, and its month so far."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.availability import Figures
from app.fleet.farms import farm_now
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm
from app.grid import step_at
from app.production.account import read_account
from app.production.months import Books, month_of, month_span, open_books
from app.vocabulary import STEP

RECENT = timedelta(minutes=40)  # a row comes once its ten minutes are over, and may take a while


@dataclass(frozen=True)
class Glance:
    at: datetime
    power_kw: float | None
    wind_speed: float | None  # m/s
    running: int
    reporting: int
    turbines: int
    month: date
    month_so_far: Figures | None  # None until the month has been accounted


def glance_at(session: Session, farm: Farm, at: datetime | None = None) -> Glance | None:
    """At the farm's present, or at an earlier time. None without a power sensor."""
    books, at = open_books(session, farm), at or farm_now(session, farm)
    if at is None or not books.months:
        return None
    power, wind = _latest_readings(session, books, at)
    month = month_of(at - STEP, farm.timezone)
    start = month_span(month, farm.timezone)[0]
    accounted = all(each.is_accounted for each in books.months if each.first_day == month)
    return Glance(
        at=at,
        power_kw=sum(power) if power else None,
        wind_speed=float(np.median(wind)) if wind else None,
        running=sum(each > 0 for each in power),
        reporting=len(power),
        turbines=len(books.meters),
        month=month,
        month_so_far=read_account(session, books, start, at).total if accounted else None,
    )


def _latest_readings(session: Session, books: Books, at: datetime) -> tuple[list[float], list[float]]:
    power: list[float] = []
    wind: list[float] = []
    for key, meters in books.meters.items():
        slots = [meters.power] if meters.wind is None else [meters.power, meters.wind]
        values = read_values(session, key, slots, step_at(at - RECENT), step_at(at))
        for column, factor, readings in zip(
            values.T, (meters.kilowatts, meters.metres_per_second), (power, wind), strict=False
        ):
            readings += (column[np.isfinite(column)][-1:] * factor).tolist()
    return power, wind
