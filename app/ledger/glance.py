"""A farm in one line: what it makes now, and its month so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.availability import Figures
from app.fleet.farms import farm_now, now_among
from app.fleet.silence import reported_until
from app.fleet.store.latest import read_latest
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.ledger.account import Extract, read_accounts
from app.ledger.months import Ledger, month_of, month_span, open_ledger, open_ledgers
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
    ledger, at = open_ledger(session, farm), at or farm_now(session, farm)
    return _glances(session, [(ledger, at)]).get(farm.id)


def fleet_glances(session: Session, fleet: Mapping[Farm, Sequence[Turbine]]) -> dict[int, Glance]:
    """At each farm's present, by its id, in a fixed number of queries. Those without a power sensor are left out."""
    nows = [now_among(farm, turbines) for farm, turbines in fleet.items()]
    return _glances(session, list(zip(open_ledgers(session, fleet), nows, strict=True)))


def _glances(session: Session, moments: list[tuple[Ledger, datetime | None]]) -> dict[int, Glance]:
    metered = [(ledger, at) for ledger, at in moments if at is not None and ledger.months]
    months = {ledger.farm.id: month_of(at - STEP, ledger.farm.timezone) for ledger, at in metered}
    extracts = [
        Extract(ledger, month_span(months[ledger.farm.id], ledger.farm.timezone)[0], at)
        for ledger, at in metered
        if all(each.is_accounted for each in ledger.months if each.first_day == months[ledger.farm.id])
    ]
    totals = {account.farm.id: account.total for account in read_accounts(session, extracts)}
    wanted = {}
    for ledger, at in metered:
        if not ledger.farm.live:  # where one wrong stamp has moved the present on
            at = min(at, reported_until(ledger.turbines) or at)
        steps = range(step_at(at - RECENT), step_at(at))
        for key, sensors in ledger.sensors.items():
            wanted[key] = (sensors.power,) if sensors.wind is None else (sensors.power, sensors.wind), steps
    latest = read_latest(session, wanted)
    glances = {}
    for ledger, at in metered:
        power, wind = list[float](), list[float]()
        for key, sensors in ledger.sensors.items():
            factors = sensors.kilowatts, sensors.metres_per_second
            for value, factor, readings in zip(latest[key], factors, (power, wind), strict=False):
                if value is not None:
                    readings.append(value * factor)
        glances[ledger.farm.id] = Glance(
            at=at,
            power_kw=sum(power) if power else None,
            wind_speed=float(np.median(wind)) if wind else None,
            running=sum(each > 0 for each in power),
            reporting=len(power),
            turbines=len(ledger.sensors),
            month=months[ledger.farm.id],
            month_so_far=totals.get(ledger.farm.id),
        )
    return glances
