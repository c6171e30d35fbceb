"""The status log's faults that stopped a turbine, each with the component that its message names."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.fleet.status_log.clocks import log_clock
from app.fleet.tables import EventOutcome, StatusCode, StatusEvent
from app.ingest.lexicon.traits import infer_traits
from app.vocabulary import OperatingMode

_NO_PART = ("", "Ambient", "Grid")
_NO_STOP = (EventOutcome.RAN_ON, EventOutcome.LIMITED, EventOutcome.STOOD)  # the last: it stood already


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
    """
    codes = session.scalars(select(StatusCode).filter_by(farm_id=farm_id))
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
        StatusEvent.turbine_id, StatusEvent.starts_at, StatusEvent.code, StatusEvent.message
    ).where(
        StatusEvent.turbine_id.in_(turbine_ids),
        StatusEvent.code.in_(parts),
        StatusEvent.outcome.is_(None) | StatusEvent.outcome.not_in(_NO_STOP),
    )
    if between is not None:
        query = query.where(StatusEvent.starts_at.between(between[0] - clock.reach, between[1] + clock.reach))
    return [
        LoggedFault(turbine_id, starts_at, starts_at + clock.shift_at(starts_at), parts[code], code, message)
        for turbine_id, starts_at, code, message in session.execute(query.order_by(StatusEvent.starts_at))
    ]
