"""Writing a stored alert's sentence again, when it is ended from outside or its farm gets another time zone."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts import wording
from app.alerts.changes import next_change, record_change
from app.alerts.schemas import CauseOut
from app.alerts.tables import Alert
from app.fleet.tables import Farm, Turbine
from app.vocabulary import AlertKind


def reword_alerts(session: Session, farm: Farm) -> None:
    """In the farm's zone. The caller holds its turbines."""
    own = select(Alert).join(Turbine, Turbine.id == Alert.turbine_id).where(Turbine.farm_id == farm.id)
    next_change(session)
    for alert in session.scalars(own).all():
        if (summary := summary_of(alert, alert.ends_at, farm.timezone)) != alert.summary:
            alert.summary = summary
            record_change(session, alert)


def summary_of(alert: Alert, end: datetime | None, zone: str) -> str:
    """With an end, in the past tense. Which defect or gap it was is stored only in the sentence itself."""
    causes = [CauseOut.model_validate(cause) for cause in alert.causes]
    if alert.kind is AlertKind.DATA_GAP:
        for gap, phrases in wording.GAPS.items():
            if alert.summary.startswith(phrases):
                return wording.gap_sentence(gap, alert.starts_at, end, zone)
    elif alert.kind is AlertKind.SENSOR_DEFECT:
        sensors = [cause.sensor for cause in causes]
        for defect, phrases in wording.DEFECTS.items():
            if sensors and alert.summary.removeprefix(f"{sensors[0]} ").startswith(phrases):
                return wording.defect_sentence(sensors, defect, alert.starts_at, end, zone)
    elif causes:
        return wording.behaviour_sentence(causes, alert.trend, alert.starts_at, end, zone)
    return alert.summary
