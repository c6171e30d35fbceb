"""What users decide about the models: reference periods, sensors to leave out, and sensitivity."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.errors import InvalidInputError, LimitExceededError
from app.fleet.farms import get_sensor, lock_turbines
from app.fleet.tables import Farm, Sensor, Turbine
from app.monitoring.tables import ExcludedSensor, ReferencePeriod
from app.times import as_utc, require_order

Period = tuple[datetime, datetime]

MAX_PERIODS = 50
MIN_SENSITIVITY, MAX_SENSITIVITY = 0.25, 4.0
MIN_STANDSTILL_HOURS, MAX_STANDSTILL_HOURS = 0.5, 168.0


def list_periods(session: Session, turbine: Turbine) -> list[ReferencePeriod]:
    periods = select(ReferencePeriod).where(ReferencePeriod.turbine_id == turbine.id)
    return list(session.scalars(periods.order_by(ReferencePeriod.starts_at)))


def set_periods(session: Session, turbine: Turbine, periods: Iterable[Period]) -> None:
    """Replace the turbine's periods, joining those that overlap. They count from the next training on."""
    joined: list[Period] = []
    for start, end in sorted((as_utc(start), as_utc(end)) for start, end in periods):
        require_order(start, end)
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    if len(joined) > MAX_PERIODS:
        raise LimitExceededError(f"A turbine can have at most {MAX_PERIODS} reference periods.")
    session.execute(delete(ReferencePeriod).where(ReferencePeriod.turbine_id == turbine.id))
    session.add_all(
        ReferencePeriod(turbine_id=turbine.id, starts_at=start, ends_at=end) for start, end in joined
    )
    session.flush()


def excluded_sensors(session: Session, turbine: Turbine) -> list[str]:
    """Those excluded for this turbine alone."""
    names = select(Sensor.name).join(ExcludedSensor).where(ExcludedSensor.turbine_id == turbine.id)
    return list(session.scalars(names.order_by(Sensor.slot)))


def set_excluded_sensors(session: Session, turbine: Turbine, names: Iterable[str]) -> None:
    farm = session.get_one(Farm, turbine.farm_id)
    sensor_ids = {get_sensor(session, farm, name).id for name in set(names)}
    session.execute(delete(ExcludedSensor).where(ExcludedSensor.turbine_id == turbine.id))
    session.add_all(ExcludedSensor(turbine_id=turbine.id, sensor_id=sensor_id) for sensor_id in sensor_ids)
    session.flush()


def set_alerting(
    session: Session, farm: Farm, *, standstill_hours: float | None = None, colour_info: bool | None = None
) -> None:
    """Other hours make the farm's scored history due again."""
    if standstill_hours is not None and standstill_hours != farm.standstill_hours:
        if not MIN_STANDSTILL_HOURS <= standstill_hours <= MAX_STANDSTILL_HOURS:
            raise InvalidInputError(
                f"A standstill takes from {MIN_STANDSTILL_HOURS:g} to {MAX_STANDSTILL_HOURS:g} hours of usable wind.",
                field="standstill_hours",
            )
        _score_again(session, farm)
        farm.standstill_hours = standstill_hours
    farm.colour_info = farm.colour_info if colour_info is None else colour_info
    session.flush()


def set_sensitivity(session: Session, farm: Farm, value: float) -> None:
    """At 2, a deviation half as large raises an alert. The farm's scored history becomes due again."""
    if not MIN_SENSITIVITY <= value <= MAX_SENSITIVITY:
        raise InvalidInputError(
            f"The sensitivity must be from {MIN_SENSITIVITY:g} to {MAX_SENSITIVITY:g}.", field="sensitivity"
        )
    if value != farm.sensitivity:
        _score_again(session, farm)
        farm.sensitivity = value
    session.flush()


def _score_again(session: Session, farm: Farm) -> None:
    own = ScoringMark.turbine_id.in_([turbine.id for turbine in lock_turbines(session, farm)])
    session.execute(update(ScoringMark).where(own).values(conditions="", review_due=True))
