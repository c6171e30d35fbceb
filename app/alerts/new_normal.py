"""Accepting an alert's deviation as the new normal, and taking that back."""

from datetime import timedelta

from sqlalchemy import delete
from sqlalchemy.orm import Session

from app.alerts.tables import AcceptedDeviation, Alert
from app.analysis.registry import kind_named
from app.fleet.farms import mark_changed
from app.fleet.tables import Turbine

_TO_BE_REVIEWED = timedelta(days=1)  # scoring that goes back so far makes all alerts be judged anew


def accept_new_normal(session: Session, alert: Alert) -> None:
    """From the turbine's newest row on, deviations up to the alert's count as normal. The caller holds the turbine."""
    turbine = session.get_one(Turbine, alert.turbine_id, populate_existing=True)
    kind = kind_named(alert.kind)  # the models have taken a standing difference for normal all along
    if not kind.acceptable or kind.is_standing or turbine.last_stamp is None:
        return
    # Not before the alert was raised, or rescoring would withdraw it.
    accepted_at = max(turbine.last_stamp, alert.raised_at)
    session.add_all(
        AcceptedDeviation(
            turbine_id=turbine.id,
            alert_id=alert.id,
            sensor=cause["sensor"],
            deviation=cause["deviation"],
            began_at=alert.starts_at,
            accepted_at=accepted_at,
        )
        for cause in alert.causes
    )
    mark_changed(turbine, since=accepted_at - _TO_BE_REVIEWED)


def revoke_new_normal(session: Session, alert: Alert) -> None:
    revoked = (
        delete(AcceptedDeviation)
        .where(AcceptedDeviation.alert_id == alert.id)
        .returning(AcceptedDeviation.accepted_at)
    )
    if moments := session.scalars(revoked).all():
        mark_changed(
            session.get_one(Turbine, alert.turbine_id, populate_existing=True),
            since=min(moments) - _TO_BE_REVIEWED,
        )
