"""Deciding who hears of a change. The message is stored in the same transaction as the change."""

import uuid
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.notifications.tables import Attachment, Delivery, DeliveryState, Target
from app.alerts.rules.tables import RuleMark, rule_id_of
from app.alerts.schemas import describe_alert
from app.alerts.tables import DISMISSED, Alert, AlertEventKind, ScoringMark
from app.errors import ConflictError, NotFoundError
from app.fleet.silence import read_silence_times
from app.fleet.tables import Farm, Turbine
from app.times import wall_clock
from app.vocabulary import AlertState, AlertStatus, Severity

NEWS_HORIZON = timedelta(hours=48)
BAD_NEWS = (AlertEventKind.RAISED, AlertEventKind.ESCALATED, AlertEventKind.REOPENED)
ALL_CLEAR = (AlertEventKind.RESOLVED, AlertEventKind.WITHDRAWN)
TEST_EVENT = "test"
STALLED_EVENT, RECOVERED_EVENT = "monitor.stalled", "monitor.recovered"
_RANKS = {severity: rank for rank, severity in enumerate(Severity)}


def announce(session: Session, alert: Alert, happening: AlertEventKind, *, is_awaited: bool = False) -> None:
    """Bad news goes to the targets whose filters it passes. An all-clear goes to those that got the bad news.

    Whoever has heard that an alert is over hears that it fires again, unless a person has dismissed it.
    Of a group, a target hears once, again if it gets graver, and when the last of its alerts is over.
    """
    if happening not in BAD_NEWS + ALL_CLEAR or (happening in BAD_NEWS and alert.is_snoozed):
        return
    if not (targets := list(session.scalars(select(Target).where(Target.enabled)))):
        return
    farm = session.get_one(Farm, session.get_one(Turbine, alert.turbine_id).farm_id)
    others = (
        session.scalars(select(Alert).where(Alert.group == alert.group, Alert.id != alert.id)).all()
        if alert.group
        else []
    )
    if happening in ALL_CLEAR:
        for each in [] if any(other.state is AlertState.FIRING for other in others) else [alert, *others]:
            event = f"alert.{happening if each is alert else AlertEventKind.RESOLVED}"
            for target in (target for target in targets if target.id in _worried_targets(session, each)):
                _add(session, target, event, _snapshot(session, farm, each))
        return
    hearing = _relieved_targets(session, alert) if alert.state is AlertState.FIRING else set()
    if is_awaited and alert.state is AlertState.FIRING:
        hearing |= {target.id for target in targets if _wants(target, farm, alert)}
    elif _is_news(session, farm, alert, happening):
        as_grave = (other for other in others if _RANKS[other.severity] >= _RANKS[alert.severity])
        told = {target_id for other in as_grave for target_id in _worried_targets(session, other)}
        hearing |= {target.id for target in targets if _wants(target, farm, alert)} - told
        untried = select(Delivery).where(
            Delivery.alert_id.in_([other.id for other in others]), Delivery.attempted_at.is_(None)
        )
        # It was alone then, and has not left yet.
        for delivery in session.scalars(untried.with_for_update()) if others else ():
            delivery.alert = delivery.alert | {"group": alert.group, "farm_wide": True}
    for target in (target for target in targets if target.id in hearing):
        _add(session, target, f"alert.{happening}", _snapshot(session, farm, alert))


def refresh_unsent(session: Session, farm: Farm, alert: Alert) -> None:
    """Give the ledger's figure and cause to the messages about an alert's present state that have not left yet."""
    untried = select(Delivery).where(Delivery.alert_id == alert.id, Delivery.attempted_at.is_(None))
    for delivery in session.scalars(untried.with_for_update()).all():
        if delivery.alert.get("state") == alert.state:
            now, fields = (
                _snapshot(session, farm, alert),
                ("energy_lost_mwh", "money_lost", "currency", "summary", "circumstances"),
            )
            delivery.alert = delivery.alert | {name: now[name] for name in fields}


def _snapshot(session: Session, farm: Farm, alert: Alert) -> dict[str, Any]:
    described = describe_alert(alert, farm=farm.name, turbine=session.get_one(Turbine, alert.turbine_id).name)
    return described.priced(farm.price_per_mwh, farm.currency).model_dump(mode="json")


def send_test(session: Session, target: Target) -> Delivery:
    if not target.enabled:
        raise ConflictError(f'"{target.name}" is paused. Resume it first.')
    return _add(session, target, TEST_EVENT, {})


def send_notice(
    session: Session,
    target: Target,
    event: str,
    *,
    title: str,
    body: str,
    path: str = "/",
    tone: str = "info",
    details: Mapping[str, Any] | None = None,
    attachments: Mapping[str, bytes] | None = None,
) -> Delivery:
    """A message that is about no alert. `tone` is one of Apprise's types, and `details` go to webhooks."""
    delivery = _add(session, target, event, {})
    delivery.notice = {
        "title": title,
        "body": body,
        "path": path,
        "tone": tone,
        "details": dict(details or {}),
    }
    session.add_all(
        Attachment(delivery_id=delivery.id, name=name, data=data)
        for name, data in (attachments or {}).items()
    )
    return delivery


def list_deliveries(
    session: Session, *, target_id: int | None = None, before: int | None = None, limit: int = 100
) -> list[Delivery]:
    """The newest first. `before` is the id of the last delivery of the page before."""
    query = select(Delivery).order_by(Delivery.id.desc()).limit(limit)
    if target_id is not None:
        query = query.where(Delivery.target_id == target_id)
    if before is not None:
        query = query.where(Delivery.id < before)
    return list(session.scalars(query))


def send_again(session: Session, delivery_id: int) -> Delivery:
    """At once, and under the same message id."""
    delivery = session.get(Delivery, delivery_id, with_for_update=True) if 0 < delivery_id < 2**31 else None
    if delivery is None:
        raise NotFoundError(f"There is no delivery {delivery_id}.")
    if delivery.attachments_deleted:
        raise ConflictError(
            "This message's attachments have passed their lifetime. Download the report instead."
        )
    if delivery.state is DeliveryState.DELIVERED:
        delivery.reached = None
    delivery.state, delivery.due_at = DeliveryState.PENDING, wall_clock()
    return delivery


def _wants(target: Target, farm: Farm, alert: Alert) -> bool:
    is_grave_enough = _RANKS[alert.severity] >= _RANKS[target.min_severity]
    return target.farm_id in (None, farm.id) and is_grave_enough and target.takes_kind(alert.kind)


def _is_news(session: Session, farm: Farm, alert: Alert, happening: AlertEventKind) -> bool:
    """As against history that has been filled in."""
    if alert.state is not AlertState.FIRING or alert.status is AlertStatus.CLOSED:
        return False
    lately = wall_clock() - NEWS_HORIZON
    if alert.raised_at >= lately or _worried_targets(session, alert):
        return True
    if (rule_id := rule_id_of(alert.source)) is not None:
        return _is_news_of_rule(session, farm, alert, rule_id)
    mark = session.get(ScoringMark, alert.turbine_id)
    if alert.hindsight and mark is not None and mark.scored_until >= lately:  # it still fires today
        return True
    if mark is None or mark.checked_before is None:  # the first scoring goes through all the history there is
        return False
    recent = _recent_from(session, farm, alert)
    if mark.silent_until < recent:  # scoring is still catching up
        return False
    if happening is not AlertEventKind.RAISED:  # it was known, and has now changed for the worse
        return True
    if mark.scored_until >= lately:  # found late, as in a weekly export, but firing today
        return True
    # Old data that comes a few rows at a time is a replay, and someone is waiting to hear of it.
    return min(alert.raised_at, mark.checked_before) >= recent


def _is_news_of_rule(session: Session, farm: Farm, alert: Alert, rule_id: int) -> bool:
    """It fires today, or its rule has kept up with old data that comes a few rows at a time."""
    lately, last_stamp = wall_clock() - NEWS_HORIZON, session.get_one(Turbine, alert.turbine_id).last_stamp
    if last_stamp is not None and last_stamp >= lately:
        return True
    mark = session.get(RuleMark, (alert.turbine_id, rule_id))
    return mark is not None and mark.checked_until >= _recent_from(session, farm, alert)


def _recent_from(session: Session, farm: Farm, alert: Alert) -> datetime:
    """In the data's time, which another turbine's wrong stamp does not move."""
    return read_silence_times(session, farm).get(alert.turbine_id, wall_clock()) - NEWS_HORIZON


def _worried_targets(session: Session, alert: Alert) -> set[int]:
    return _last_told(session, alert, BAD_NEWS)


def _relieved_targets(session: Session, alert: Alert) -> set[int]:
    return set() if alert.closing_reason in DISMISSED else _last_told(session, alert, ALL_CLEAR)


def _last_told(session: Session, alert: Alert, happenings: Collection[AlertEventKind]) -> set[int]:
    """The targets whose last message about the alert was one of these."""
    sent = select(Delivery.target_id, Delivery.event).filter_by(alert_id=alert.id).order_by(Delivery.id)
    last_events = {target_id: event for target_id, event in session.execute(sent)}  # noqa: C416
    return {
        target_id for target_id, event in last_events.items() if event.removeprefix("alert.") in happenings
    }


def _add(session: Session, target: Target, event: str, alert: dict[str, Any]) -> Delivery:
    message_id = f"msg_{uuid.uuid4().hex}"
    delivery = Delivery(
        message_id=message_id, target_id=target.id, alert_id=alert.get("id"), event=event, alert=alert
    )
    session.add(delivery)
    session.flush()
    return delivery
