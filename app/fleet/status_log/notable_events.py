"""The status events and logbook entries of a stretch of a turbine's time."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from app.fleet.tables import LogbookEntry, StatusCode, StatusEvent, Turbine
from app.vocabulary import OperatingMode


@dataclass(frozen=True)
class NotableEvent:
    starts_at: datetime
    ends_at: datetime | None
    code: str
    message: str
    mode: OperatingMode | None


def notable_events(session: Session, turbine: Turbine, start: datetime, end: datetime) -> list[NotableEvent]:
    """Those that begin in the range, in order, without the routine of producing and waiting for wind."""
    routine = (OperatingMode.PRODUCING, OperatingMode.READY)
    query = (
        select(
            StatusEvent.starts_at, StatusEvent.ends_at, StatusEvent.code, StatusEvent.message, StatusCode.mode
        )
        .outerjoin(
            StatusCode, (StatusCode.code == StatusEvent.code) & (StatusCode.farm_id == turbine.farm_id)
        )
        .where(
            StatusEvent.turbine_id == turbine.id, StatusEvent.starts_at >= start, StatusEvent.starts_at < end
        )
        .where(or_(StatusCode.mode.is_(None), StatusCode.mode.not_in(routine)))
        .order_by(StatusEvent.starts_at)
    )
    return [NotableEvent(*row) for row in session.execute(query)]


def events_near(
    session: Session, turbine: Turbine, start: datetime, end: datetime, *, moment: datetime, limit: int = 10
) -> tuple[list[NotableEvent], int]:
    """The events of the range that matter most, in order, and how many there are: faults, then the closest."""
    events = notable_events(session, turbine, start, end)
    ranked = sorted(
        events, key=lambda event: (event.mode is not OperatingMode.FAULT, abs(event.starts_at - moment))
    )
    return sorted(ranked[:limit], key=lambda event: event.starts_at), len(events)


def logbook_entries(
    session: Session, turbine: Turbine, start: datetime | None = None, end: datetime | None = None
) -> list[LogbookEntry]:
    query = select(LogbookEntry).where(LogbookEntry.turbine_id == turbine.id).order_by(LogbookEntry.logged_at)
    if start is not None and end is not None:
        query = query.where(LogbookEntry.logged_at >= start, LogbookEntry.logged_at < end)
    return list(session.scalars(query))
