"""The status log's faults that stopped a turbine, each with the component that its message names."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.status_log import unindexed
from app.fleet.status_log.clocks import log_clock
from app.fleet.tables import EventOutcome, StatusCode, StatusEvent
from app.ingest.lexicon.traits import infer_traits
from app.vocabulary import OperatingMode

_NO_PART = ("", "Ambient", "Grid")
_NO_STOP = (EventOutcome.RAN_ON, EventOutcome.LIMITED, EventOutcome.STOOD)  # the last: it stood already
_VISIT = timedelta(
    hours=1
)  # after a stop for maintenance begins. Technicians start and stop it again and again


@dataclass(frozen=True)
class LoggedFault:
    turbine_id: int
    starts_at: datetime  # as it was logged
    at: datetime  # the same by the clock of the signals
    component: str
    code: str
    message: str


def read_faults(
    session: Session,
    farm_id: int,
    turbine_ids: Collection[int],
    *,
    component: str | None = None,
    between: tuple[datetime, datetime] | None = None,
) -> list[LoggedFault]:
    """Return them in order. Hidden codes are left out, and so is what the weather or the grid caused.

    A notice is no fault even if stops come with it: "Blades feathering" follows every trip.
    Nor is what technicians set off while they work, unless the signals show that it stopped the turbine.
    """
    codes = session.scalars(select(StatusCode).filter_by(farm_id=farm_id)).all()
    parts = {
        each.code: part
        for each in codes
        if each.is_alarm and each.mode is OperatingMode.FAULT
        if (part := infer_traits(each.message or each.code).component) not in _NO_PART
        if component is None or part.casefold() == component.casefold()
    }
    if not parts:
        return []
    clock = log_clock(session, farm_id)
    query = select(
        StatusEvent.turbine_id,
        StatusEvent.starts_at,
        StatusEvent.code,
        StatusEvent.message,
        StatusEvent.outcome,
    ).where(
        StatusEvent.turbine_id.in_(turbine_ids),
        (StatusEvent.code if between is None else unindexed.CODE).in_(parts),
        StatusEvent.outcome.is_(None) | StatusEvent.outcome.not_in(_NO_STOP),
    )
    if between is not None:
        query = query.where(StatusEvent.starts_at.between(between[0] - clock.reach, between[1] + clock.reach))
    visits = _visits(
        session, turbine_ids, [each.code for each in codes if each.mode is OperatingMode.MAINTENANCE]
    )
    return [
        LoggedFault(turbine_id, starts_at, starts_at + clock.shift_at(starts_at), parts[code], code, message)
        for turbine_id, starts_at, code, message, outcome in session.execute(
            query.order_by(StatusEvent.starts_at)
        )
        if outcome is EventOutcome.STOPPED or not _is_within(visits[turbine_id], starts_at)
    ]


def _visits(
    session: Session, turbine_ids: Collection[int], codes: list[str]
) -> dict[int, list[tuple[datetime, datetime]]]:
    """Return when each turbine was under maintenance, by the log's clock. Both starts and ends are in order."""
    query = select(StatusEvent.turbine_id, StatusEvent.starts_at, StatusEvent.ends_at).where(
        StatusEvent.turbine_id.in_(turbine_ids), StatusEvent.code.in_(codes)
    )
    visits: dict[int, list[tuple[datetime, datetime]]] = defaultdict(list)
    for turbine_id, start, end in session.execute(query.order_by(StatusEvent.starts_at)):
        own = visits[turbine_id]
        own.append((start, max(end or start, start + _VISIT, own[-1][1] if own else start)))
    return visits


def _is_within(visits: list[tuple[datetime, datetime]], moment: datetime) -> bool:
    begun = bisect_left(visits, (moment,))
    return begun > 0 and moment < visits[begun - 1][1]
