"""Whether work on a turbine changed its yield. It needs only imported signals."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production.reference import widest_compass
from app.analysis.production.uplift import CONFIDENCE, farm_direction, measure_change
from app.errors import InvalidInputError, NotEnoughDataError
from app.fleet.farms import list_turbines
from app.fleet.geography import weather_neighbours
from app.fleet.store.signals import stored_steps
from app.fleet.tables import Farm, Turbine
from app.grid import step_at, time_of
from app.ledger.sensors import choose_sensors, read_readings
from app.times import format_time

DEFAULT_SPAN = timedelta(days=365)  # on either side, so that both hold every season


@dataclass(frozen=True)
class AgainstNeighbour:
    turbine: str
    change: float
    weight: float  # its share in the result


@dataclass(frozen=True)
class WeeklyChange:
    start: datetime
    change: float


@dataclass(frozen=True)
class Uplift:
    """The change of a turbine's yield from `at` on. Changes are shares: 0.02 is 2 % more energy."""

    turbine: str
    at: datetime
    start: datetime
    end: datetime
    change: float
    interval: tuple[float, float]
    confidence: float
    mwh_per_year: float
    hours_before: float
    hours_after: float
    neighbours: list[AgainstNeighbour]
    weeks: list[WeeklyChange]
    summary: str


def measure_uplift(
    session: Session,
    turbine: Turbine,
    at: datetime,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Uplift:
    """Compare the turbine with its neighbours before and after `at`: by default for a year on either side."""
    if start is not None and start >= at:
        raise InvalidInputError(f"The start must lie before the change, {format_time(at)}.", field="start")
    if end is not None and end <= at:
        raise InvalidInputError(f"The end must lie after the change, {format_time(at)}.", field="end")
    turbines = list_turbines(session, session.get_one(Farm, turbine.farm_id))
    sensors = choose_sensors(session, [each for each in turbines if each.first_stamp])
    if turbine.id not in sensors or turbine.first_stamp is None or turbine.last_stamp is None:
        raise NotEnoughDataError(f"{turbine.name} has no signal of power, so its yield cannot be told.")
    if not (neighbours := weather_neighbours(turbine, [each for each in turbines if each.id in sensors])):
        raise NotEnoughDataError(
            f"{turbine.name} has no neighbour with a signal of power. Without one, a change of its yield cannot be "
            "told from the weather. Compare its power curves instead."
        )
    if not turbine.first_stamp < at < turbine.last_stamp:
        raise NotEnoughDataError(
            f"The change must lie within the signals of {turbine.name}, which run from "
            f"{format_time(turbine.first_stamp)} to {format_time(turbine.last_stamp)}.",
            field="at",
        )
    steps = stored_steps(turbine, start or at - DEFAULT_SPAN, end or at + DEFAULT_SPAN)
    if not steps:
        raise InvalidInputError("The period is shorter than ten minutes.", field="end")
    free, directions = {}, [np.full(len(steps), np.nan)]
    for each in (turbine, *neighbours):
        readings = read_readings(session, each, sensors[each.id], steps)
        free[each.id] = readings.rows.free_running(compass := widest_compass(readings.rows.sectors))
        directions += readings.directions[compass : compass + 1]
    found = measure_change(free.pop(turbine.id), free, farm_direction(directions), step_at(at) - steps.start)
    mwh = found.change * found.yearly_mwh
    return Uplift(
        turbine=turbine.name,
        at=at,
        start=time_of(steps.start),
        end=time_of(steps.stop),
        change=found.change,
        interval=found.interval,
        confidence=CONFIDENCE,
        mwh_per_year=mwh,
        hours_before=found.hours[0],
        hours_after=found.hours[1],
        neighbours=[
            AgainstNeighbour(each.name, *found.by_neighbour[each.id])
            for each in neighbours
            if each.id in found.by_neighbour
        ],
        weeks=[WeeklyChange(time_of(steps.start + row), share) for row, share in found.weeks.items()],
        summary=_summary(turbine, found.change, found.interval, mwh),
    )


def signed_percent(share: float) -> str:
    return f"{round(100 * share, 1) + 0:+.1f}\u00a0%".replace("-", "−")


def _summary(turbine: Turbine, change: float, interval: tuple[float, float], mwh: float) -> str:
    between = (
        f"The {100 * CONFIDENCE:.0f}\u00a0% interval runs from {' to '.join(map(signed_percent, interval))}."
    )
    if interval[0] <= 0 <= interval[1]:
        estimate = f"The estimate is {signed_percent(change)}."
        return f"No change in the yield of {turbine.name} can be shown. {estimate} {between}"
    size = f"{100 * abs(change):.1f}\u00a0% {'more' if change > 0 else 'less'}"
    return f"{turbine.name} yields {size} than before, or about {abs(mwh):,.0f}\u00a0MWh a year. {between}"
