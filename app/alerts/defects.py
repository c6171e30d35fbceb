"""Which sensors were broken when, by the alerts."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.registry import kinds


class SensorDefect(NamedTuple):
    sensor: str
    starts_at: datetime
    ends_at: datetime | None


def sensor_defects(session: Session, turbine_id: int, start: datetime, end: datetime) -> list[SensorDefect]:
    """Those that touch the range. Sensors that break together share an alert."""
    alerts = select(Alert.causes, Alert.starts_at, Alert.ends_at).where(
        Alert.turbine_id == turbine_id,
        Alert.kind.in_([kind.name for kind in kinds() if kind.breaks_sensor]),
        ~Alert.withdrawn,
        Alert.starts_at < end,
        or_(Alert.ends_at.is_(None), Alert.ends_at > start),
    )
    return [
        SensorDefect(cause["sensor"], starts_at, ends_at)
        for causes, starts_at, ends_at in session.execute(alerts)
        for cause in causes
    ]
