"""Recovering from a clock that jumped ahead and came back. What was put off meanwhile would wait for that future."""

from datetime import timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.alerts.notifications.sending import LONGEST_ASKED_PAUSE
from app.alerts.notifications.tables import Delivery, DeliveryState, Target
from app.fleet.tables import SqlSource
from app.jobs.tables import Job
from app.monitoring.peers.tables import StoredComparison
from app.times import wall_clock

_SKEW = timedelta(minutes=5)  # between the clocks of two machines


def undo_clock_jump(session: Session) -> None:
    """Bring back to the present each time that lies further ahead than it could have been set."""
    now = wall_clock()
    latest = now + _SKEW
    for column in (Target.digested_until, Job.finished_at, StoredComparison.compared_at):
        session.execute(update(column.class_).where(column > latest).values({column: now}))
    waiting = update(Delivery).filter_by(state=DeliveryState.PENDING)
    session.execute(waiting.where(Delivery.due_at > latest + LONGEST_ASKED_PAUSE).values(due_at=now))
    for source in session.scalars(select(SqlSource).where(SqlSource.due_at > latest)).all():
        if source.due_at > latest + timedelta(seconds=source.every_seconds):
            source.due_at = now
