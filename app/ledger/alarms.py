"""The alarms of the ledger's stops. The ledger stores each stop's first alarm, and every page shows that one."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.analysis.production.categories import Loss
from app.analysis.production.ledger import spells_of, stops_among
from app.analysis.stoppages import Alarm, alarms_by_stop
from app.fleet.status_log import unindexed
from app.fleet.status_log.clocks import log_clock
from app.fleet.tables import EventOutcome, EventTiming, StatusCode, StatusEvent, Turbine
from app.grid import time_of
from app.ingest.checks.clock import LogClock
from app.ledger.account import read_rows
from app.ledger.logged_causes import code_number
from app.ledger.months import with_margins
from app.vocabulary import OperatingMode

# How rare a code is, is counted from this long before a month, and never after it: the past stays settled.
_RARITY_LOOKBACK = timedelta(days=90)


def read_codes(session: Session, farm_id: int) -> dict[int, StatusCode]:
    """Return a farm's status codes, by the number that stands for each in the ledger."""
    known = session.scalars(select(StatusCode).filter_by(farm_id=farm_id))
    return {code_number(each.code): each for each in known}


def read_alarms(
    session: Session,
    codes: Mapping[int, StatusCode],
    turbine_ids: Collection[int],
    steps: range | None = None,
) -> dict[int, list[Alarm]]:
    """Return, by turbine, the events that stop it and that touch `steps`. Waiting for wind is no alarm.

    Their times are lined up with the signals.
    """
    clock = log_clock(session, next(iter(codes.values())).farm_id) if codes else LogClock()
    modes = {each.code: each.mode for each in codes.values()}
    stopping = [each.code for each in codes.values() if each.is_alarm]
    pausing = [each.code for each in codes.values() if each.mode is OperatingMode.READY and each.is_notable]
    in_wind = StatusEvent.outcome.in_([EventOutcome.STOPPED, EventOutcome.STOOD])
    query = select(
        StatusEvent.turbine_id,
        StatusEvent.starts_at,
        StatusEvent.ends_at,
        StatusEvent.code,
        StatusEvent.message,
        StatusEvent.timing,
    ).where(
        StatusEvent.turbine_id.in_(turbine_ids),
        unindexed.CODE.in_(stopping) | (unindexed.CODE.in_(pausing) & in_wind),
    )
    usage = query.with_only_columns(StatusEvent.code, func.count()).group_by(StatusEvent.code)
    if steps is None:
        events = [*session.execute(query)]
    else:
        since, until = time_of(steps.start) - clock.reach, time_of(steps.stop) + clock.reach
        events = [
            *session.execute(query.where(StatusEvent.starts_at >= since, StatusEvent.starts_at < until))
        ]
        events += session.execute(query.where(StatusEvent.ends_at > since, since > unindexed.STARTS_AT))
        usage = usage.where(StatusEvent.starts_at >= since - _RARITY_LOOKBACK, StatusEvent.starts_at < until)
    counts = {code: count for code, count in session.execute(usage)}  # noqa: C416
    alarms = defaultdict(list)
    for turbine_id, start, end, code, message, timing in events:
        start, end = (start, end) if timing is EventTiming.SAMPLED else clock.lined_up(start, end)
        alarms[turbine_id].append(Alarm(start, end, code, message, modes[code], counts.get(code, 1)))
    return alarms


def name_stops(rows: np.ndarray, first: int, alarms: Sequence[Alarm]) -> None:
    """Write the code of each stop's first alarm into its ledger rows, which begin at step `first`.

    A stop without an alarm keeps the code that gave it its category, if any did.
    """
    spans = stops_among(spells_of(rows, turbine=0, first=first))[["first", "stop"]].tolist()
    for (begins, ends), (first_alarm, _) in zip(spans, alarms_by_stop(alarms, spans), strict=True):
        # A repair that began before these rows keeps the code of its fault, which `alarms` no longer hold.
        is_old_fault = begins == first and rows["category"][0] == Loss.FORCED_OUTAGE and rows["code"][0]
        if first_alarm is not None and (first_alarm.mode is OperatingMode.FAULT or not is_old_fault):
            rows["code"][begins - first : ends - first] = code_number(first_alarm.code)


def alarms_of_stops(
    stops: np.ndarray, alarms: Sequence[Alarm], codes: Mapping[int, StatusCode]
) -> list[list[Alarm]]:
    """Return the alarms of each of a turbine's stored stops, led by the event that the ledger names for it.

    Where that event is not among `alarms`, its code stands in, with 0 `events`. A stop without a code gets no alarm.
    """
    found = []
    grouped = alarms_by_stop(alarms, stops[["first", "stop"]].tolist())
    for (first, number), (_, own) in zip(stops[["first", "code"]].tolist(), grouped, strict=True):
        if (known := codes.get(number)) is None:
            found.append(list[Alarm]())
            continue
        stand_in = Alarm(time_of(first), None, known.code, known.message, known.mode, 0)
        leading = next((each for each in own if each.code == known.code), stand_in)
        found.append([leading, *(each for each in own if each is not leading)])
    return found


def read_first_alarm(
    session: Session, turbine: Turbine, steps: range, *, or_from_log: bool = False
) -> Alarm | None:
    """Return the first alarm that the ledger names for the turbine's stops in `steps`.

    With `or_from_log`, a stop that has not been accounted yet is taken to begin with `steps`.
    """
    window, codes = with_margins(steps), read_codes(session, turbine.farm_id)
    alarms = read_alarms(session, codes, [turbine.id], window)[turbine.id]
    stops = stops_among(spells_of(read_rows(session, turbine.id, window), turbine=0, first=window.start))
    for stop, own in zip(stops, alarms_of_stops(stops, alarms, codes), strict=True):
        if own and stop["stopped_rows"] and stop["first"] < steps.stop and stop["stop"] > steps.start:
            return own[0]
    return alarms_by_stop(alarms, [(steps.start, steps.stop)])[0][0] if or_from_log else None
