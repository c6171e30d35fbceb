"""Finding alerts: sorted pages for people, and a feed of changes for programs."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Select, Text, and_, bindparam, case, cast, func, or_, select
from sqlalchemy.orm import Session, aliased

from app.alerts.schemas import AlertOut, describe_alert
from app.alerts.tables import Alert, AlertChangeCounter, AlertEvent, AlertEventKind, DeletedAlert
from app.analysis.registry import kinds
from app.database.searching import mentions_in_any_case
from app.errors import ConflictError, InvalidInputError, LimitExceededError, NotFoundError
from app.fleet.tables import Farm, Turbine
from app.times import wall_clock
from app.vocabulary import AlertState, AlertStatus, Severity

MAX_SEARCH_WORDS = 10
FEW_CHANGES = 5000  # quicker to go through in order than to look up by turbine or state
LISTED = ~Alert.withdrawn | Alert.handled
_GRAVITY = case((Alert.severity == Severity.CRITICAL, 0), (Alert.severity == Severity.WARNING, 1), else_=2)
_IS_NOTE = (AlertEvent.author > "") & (AlertEvent.happening != AlertEventKind.REFERENCED)
_ID_RANGE = 2**31

# Built once: for a client that polls, building these would take longer than running them.
_LATEST_CHANGES = select(AlertChangeCounter.latest, select(func.max(DeletedAlert.change)).scalar_subquery())
# Without the sum, the database would go through all changes from the oldest to find the least.
_FIRST_CHANGE_SINCE = select(func.min(Alert.change + 0)).where(Alert.updated_at >= bindparam("since"))
_UNHEARD_OF = and_(
    Alert.change > bindparam("after"),
    Alert.change <= bindparam("latest"),
    LISTED | (Alert.change > bindparam("began")),
)
_TURBINE_NAMES = select(Turbine.id, Turbine.name, Turbine.aliases, Farm.id, Farm.name).join(Farm)


@dataclass(frozen=True, kw_only=True)
class AlertFilter:
    """Whatever is left empty lets every alert through. Names may be in any letter case."""

    farm: str | None = None
    turbine: str | None = None
    farm_id: int | None = None
    turbine_id: int | None = None
    states: Collection[AlertState] = ()
    statuses: Collection[AlertStatus] = ()
    severities: Collection[Severity] = ()
    kinds: Collection[str] = ()
    component: str | None = None
    assignee: str | None = None
    search: str = ""  # each word must be in its texts, kind, turbine, farm, reference or a note
    start: datetime | None = None  # with `end`: alerts that overlap this range
    end: datetime | None = None
    updated_since: datetime | None = None
    group: str | None = None
    one_per_group: bool = False  # the most urgent that matches stands for the others
    groups: Collection[str] = ()
    ids: Collection[int] | None = None
    snoozed: bool | None = None  # only those that are put aside now, or only the others


class AlertOrder(StrEnum):
    NEWEST = "newest"
    OLDEST = "oldest"
    URGENT = "urgent"  # firing before resolved, then by severity, then the newest
    COSTLIEST = "costliest"  # by money lost; those of farms without a price follow, by energy


@dataclass(frozen=True)
class FoundAlert:
    alert: Alert
    turbine: Turbine
    farm: Farm

    def describe(self, base_url: str = "") -> AlertOut:
        return describe_alert(
            self.alert, farm=self.farm.name, turbine=self.turbine.name, base_url=base_url
        ).priced(self.farm.price_per_mwh, self.farm.currency)


@dataclass(frozen=True)
class Changes:
    items: list[FoundAlert]
    next_cursor: str | None  # None when there are no items: ask again later with the same cursor
    has_more: bool


@dataclass(frozen=True)
class Stretch:
    """The changes that a client has yet to hear of."""

    after: int
    began: int  # tells apart a withdrawal that the client must hear of from that of an alert it never saw
    latest: int
    latest_deletion: int

    def cursor_after(self, page: list[tuple[int, int]]) -> str | None:
        return f"{page[-1][0]}-{self.began}" if page else None


def get_alert(session: Session, alert_id: int) -> FoundAlert:
    found = _load(session, [alert_id]) if 0 < alert_id < 2**31 else []
    if not found:
        raise NotFoundError(f"There is no alert {alert_id}.")
    return found[0]


def alert_history(session: Session, alert: Alert) -> list[AlertEvent]:
    query = select(AlertEvent).where(AlertEvent.alert_id == alert.id).order_by(AlertEvent.id)
    return list(session.scalars(query))


def list_alerts(
    session: Session,
    wanted: AlertFilter,
    *,
    order: AlertOrder = AlertOrder.NEWEST,
    limit: int | None = None,
    offset: int = 0,
) -> list[FoundAlert]:
    query = _matching_ids(session, wanted).where(LISTED).order_by(*_sort_keys(session, wanted, order))
    return _load(session, list(session.scalars(query.limit(limit).offset(offset))))


def count_alerts(session: Session, wanted: AlertFilter) -> int:
    query = _matching_ids(session, wanted).where(LISTED).with_only_columns(func.count(Alert.id))
    return session.execute(query).scalar_one()


def page_of_alerts(
    session: Session, wanted: AlertFilter, *, order: AlertOrder, page: int, length: int
) -> tuple[list[FoundAlert], int]:
    """And how many match in all. Pages count from 1, and one past the end gives the last."""
    if wanted.search:  # which reads every alert, so it counts as it goes
        query = _matching_ids(session, wanted).where(LISTED).add_columns(func.count().over())
        rows = session.execute(
            query.order_by(*_sort_keys(session, wanted, order)).limit(length).offset((page - 1) * length)
        ).all()
        if rows or page == 1:
            return _load(session, [row[0] for row in rows]), rows[0][1] if rows else 0
    total = count_alerts(session, wanted)
    offset = min(page - 1, max(total - 1, 0) // length) * length
    return list_alerts(session, wanted, order=order, limit=length, offset=offset), total


def group_members(session: Session, groups: Collection[str]) -> dict[str, list[tuple[Alert, Turbine]]]:
    members: dict[str, list[tuple[Alert, Turbine]]] = {}
    query = select(Alert, Turbine).join(Turbine).where(Alert.group.in_(groups)).order_by(Turbine.name)
    for alert, turbine in session.execute(query) if groups else ():
        members.setdefault(alert.group or "", []).append((alert, turbine))
    return members


def read_changes(session: Session, wanted: AlertFilter, *, cursor: str | None, limit: int) -> Changes:
    """Alerts in the order of their latest change. One that changes again moves to the end, so none is missed."""
    stretch = stretch_after(session, wanted, cursor)
    changed = changed_alerts(session, wanted, stretch, limit=limit + 1)
    page = changed[:limit]
    items = _load(session, [alert_id for _, alert_id in page])
    return Changes(items, stretch.cursor_after(page), has_more=len(changed) > limit)


def stretch_after(session: Session, wanted: AlertFilter, cursor: str | None) -> Stretch:
    """A cursor holds the last change given and the latest change when the client began."""
    session.flush()
    latest, latest_deletion = session.connection().execute(_LATEST_CHANGES).first() or (0, None)
    after, began = _parse_cursor(cursor) if cursor else (-1, 0 if wanted.updated_since else latest)
    if max(after, began) > latest:
        raise ConflictError(
            "This cursor is ahead of the database, as happens after a restore. Start again without a cursor."
        )
    return Stretch(after, began, latest, latest_deletion or 0)


def changed_alerts(
    session: Session, wanted: AlertFilter, stretch: Stretch, *, limit: int
) -> list[tuple[int, int]]:
    """The number of each one's latest change, and its id, in order."""
    after = stretch.after
    if wanted.updated_since and after < 0:
        first = session.connection().scalar(_FIRST_CHANGE_SINCE, {"since": wanted.updated_since})
        after = stretch.latest if first is None else first - 1
    if after >= stretch.latest and not wanted.search:  # what most polls come to; a search may yet be refused
        return []
    query = _matching_ids(session, wanted, in_order=stretch.latest - after <= FEW_CHANGES)
    query = query.where(_UNHEARD_OF).add_columns(Alert.change).order_by(Alert.change).limit(limit)
    bounds = {"after": after, "began": stretch.began, "latest": stretch.latest}
    return [(row.change, row.id) for row in session.connection().execute(query, bounds).all()]


def _parse_cursor(cursor: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,18})-([0-9]{1,18})", cursor)):
        raise InvalidInputError("That is not a cursor. Pass the next_cursor of an earlier answer, unchanged.")
    return int(match[1]), int(match[2])


def _load(session: Session, ids: list[int]) -> list[FoundAlert]:
    """Sorting ids and then fetching a page of rows is far quicker than sorting rows with their causes."""
    query = select(Alert, Turbine, Farm).select_from(Alert).join(Turbine).join(Farm)
    found = {
        alert.id: FoundAlert(alert, turbine, farm)
        for first in range(0, len(ids), 1000)
        for alert, turbine, farm in session.execute(query.where(Alert.id.in_(ids[first : first + 1000])))
    }
    return [found[alert_id] for alert_id in ids if alert_id in found]


def _matching_ids(session: Session, wanted: AlertFilter, *, in_order: bool = False) -> Select[Any]:
    # SQLite takes any index that fits. Those of turbines and states pay only when they leave few alerts,
    # so otherwise, or when the caller will go through a few `in_order`, an expression hides the column from it.
    query = select(Alert.id)
    if (turbine_ids := _turbine_ids(session, wanted)) is not None:
        query = query.where(
            (Alert.turbine_id + 0 if in_order or len(turbine_ids) > 5 else Alert.turbine_id).in_(turbine_ids)
        )
    state = cast(Alert.state, Text) if in_order or AlertState.RESOLVED in wanted.states else Alert.state
    for column, allowed in (
        (state, wanted.states),
        (Alert.status, wanted.statuses),
        (Alert.severity, wanted.severities),
        (Alert.kind, wanted.kinds),
    ):
        if allowed:
            query = query.where(column.in_(set(allowed)))
    if wanted.component:
        query = query.where(Alert.component == wanted.component)
    if wanted.assignee:
        names = session.scalars(select(Alert.assignee).where(Alert.assignee.is_not(None)).distinct())
        query = query.where(
            Alert.assignee.in_([name for name in names if _is_called(wanted.assignee, [name or ""])])
        )
    if wanted.start:
        query = query.where(Alert.ends_at.is_(None) | (Alert.ends_at > wanted.start))
    if wanted.end:
        query = query.where(Alert.starts_at < wanted.end)
    if wanted.updated_since:
        query = query.where(Alert.updated_at >= wanted.updated_since)
    words = wanted.search.split()
    if len(words) > MAX_SEARCH_WORDS or len(wanted.search) > 500:
        raise LimitExceededError(
            f"Search for at most {MAX_SEARCH_WORDS} words and 500 characters.", field="search"
        )
    if wanted.group:
        query = query.where(Alert.group == wanted.group)
    if wanted.groups:
        query = query.where(Alert.group.in_(wanted.groups))
    if wanted.snoozed is not None:
        aside = select(Alert.id).where(Alert.snoozed_until > wall_clock()).correlate(None)
        query = query.where(Alert.id.in_(aside) if wanted.snoozed else Alert.id.not_in(aside))
    if wanted.ids is not None:
        query = query.where(Alert.id.in_(wanted.ids))
    query = query.where(*(_mentions(session, word) for word in words))
    if wanted.one_per_group:
        grouped = query.where(LISTED, Alert.group > "").group_by(Alert.group).correlate(None)
        urgency = case((Alert.state == AlertState.FIRING, 0), else_=len(Severity)) + _GRAVITY
        first = grouped.with_only_columns(
            func.min(cast(urgency, BigInteger) * _ID_RANGE + Alert.id) % _ID_RANGE
        )
        query = query.where(Alert.group.is_(None) | Alert.id.in_(first))
    return query


def _turbine_ids(session: Session, wanted: AlertFilter) -> list[int] | None:
    """None for all of them. An unknown name matches nothing: a client may poll before the first import."""
    if not (wanted.farm or wanted.turbine) and wanted.farm_id is None and wanted.turbine_id is None:
        return None
    rows = session.execute(_TURBINE_NAMES).all()
    chosen = [
        turbine_id
        for turbine_id, name, aliases, farm_id, farm_name in rows
        if wanted.turbine_id in (None, turbine_id)
        and wanted.farm_id in (None, farm_id)
        and _is_called(wanted.farm, [farm_name])
        and _is_called(wanted.turbine, [name, *aliases])
    ]
    return None if len(chosen) == len(rows) else chosen


def _is_called(wanted: str | None, names: list[str]) -> bool:
    return not wanted or wanted.strip().casefold() in (name.casefold() for name in names)


def _mentions(session: Session, word: str) -> ColumnElement[bool]:
    pattern = "%" + re.sub(r"([/%_])", r"/\1", word) + "%"
    on_sqlite = session.get_bind().dialect.name == "sqlite"

    def has_word(column: Any) -> ColumnElement[bool]:
        if not word.isascii():
            return mentions_in_any_case(column, word, on_sqlite=on_sqlite)
        # SQLite's LIKE ignores case already, and lower-casing every row would triple the time.
        return column.like(pattern, escape="/") if on_sqlite else column.ilike(pattern, escape="/")

    texts = (Alert.summary, Alert.title, Alert.sensor, Alert.component)
    if on_sqlite or not word.isascii():
        places = [has_word(column) for column in texts]
    else:  # ILIKE would fold each text by the locale's rules, which takes twice as long. A word holds no space.
        places = [func.lower(func.concat_ws(" ", *texts).collate("C")).like(pattern.lower(), escape="/")]
    if named := [kind.name for kind in kinds() if word.casefold() in kind.name]:
        places.append(Alert.kind.in_(named))
    referenced = select(Alert.id).where(Alert.reference.is_not(None), has_word(Alert.reference))
    for column, elsewhere in (
        (Alert.id, referenced.correlate(None)),
        (Alert.turbine_id, select(Turbine.id).join(Farm).where(has_word(Turbine.name) | has_word(Farm.name))),
        (Alert.id, select(AlertEvent.alert_id).where(_IS_NOTE, has_word(AlertEvent.text))),
    ):
        if session.scalar(elsewhere.limit(1)) is not None:  # spares a look-up for every alert
            places.append(column.in_(elsewhere))
    return or_(*places)


def _sort_keys(session: Session, wanted: AlertFilter, order: AlertOrder) -> list[Any]:
    if order is AlertOrder.OLDEST:
        return [Alert.raised_at, Alert.id]
    newest = [Alert.raised_at.desc(), Alert.id.desc()]
    if order is AlertOrder.NEWEST:
        return newest
    if order is AlertOrder.COSTLIEST:
        price = (
            select(Farm.price_per_mwh).join(Turbine).where(Turbine.id == Alert.turbine_id).scalar_subquery()
        )
        energy = _energy_of_row(session, wanted) if wanted.one_per_group else Alert.energy_lost_mwh
        losses = (func.nullif(energy, 0) * price, energy)
        return [*(loss.desc().nulls_last() for loss in losses), *newest]
    return [Alert.state, _GRAVITY, *newest]  # "firing" sorts before "resolved"


def _energy_of_row(session: Session, wanted: AlertFilter) -> ColumnElement[Any]:
    """What an alert has lost, together with the matching alerts of its group."""
    member = aliased(Alert)
    # A lookup for each member, since a list of all that match would be read again for each group.
    itself = _matching_ids(session, replace(wanted, one_per_group=False)).where(LISTED, Alert.id == member.id)
    of_group = select(func.sum(member.energy_lost_mwh)).where(
        member.group == Alert.group, itself.correlate(member).exists()
    )
    return case((Alert.group.is_(None), Alert.energy_lost_mwh), else_=of_group.scalar_subquery())
