"""Reading the status events that have a mode, as far as they bear on a span of time."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Executable, bindparam, func, select, tuple_
from sqlalchemy.orm import Session, aliased

from app.database.base import UtcDateTime
from app.fleet.status_log import unindexed
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.proposals import lifts_the_limit
from app.fleet.tables import EventTiming, StatusCode, StatusEvent, Turbine
from app.grid import time_of
from app.ingest.lexicon.templates import find_set_point
from app.vocabulary import OperatingMode

# Built once, since a view of a farm and a live sample ask them of every turbine.
_CODES = select(StatusCode.code, StatusCode.mode, StatusCode.corrected, StatusCode.full_power_kw).where(
    StatusCode.farm_id == bindparam("farm_id"), StatusCode.mode.is_not(None)
)
_WITH_A_MODE = select(
    StatusEvent.turbine_id,
    StatusEvent.starts_at,
    StatusEvent.ends_at,
    StatusEvent.code,
    StatusEvent.timing,
    StatusEvent.message,
    StatusEvent.category,
).where(
    StatusEvent.turbine_id.in_(bindparam("turbine_ids", expanding=True)),
    unindexed.CODE.in_(bindparam("codes", expanding=True)),
)
_STILL_OPEN = _WITH_A_MODE.where(
    unindexed.ENDS_AT.is_(None),
    StatusEvent.starts_at >= bindparam("since"),
    StatusEvent.starts_at < bindparam("before"),
)
_WORDINGS = _STILL_OPEN.with_only_columns(unindexed.CODE, StatusEvent.message).distinct().limit(1000)
# Some controllers repeat a set point at full power many times a day. It matters only where it ends a lower one.
_IS_LIFT = tuple_(unindexed.CODE, StatusEvent.message).in_(bindparam("lifts", expanding=True))
_WITHOUT_LIFTS = _STILL_OPEN.where(~_IS_LIFT)
# Each limit's end is looked for only up to the next limit, so no plan can read an event twice.
_NEXT_LIMIT = func.lead(StatusEvent.starts_at).over(
    partition_by=(StatusEvent.turbine_id, unindexed.CODE), order_by=StatusEvent.starts_at
)
_LIMITS = _WITHOUT_LIFTS.add_columns(
    func.coalesce(_NEXT_LIMIT, bindparam("before", type_=UtcDateTime)).label("until")
).subquery()
_LATER = aliased(StatusEvent)
_NEXT_OF_ITS_CODE = (
    select(_LATER.id)
    .where(_LATER.turbine_id == _LIMITS.c.turbine_id, _LATER.code + "" == _LIMITS.c.code)
    .where(_LATER.starts_at > _LIMITS.c.starts_at, _LATER.starts_at < _LIMITS.c.until)
    .order_by(_LATER.starts_at)
    .limit(1)
    .correlate(_LIMITS)
    .scalar_subquery()
)
_ENDING_LIFTS = select(*_WITH_A_MODE.selected_columns).where(
    StatusEvent.id.in_(select(_NEXT_OF_ITS_CODE).select_from(_LIMITS)), unindexed.ENDS_AT.is_(None)
)
_ENDED = _WITH_A_MODE.where(
    StatusEvent.ends_at >= bindparam("since"),
    bindparam("before") > unindexed.STARTS_AT,
)


class ModeEvent(NamedTuple):
    starts_at: datetime
    ends_at: datetime | None
    code: str
    timing: EventTiming
    mode: OperatingMode
    corrected: bool
    message: str
    full_power_kw: float | None
    category: str

    @property
    def is_set_point(self) -> bool:
        return self.mode is OperatingMode.CURTAILED and find_set_point(self.message) is not None


def read_mode_events(
    session: Session, turbines: Sequence[Turbine], steps: range, *, open_steps: int
) -> dict[int, list[ModeEvent]]:
    """Return by turbine, oldest first, the events that may touch `steps` and those that may end an open one.

    An event without an end is looked for up to `open_steps` earlier. All times are lined up with the signals.
    """
    session.flush()
    events: dict[int, list[ModeEvent]] = {}
    for farm_id in {turbine.farm_id for turbine in turbines}:
        own = [turbine for turbine in turbines if turbine.farm_id == farm_id]
        events |= _farms_events(session, own, steps, open_steps)
    return events


def _farms_events(
    session: Session, turbines: list[Turbine], steps: range, open_steps: int
) -> dict[int, list[ModeEvent]]:
    events: dict[int, list[ModeEvent]] = {each.id: [] for each in turbines}
    farm_id, connection = turbines[0].farm_id, session.connection()
    codes: dict[str, Any] = {row.code: row for row in connection.execute(_CODES, {"farm_id": farm_id})}
    if not codes:
        return events
    clock = log_clock(session, farm_id)
    wanted = {
        "turbine_ids": list(events),
        "codes": list(codes),
        "since": time_of(steps.start - open_steps) - clock.reach,
        # The first step past the range tells whether an open event covers the range's last step as a whole.
        "before": time_of(steps.stop + 1) + clock.reach,
    }

    def add(query: Executable, **given: object) -> None:
        for key, start, end, code, timing, message, category in connection.execute(
            query, wanted | given
        ).all():
            start, end = (start, end) if timing is EventTiming.SAMPLED else clock.lined_up(start, end)
            _, mode, corrected, full_power_kw = codes[code]
            events[key].append(
                ModeEvent(start, end, code, timing, mode, corrected, message, full_power_kw, category)
            )

    limit_codes = [code for code, row in codes.items() if row.mode is OperatingMode.CURTAILED]
    set_points = connection.execute(_WORDINGS, wanted | {"codes": limit_codes}).all() if limit_codes else []
    ratings = {each.rated_power_kw for each in turbines}
    lifts = [
        (code, message)
        for code, message in set_points
        if all(lifts_the_limit(message, rated or codes[code].full_power_kw) for rated in ratings)
    ]
    add(_WITHOUT_LIFTS if lifts else _STILL_OPEN, lifts=lifts)
    if limited := {event.code for own in events.values() for event in own} & {code for code, _ in lifts}:
        add(_ENDING_LIFTS, lifts=lifts, codes=list(limited))
    by_first_open = defaultdict(list)
    for each, own in events.items():
        by_first_open[min([time_of(steps.start), *(event.starts_at for event in own)])].append(each)
    for since, ids in by_first_open.items():
        add(_ENDED, turbine_ids=ids, since=since - clock.reach)
    return {
        each: sorted(own, key=lambda event: (event.starts_at, event.code)) for each, own in events.items()
    }
