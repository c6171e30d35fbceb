"""Writing a stored alert's sentence again, when it is ended from outside or its farm gets another time zone."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts import wording
from app.alerts.changes import next_change, record_change
from app.alerts.schemas import CauseOut
from app.alerts.tables import Alert
from app.fleet.tables import Farm, Turbine


def reword_alerts(session: Session, farm: Farm) -> None:
    """In the farm's zone. The caller holds its turbines."""
    own = select(Alert).join(Turbine, Turbine.id == Alert.turbine_id).where(Turbine.farm_id == farm.id)
    next_change(session)
    for alert in session.scalars(own).all():
        if (summary := summary_of(alert, alert.ends_at, farm.timezone)) != alert.summary:
            alert.summary = summary
            record_change(session, alert)


def summary_of(alert: Alert, end: datetime | None, zone: str) -> str:
    """With an end, in the past tense."""
    causes = [CauseOut.model_validate(cause) for cause in alert.causes]
    facts = wording.Facts(
        alert.kind, alert.detail or "", causes, alert.trend, alert.figures or {}, alert.starts_at, end
    )
    return wording.summary(facts, zone)
