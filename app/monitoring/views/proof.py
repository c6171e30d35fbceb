"""The chart that proves an alert. Its kind draws it from the stored past."""

from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.sentences import facts_of
from app.alerts.tables import Alert, ScoringMark
from app.analysis.detection.failures import isolating
from app.analysis.detection.history import Proof, Window
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.tables import Farm, Turbine
from app.monitoring.scoring.history import StoredHistory
from app.monitoring.tables import TurbineDay
from app.vocabulary import STEP


def prove(session: Session, farm: Farm, turbine: Turbine, alert: Alert, window: Window) -> Proof | None:
    """None where the readings of the alert's sensors are all there is to show."""
    if alert.causes:
        history = StoredHistory(session, turbine, _measured_by(session, alert))
        with isolating(alert.source, {}), suppress(NotEnoughDataError):
            return kind_named(alert.kind).prove(facts_of(alert), history, window)
    return None


def peak_of(alert: Alert) -> tuple[str, float, float] | None:
    """Return what the alert's kind gives as its `peak`, unless that fails."""
    with isolating(alert.source, {}):
        return kind_named(alert.kind).peak(facts_of(alert))
    return None


def _measured_by(session: Session, alert: Alert) -> int | None:
    """The version that gave an alert its figures, if the alert was over before the present one began."""
    mark = session.get(ScoringMark, alert.turbine_id)
    if mark is None or alert.ends_at is None or alert.ends_at > mark.scored_from:
        return None
    day = (min(alert.evidence_until or alert.raised_at, alert.ends_at) - STEP).date()
    return session.scalar(select(TurbineDay.model_id).filter_by(turbine_id=alert.turbine_id, day=day))
