"""Storing status events so that the result does not depend on how a log was cut into files."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import groupby, pairwise

import pandas as pd
from sqlalchemy import ColumnElement, delete, func, insert, select, update
from sqlalchemy.orm import Session

from app.fleet.farms import mark_changed
from app.fleet.status_log import unindexed
from app.fleet.status_log.clocks import log_clock
from app.fleet.store.journal import Event, EventChange
from app.fleet.tables import EventTiming, StatusEvent, Turbine
from app.grid import step_of, time_of
from app.vocabulary import STEP

EventKey = tuple[datetime, str]
_COLUMNS = [getattr(StatusEvent, name) for name in Event._fields]


def events_of(table: pd.DataFrame) -> list[Event]:
    """From the reader's columns, with `timing` added."""
    starts, ends = (pd.DatetimeIndex(table[name]).to_pydatetime() for name in ("starts_at", "ends_at"))
    texts = (table[name].tolist() for name in ("code", "message", "category", "event_type", "timing"))
    return [
        Event(
            start,
            code,
            None if end is pd.NaT else max(start, end),
            message,
            category,
            event_type,
            EventTiming(timing),
        )
        for start, end, code, message, category, event_type, timing in zip(starts, ends, *texts, strict=True)
    ]


def read_events(session: Session, turbine: Turbine) -> list[Event]:
    query = select(*_COLUMNS).where(StatusEvent.turbine_id == turbine.id).order_by(StatusEvent.starts_at)
    return [Event(*row) for row in session.execute(query)]


def store_events(session: Session, turbine: Turbine, incoming: list[Event]) -> list[EventChange]:
    """Lay events over the stored ones. A later word on an event wins, but an empty field erases nothing."""
    first, last = min(event.starts_at for event in incoming), max(_reach(event) for event in incoming)
    ids, stored = _stored_around(session, turbine, first, last, incoming)
    events = dict(stored)
    for event in incoming:
        if event.timing is not EventTiming.SAMPLED:
            known = events.get(_key(event))
            events[_key(event)] = event if known is None else _combine(known, event)
    _lay_samples(events, [event for event in incoming if event.timing is EventTiming.SAMPLED])
    _end_states(events)
    changed = {key: events.get(key) for key in {**stored, **events} if events.get(key) != stored.get(key)}
    _apply(session, turbine, ids, stored, changed)
    return [EventChange(turbine.id, *key, stored.get(key)) for key in changed]


def restore_events(session: Session, turbine: Turbine, changes: list[EventChange]) -> None:
    starts = [change.starts_at for change in changes]
    ids, stored = _stored_around(
        session, turbine, min(starts), max(starts), [each.before for each in changes]
    )
    restored = stored | {(change.starts_at, change.code): change.before for change in changes}
    events = {key: event for key, event in restored.items() if event is not None}
    _end_states(events)
    _apply(
        session,
        turbine,
        ids,
        stored,
        {key: events.get(key) for key in restored if events.get(key) != stored.get(key)},
    )


def _key(event: Event) -> EventKey:
    return event.starts_at, event.code


def _reach(event: Event) -> datetime:
    return event.ends_at or event.starts_at


def _stored_around(
    session: Session, turbine: Turbine, first: datetime, last: datetime, coming: Iterable[Event | None]
) -> tuple[dict[EventKey, int], dict[EventKey, Event]]:
    """The events that touch a range. If they or those `coming` have states, also the states on either side."""
    start, own = StatusEvent.starts_at, StatusEvent.turbine_id == turbine.id

    def read(*conditions: ColumnElement[bool]) -> dict[int, Event]:
        rows = session.execute(select(StatusEvent.id, *_COLUMNS).where(own, *conditions))
        return {row[0]: Event(*row[1:]) for row in rows}

    events = read(start.between(first, last))
    if any(each and each.timing is EventTiming.UNTIL_NEXT for each in (*coming, *events.values())):
        is_state = StatusEvent.timing == EventTiming.UNTIL_NEXT
        before = session.scalar(select(func.max(start)).where(own, is_state, start < first))
        after = session.scalar(select(func.min(start)).where(own, is_state, start > last))
        events = read(start.between(before or first, after or last))
    events |= read(
        StatusEvent.timing == EventTiming.SAMPLED, StatusEvent.ends_at >= first, first > unindexed.STARTS_AT
    )
    return {_key(event): id_ for id_, event in events.items()}, {
        _key(event): event for event in events.values()
    }


def _combine(known: Event, later: Event) -> Event:
    return known._replace(
        ends_at=later.ends_at or known.ends_at,
        message=later.message or known.message,
        category=later.category or known.category,
        event_type=later.event_type or known.event_type,
        timing=later.timing if later.ends_at else known.timing,
    )


def _lay_samples(events: dict[EventKey, Event], incoming: list[Event]) -> None:
    """A status column has one value at a time, and a later one wins.

    A run of one value is one event, however many files or pushes it came in.
    """
    if not incoming:
        return
    runs = [*(events.pop(_key(run)) for run in _in_order(events.values(), EventTiming.SAMPLED)), *incoming]
    edges = sorted({moment for run in runs for moment in (run.starts_at, _reach(run))})
    places = {moment: place for place, moment in enumerate(edges)}
    owners: list[Event | None] = [None] * (len(edges) - 1)
    for run in runs:
        first, stop = places[run.starts_at], places[_reach(run)]
        owners[first:stop] = [run] * (stop - first)
    for _, stretch in groupby(enumerate(owners), key=lambda pair: pair[1] and pair[1].code):
        (first, owner), *rest = stretch
        if owner is not None:
            joined = owner._replace(starts_at=edges[first], ends_at=edges[first + len(rest) + 1])
            events.setdefault(_key(joined), joined)


def _end_states(events: dict[EventKey, Event]) -> None:
    """States of the same second end together. The newest keeps the end it has, which lies outside the range."""
    states = _in_order(events.values(), EventTiming.UNTIL_NEXT)
    starts = list(dict.fromkeys(state.starts_at for state in states))
    next_start = dict(pairwise(starts))
    for state in states:
        events[_key(state)] = state._replace(ends_at=next_start.get(state.starts_at, state.ends_at))


def _in_order(events: Iterable[Event], timing: EventTiming) -> list[Event]:
    return sorted((event for event in events if event.timing is timing), key=_key)


def _apply(
    session: Session,
    turbine: Turbine,
    ids: dict[EventKey, int],
    stored: dict[EventKey, Event],
    changed: Mapping[EventKey, Event | None],
) -> None:
    if not changed:
        return
    kept = {key: event._asdict() for key, event in changed.items() if event is not None}
    if new := [fields | {"turbine_id": turbine.id} for key, fields in kept.items() if key not in ids]:
        session.connection().execute(insert(StatusEvent), new)
    if altered := [fields | {"id": ids[key]} for key, fields in kept.items() if key in ids]:
        session.execute(update(StatusEvent), altered)
    gone = [ids[key] for key in changed if key not in kept]
    for begin in range(0, len(gone), 10_000):
        session.execute(delete(StatusEvent).where(StatusEvent.id.in_(gone[begin : begin + 10_000])))
    since = min(_matters_from(key[0], stored.get(key), event) for key, event in changed.items())
    mark_changed(turbine, since=time_of(step_of(since - log_clock(session, turbine.farm_id).reach)))


def _matters_from(start: datetime, before: Event | None, after: Event | None) -> datetime:
    """Moving the end of a long event leaves its earlier steps as they were, which keeps live scoring short."""
    if before and after and before.ends_at and after.ends_at:
        earlier_end = min(before.ends_at, after.ends_at)
        return start if earlier_end - start < 2 * STEP else earlier_end
    return start
