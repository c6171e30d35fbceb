"""Finding by how much a farm's status log is off its signals, and judging its events by the right rows."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import timedelta

import pandas as pd
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError
from app.fleet.farms import lock_turbines, mark_changed
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.production import read_load, read_wind, sensor_for
from app.fleet.status_log.status_codes import review_log
from app.fleet.store.signals import stored_steps
from app.fleet.tables import EventTiming, Farm, StatusEvent, Turbine
from app.grid import step_of, time_of
from app.ingest.checks.clock import MOST_LAG_ROWS, LogClock, TurbineLog, find_log_clock
from app.vocabulary import STEP, SensorRole

# Enough for both clock changes, and the same work in the twentieth year as in the second.
_SPAN_TRIED = timedelta(days=400)
_TURBINES_TRIED = 8
_MOST_EVENTS = 60_000  # of a turbine
_MARGIN = (MOST_LAG_ROWS + 2) * STEP


def line_up_log(session: Session, farm: Farm, turbines: Sequence[Turbine]) -> str:
    """Set the farm's clock by where its logged stops show in the power. The caller holds all its turbines.

    Returns a sentence for a report, or "" if no log has signals beside it. Too few stops leave the clock as it is.
    """
    clock = log_clock(session, farm.id)
    if clock.is_stated or not (logs := list(_recent_logs(session, turbines))):
        return ""
    found = find_log_clock(logs, farm.timezone)
    put_log_clock(session, farm, turbines, asdict(found.clock if found else clock))
    if found is None:
        return "Too few logged stops show in the power to tell whether the log and the signals share a clock."
    if found.clock == LogClock():
        return f"{found.clock.describe()} {found.stops:,} logged stops show in the power of their own row."
    return (
        f"{found.clock.describe()} The log was lined up with the signals: {found.stops:,} logged stops now show in "
        f"the power of their own row, against {found.stops_before:,} before. No stored time was changed."
    )


def state_log_offset(session: Session, farm: Farm, minutes: int | None) -> str:
    """Say how many minutes to add to the log's times, or with None have that found again. Returns a sentence."""
    turbines = lock_turbines(session, farm)
    if minutes is None:
        put_log_clock(session, farm, turbines, {})
        return line_up_log(session, farm, turbines) or "No status log has signals beside it yet."
    if abs(minutes) > 24 * 60:
        raise InvalidInputError("The log's offset is at most a day, or 1,440 minutes, either way.")
    put_log_clock(session, farm, turbines, asdict(LogClock(minutes, is_stated=True)))
    return f"{minutes} minutes are added to the log's times to line them up with the signals."


def put_log_clock(
    session: Session, farm: Farm, turbines: Sequence[Turbine], fields: dict[str, object]
) -> None:
    """Store a clock, or none for a log that is yet to be checked. All that rests on the events becomes due."""
    if fields == farm.log_clock:
        return
    before, farm.log_clock = log_clock(session, farm.id), fields
    after = log_clock(session, farm.id)
    if (before.minutes, before.summer_zone, before.summer_minutes) != (
        after.minutes,
        after.summer_zone,
        after.summer_minutes,
    ):
        for turbine in turbines:
            first = session.scalar(select(func.min(StatusEvent.starts_at)).filter_by(turbine_id=turbine.id))
            if first is not None:
                mark_changed(turbine, since=time_of(step_of(first - max(before.reach, after.reach))))
    review_log(session, farm, turbines)


def _recent_logs(session: Session, turbines: Sequence[Turbine]) -> Iterator[TurbineLog]:
    tried = 0
    for turbine in turbines:
        if turbine.first_stamp is None or turbine.last_stamp is None or tried == _TURBINES_TRIED:
            continue
        newest = (
            select(StatusEvent.starts_at, StatusEvent.code)
            .where(StatusEvent.turbine_id == turbine.id, StatusEvent.timing != EventTiming.SAMPLED)
            .where(StatusEvent.starts_at.between(turbine.first_stamp, turbine.last_stamp))
            .order_by(StatusEvent.starts_at.desc())
        )
        if (last := session.scalar(newest.limit(1))) is None:
            continue
        if (power := sensor_for(session, turbine, SensorRole.POWER)) is None:
            continue
        events = session.execute(newest.where(StatusEvent.starts_at > last - _SPAN_TRIED).limit(_MOST_EVENTS))
        starts, codes = zip(*events, strict=True)
        steps = stored_steps(turbine, starts[-1] - _MARGIN, last + _MARGIN)
        load = read_load(session, turbine, power, steps.start, steps.stop)
        wind = read_wind(session, turbine, steps.start, steps.stop)
        tried += 1
        yield TurbineLog(time_of(steps.start), load, wind, pd.DatetimeIndex(starts), codes)
