"""Writing a stored alert's sentences again, when it is ended from outside or its farm gets another time zone."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts import wording
from app.alerts.changes import next_change, record_change
from app.alerts.checks import checks_of
from app.alerts.schemas import CauseOut, Circumstance
from app.alerts.tables import Alert
from app.alerts.titles import title_of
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
    return wording.summary(_facts(alert, end), zone)


def sentences_of(alert: Alert, end: datetime | None, zone: str) -> dict[str, Any]:
    """All of the alert's fields that are written from the others."""
    facts = _facts(alert, end)
    return {"summary": wording.summary(facts, zone), "title": title_of(facts), "checks": checks_of(facts)}


def add_titles(session: Session, turbine_ids: Collection[int]) -> None:
    """To the alerts that were stored before there were any. The caller holds the turbines' rows."""
    for alert in session.scalars(
        select(Alert).where(Alert.turbine_id.in_(turbine_ids), Alert.standalone, Alert.title == "")
    ).all():
        next_change(session)
        alert.title, alert.checks = title_of(facts := _facts(alert, alert.ends_at)), checks_of(facts)
        record_change(session, alert)


def _facts(alert: Alert, end: datetime | None) -> wording.Facts:
    causes = [CauseOut.model_validate(cause) for cause in alert.causes]
    came_with = [Circumstance.model_validate(each) for each in alert.circumstances or ()]
    return wording.Facts(
        alert.kind,
        alert.detail or "",
        causes,
        alert.trend,
        alert.figures or {},
        alert.starts_at,
        end,
        came_with,
    )
