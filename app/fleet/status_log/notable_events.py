"""The status events and logbook entries of a stretch of a turbine's time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select, true
from sqlalchemy.orm import Session

from app.fleet.status_log import unindexed
from app.fleet.status_log.modes import event_mode
from app.fleet.tables import CodeEffect, LogbookEntry, StatusCode, StatusEvent, Turbine
from app.times import require_order
from app.vocabulary import OperatingMode

_USUAL_MODES = (OperatingMode.PRODUCING, OperatingMode.READY)


@dataclass(frozen=True)
class NotableEvent:
    starts_at: datetime
    ends_at: datetime | None
    code: str
    message: str
    mode: OperatingMode | None


@dataclass(frozen=True)
class EventOut:
    turbine: str
    code: str
    message: str
    mode: OperatingMode | None  # None for a notice that says nothing about operation
    starts_at: datetime
    ends_at: datetime | None


def notable_events(session: Session, turbine: Turbine, start: datetime, end: datetime) -> list[NotableEvent]:
    """Those that begin in the range, in order, without the routine of producing, waiting for wind and fans."""
    return [
        NotableEvent(event.starts_at, event.ends_at, event.code, event.message, event.mode)
        for event, is_routine in _read(session, turbine, start, end, _is_unusual)
        if event.mode is not None or not is_routine
    ]


def list_events(
    session: Session,
    turbines: Sequence[Turbine],
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    routine: bool = True,
) -> list[EventOut]:
    """Those that begin in the range, oldest first. Without `routine`, only what may stop or limit a turbine."""
    require_order(start, end)
    events = [
        event
        for turbine in turbines
        for event, is_routine in _read(session, turbine, start, end, lambda _code: True)
        if routine or not is_routine or event.mode is OperatingMode.CURTAILED
    ]
    return sorted(events, key=lambda event: (event.starts_at, event.turbine, event.code))


def _is_unusual(code: StatusCode) -> bool:
    return code.effect is not CodeEffect.ROUTINE if code.mode is None else code.mode not in _USUAL_MODES


def _read(
    session: Session,
    turbine: Turbine,
    start: datetime | None,
    end: datetime | None,
    is_wanted: Callable[[StatusCode], bool],
) -> Iterator[tuple[EventOut, bool]]:
    """Each with whether its code is routine."""
    codes = {
        known.code: known for known in session.scalars(select(StatusCode).filter_by(farm_id=turbine.farm_id))
    }
    query = (
        select(StatusEvent.code, StatusEvent.message, StatusEvent.starts_at, StatusEvent.ends_at)
        .where(StatusEvent.turbine_id == turbine.id)
        .where(unindexed.CODE.not_in([code for code, known in codes.items() if not is_wanted(known)]))
        .where(
            StatusEvent.starts_at >= start if start else true(),
            StatusEvent.starts_at < end if end else true(),
        )
        .order_by(StatusEvent.starts_at)
    )
    for code, message, starts_at, ends_at in session.execute(query):
        if (known := codes.get(code)) is not None:  # else it was imported just now
            mode = event_mode(known.mode, message, turbine, known.full_power_kw)
            yield EventOut(turbine.name, code, message, mode, starts_at, ends_at), known.is_routine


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
