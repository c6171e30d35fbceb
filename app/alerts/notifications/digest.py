"""A daily or weekly list of what is new, so that `info` has a quiet place to go."""

from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.notifications.outbox import NEWS_HORIZON, send_notice
from app.alerts.notifications.tables import DigestPeriod, Target
from app.alerts.tables import Alert, AlertEvent, AlertEventKind
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.times import local_day, midnight, wall_clock
from app.vocabulary import AlertStatus, Severity

DIGEST_EVENT = "digest"
_MORNING = timedelta(hours=6)
_MOST_LINES = 50


def send_due_digests(database: Database) -> None:
    """At six in the morning, by the clock of the target's farm or else UTC; a weekly one on Monday."""
    now = wall_clock()
    with database.reading() as session:
        wanting = session.scalars(select(Target).where(Target.enabled, Target.digest.is_not(None)))
        due = [target.id for target in wanting if _is_due(session, target, now)]
    for target_id in due:
        with database.writing() as session:
            target = session.get(Target, target_id, with_for_update=True)
            if target is not None and _is_due(session, target, now):
                if target.digested_until is not None:
                    _send(session, target, target.digested_until, now)
                target.digested_until = now


def _is_due(session: Session, target: Target, now: datetime) -> bool:
    zone = session.get_one(Farm, target.farm_id).timezone if target.farm_id else "UTC"
    day = local_day(now - _MORNING, zone)
    day -= timedelta(days=day.weekday() if target.digest is DigestPeriod.WEEKLY else 0)
    return target.digested_until is None or target.digested_until < midnight(day, zone) + _MORNING


def _send(session: Session, target: Target, since: datetime, until: datetime) -> None:
    """Nothing is sent when nothing is new. History that was filled in, and is over, is not new."""
    raised = select(AlertEvent.alert_id).where(
        AlertEvent.happening == AlertEventKind.RAISED,
        AlertEvent.created_at >= since,
        AlertEvent.created_at < until,
    )
    query = (
        select(Alert, Turbine.name, Farm.name)
        .select_from(Alert)
        .join(Turbine)
        .join(Farm)
        .where(
            Alert.updated_at >= since,
            Alert.id.in_(raised),
            ~Alert.withdrawn,
            Alert.status != AlertStatus.CLOSED,
        )
        .where(Alert.ends_at.is_(None) | (Alert.ends_at >= since - NEWS_HORIZON))
        .order_by(Alert.id)
    )
    query = query.where(Alert.kind.in_(target.kinds)) if target.kinds else query
    found = session.execute(query.where(Farm.id == target.farm_id) if target.farm_id else query).all()
    if not found:
        return
    events: dict[object, list[tuple[Alert, str, str]]] = {}
    for alert, turbine, farm in sorted(found, key=lambda row: -list(Severity).index(row[0].severity)):
        events.setdefault(alert.group or alert.id, []).append((alert, turbine, farm))
    lines = []
    for event in list(events.values())[:_MOST_LINES]:
        alert, _, farm = event[0]
        place = f"{farm} {', '.join(turbine for _, turbine, _ in event)}"
        lines.append(
            f"[{alert.severity.capitalize()}] {place}: {alert.title or alert.summary} (alert {alert.id})"
        )
    lines += [f"And {len(events) - _MOST_LINES:,} more."] if len(events) > _MOST_LINES else []
    title = f"Rotorwatch {target.digest} digest: {len(found):,} new alert{'s' * (len(found) > 1)}"
    details = {"alerts": [alert.id for alert, _, _ in found]}
    send_notice(
        session,
        target,
        DIGEST_EVENT,
        title=title,
        body="\n".join(lines),
        path="/alerts?order=newest",
        details=details,
    )
