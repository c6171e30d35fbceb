"""The sentence of an alert that is ended from outside: by a new model, corrected data or a merge."""

from datetime import datetime

from app.alerts.schemas import CauseOut
from app.alerts.tables import Alert
from app.monitoring import wording
from app.vocabulary import AlertKind


def ended_summary(alert: Alert, end: datetime, zone: str) -> str:
    """In the past tense. Which defect or gap it was is stored only in the sentence itself."""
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
