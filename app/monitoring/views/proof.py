"""The chart that proves an alert. Its kind draws it from the stored past."""

from contextlib import suppress

from sqlalchemy.orm import Session

from app.alerts.sentences import facts_of
from app.alerts.tables import Alert
from app.analysis.detection.failures import isolating
from app.analysis.detection.history import Proof, Window
from app.analysis.registry import kind_named
from app.errors import NotEnoughDataError
from app.fleet.tables import Farm, Turbine
from app.monitoring.scoring.history import StoredHistory


def prove(session: Session, farm: Farm, turbine: Turbine, alert: Alert, window: Window) -> Proof | None:
    """None where the readings of the alert's sensors are all there is to show."""
    if alert.causes:
        with isolating(alert.source, {}), suppress(NotEnoughDataError):
            return kind_named(alert.kind).prove(facts_of(alert), StoredHistory(session, turbine), window)
    return None


def peak_of(alert: Alert) -> tuple[str, float, float] | None:
    """Return what the alert's kind gives as its `peak`, unless that fails."""
    with isolating(alert.source, {}):
        return kind_named(alert.kind).peak(facts_of(alert))
    return None
