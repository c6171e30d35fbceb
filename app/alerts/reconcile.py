"""Bringing stored alerts in line with what scoring found, so that ids and people's notes survive rescoring."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import bindparam, or_, select
from sqlalchemy.orm import Session

from app.alerts.changes import next_change, record_change
from app.alerts.drafts import AlertDraft, Span
from app.alerts.farm_wide import mark_farm_wide
from app.alerts.lost_energy import keep_ledgers_fields
from app.alerts.notifications.outbox import BAD_NEWS
from app.alerts.pairing import SAME_CAUSE_SLACK, pair_with_stored
from app.alerts.sentences import sentences_of
from app.alerts.tables import DISMISSED, Alert, AlertEventKind
from app.analysis.registry import kind_named
from app.fleet.tables import Farm, Turbine
from app.times import format_time
from app.vocabulary import STEP, AlertState, AlertStatus, ClosingReason, Severity

_MUCH_WORSE = 1.5  # times the deviation that people were last told of
_NEVER = datetime.max.replace(tzinfo=UTC)
_TRACKED = ("", "autoencoder", "sensor_checks", "data_link")
_WOKEN = {
    "snoozed_until": None,
    "status": AlertStatus.NEW,
    "reason": "It had been snoozed, but has got worse.",
}
_IN_REACH = (
    select(Alert)
    .where(
        Alert.turbine_id == bindparam("turbine_id"), Alert.source.in_(bindparam("sources", expanding=True))
    )
    .where(
        Alert.ends_at.is_(None)
        | (Alert.ends_at >= bindparam("start"))
        | (Alert.raised_at > bindparam("start"))
        | Alert.episode.in_(bindparam("earlier", expanding=True))
    )
    .order_by(Alert.id)
)


def reconcile(
    session: Session,
    turbine: Turbine,
    findings: Sequence[AlertDraft],
    span: Span,
    *,
    sources: Collection[str] = _TRACKED,
) -> int:
    """Returns the number of new alerts. Only those of the `sources` are touched. The caller holds the turbine's row."""
    start = span.settled_before or span.start
    earlier = [finding.episode for finding in findings if finding.raised_at <= start]
    wanted = {"turbine_id": turbine.id, "sources": [*sources, ""], "start": start, "earlier": earlier}
    alerts = list(session.scalars(_IN_REACH, wanted))
    if span.abandoned:
        alerts += _abandoned_before(session, turbine, span, besides=alerts)
    carried = {finding.alert_id for finding in findings} - {None, *(alert.id for alert in alerts)}
    alerts += session.scalars(select(Alert).where(Alert.id.in_(carried))) if carried else []
    pairs = pair_with_stored(findings, alerts, span)
    if span.is_partial:
        pairs, alerts = (
            [(draft, alert) for draft, alert in pairs if alert and alert.episode == draft.episode],
            [],
        )
    return store_pairs(session, turbine, pairs, alerts, span, findings)


def store_pairs(
    session: Session,
    turbine: Turbine,
    pairs: Sequence[tuple[AlertDraft, Alert | None]],
    alerts: Sequence[Alert],
    span: Span,
    findings: Sequence[AlertDraft] = (),
    *,
    snoozed_until: datetime | None = None,
) -> int:
    """Write each draft to its alert or to a new one, and return the number of new ones.

    Those of the `alerts` that have no draft are withdrawn. One of the `findings` may say why.
    New alerts are put aside until `snoozed_until`.
    """
    zone = session.get_one(Farm, turbine.farm_id).timezone
    updates = [(alert, _found(finding, alert, span, zone)) for finding, alert in pairs]
    paired = {alert.id for _, alert in pairs if alert is not None}
    data_end = turbine.last_stamp + STEP if turbine.last_stamp else span.start
    updates += [
        (alert, _not_found(alert, span, zone, findings, data_end))
        for alert in alerts
        if alert.id not in paired
    ]
    updates = [(alert, values) for alert, values in updates if _differs(alert, values)]
    if not updates:
        return 0
    next_change(session)
    moved = [(alert.sensor, alert.starts_at) for alert, _ in updates if alert is not None]
    changed, woken = [], set()
    shortened = {
        alert: alert.starts_at for alert, values in updates if alert and _begins_later(alert, values)
    }
    for stored, values in updates:
        alert = stored or Alert(turbine_id=turbine.id, snoozed_until=snoozed_until)
        changed.append((alert, happening := _happening(stored, values)))
        values |= _consequences(stored, values, happening)
        if stored is not None and _ends_snooze(stored, values, happening):
            values |= _WOKEN
            woken.add(stored)
        for name, value in values.items():
            setattr(alert, name, value)
        session.add(alert)
        moved.append((alert.sensor, alert.starts_at))
    if not all(kind_named(alert.kind).is_users_own for alert, _ in changed):
        mark_farm_wide(session, turbine.farm_id, moved)  # first, since a group is announced only once
    for alert, happening in changed:
        record_change(
            session,
            alert,
            happening,
            text=" ".join(filter(None, (alert.reason, alert.summary))) if happening else "",
            is_awaited=alert in woken,
        )
    for alert, began in shortened.items():
        text = f"Scoring no longer finds its first part, from {format_time(began)} to {format_time(alert.starts_at)}."
        record_change(session, alert, AlertEventKind.COMMENTED, text=text)
    return sum(alert is None for alert, _ in updates)


def _begins_later(alert: Alert, values: dict[str, Any]) -> bool:
    """Whether the alert loses days in which people had been warned."""
    return bool(values.get("starts_at", alert.starts_at) > alert.raised_at + SAME_CAUSE_SLACK)


def _abandoned_before(session: Session, turbine: Turbine, span: Span, *, besides: list[Alert]) -> list[Alert]:
    """Alerts of abandoned models that were over before this model's first row."""
    standing = select(Alert).where(
        Alert.turbine_id == turbine.id, ~Alert.withdrawn, Alert.ends_at < span.start
    )
    theirs = standing.where(or_(*(Alert.episode.startswith(prefix) for prefix in span.abandoned)))
    return [each for each in session.scalars(theirs) if each not in besides and _is_abandoned(each, span)]


def _is_abandoned(alert: Alert, span: Span) -> bool:
    """Raised by an abandoned model, and not merely inherited by it."""
    return any(
        alert.episode.startswith(prefix) and alert.raised_at > since
        for prefix, since in span.abandoned.items()
    )


def _found(finding: AlertDraft, alert: Alert | None, span: Span, zone: str) -> dict[str, Any]:
    first = finding.causes[0] if finding.causes else None
    values = vars(finding) | {
        "causes": [cause.model_dump(mode="json") for cause in finding.causes],
        "circumstances": [each.model_dump(mode="json") for each in finding.circumstances],
        "sensor": first.sensor if first else "",
        "component": finding.component,
        "state": AlertState.FIRING if finding.ends_at is None else AlertState.RESOLVED,
        "withdrawn": False,
        "episodes": [each.model_dump(mode="json") for each in finding.episodes],
        "basis": span.basis,
    }
    del values["alert_id"]
    if alert is not None:
        values = keep_ledgers_fields(alert, values, zone)
    if alert is not None and alert.ends_at and finding.ends_at and values["causes"] != alert.causes:
        values["second_opinion"] = {}  # its rows have changed, even if its window has not
    if alert is not None and alert.raised_at <= span.model_from and not _is_abandoned(alert, span):
        values |= {"starts_at": alert.starts_at, "raised_at": alert.raised_at, "hindsight": alert.hindsight}
    elif alert is not None and finding.hindsight and not (alert.hindsight or alert.withdrawn):
        values |= {
            "raised_at": max(alert.raised_at, finding.starts_at),
            "hindsight": False,
        }  # it was known in its time
    return values


def _not_found(
    alert: Alert, span: Span, zone: str, findings: Sequence[AlertDraft], data_end: datetime
) -> dict[str, Any]:
    def resolved(end: datetime, *, withdrawn: bool = False) -> dict[str, Any]:
        is_same = end == alert.ends_at and not (withdrawn and kind_named(alert.kind).silences)
        sentences = {} if is_same else sentences_of(alert, end, zone, withdrawn=withdrawn)
        return {"state": AlertState.RESOLVED, "ends_at": end} | sentences

    if alert.withdrawn:
        return {}
    if alert.raised_at > span.start or _is_abandoned(alert, span):
        # Another alert may now be charged with its loss.
        withdrawn = {"withdrawn": True, "energy_lost_mwh": None, "energy_fingerprint": ""}
        # The figures of a deviation are those of its whole time so far.
        until = max(alert.spans[-1][1], data_end) if kind_named(alert.kind).drifts else alert.spans[-1][1]
        return (
            resolved(alert.ends_at or until, withdrawn=True)
            | withdrawn
            | {"reason": _why_withdrawn(alert, span, findings)}
        )
    return resolved(span.start) if alert.ends_at is None else {}


def _why_withdrawn(alert: Alert, span: Span, findings: Sequence[AlertDraft]) -> str:
    if whole := next((each for each in findings if _takes_in(each, alert)), None):
        return f"It has turned out to be part of another alert: “{whole.title}”."
    if alert.ends_at is not None and alert.ends_at < span.start:
        return "The model that found it is no longer in use, and the present model has not scored its time."
    if alert.basis != span.basis or alert.carried:
        return "The turbine's present model, or this version of Rotorwatch, does not find it."
    return "Scoring no longer finds it, now that data, settings or a neighbour's model have changed."


def _takes_in(finding: AlertDraft, alert: Alert) -> bool:
    """Whether the finding names the alert's sensor, and had begun by about when the alert was raised."""
    if kind_named(finding.kind).is_standing or all(cause.sensor != alert.sensor for cause in finding.causes):
        return False
    has_begun = finding.starts_at <= min(alert.raised_at + SAME_CAUSE_SLACK, alert.ends_at or _NEVER)
    return has_begun and alert.starts_at <= (finding.ends_at or _NEVER)


def _differs(alert: Alert | None, values: dict[str, Any]) -> bool:
    return alert is None or any(getattr(alert, name) != value for name, value in values.items())


def _happening(alert: Alert | None, values: dict[str, Any]) -> AlertEventKind | None:
    if alert is None:
        return AlertEventKind.RAISED
    if values.get("withdrawn") and not alert.withdrawn:
        return AlertEventKind.WITHDRAWN
    if values["state"] is not alert.state:
        return AlertEventKind.RESOLVED if values["state"] is AlertState.RESOLVED else AlertEventKind.REOPENED
    if alert.state is AlertState.FIRING and (_is_graver(alert, values) or _is_much_worse(alert, values)):
        return AlertEventKind.ESCALATED
    return AlertEventKind.RECLASSIFIED if values.get("kind", alert.kind) != alert.kind else None


def _is_graver(alert: Alert, values: dict[str, Any]) -> bool:
    gravity = list(Severity).index
    return gravity(values.get("severity", alert.severity)) > gravity(alert.severity)


def _is_much_worse(alert: Alert, values: dict[str, Any]) -> bool:
    """A further fault on a part must not hide in the alert that the part already has."""
    if alert.severity is Severity.INFO or not kind_named(alert.kind).forewarns or not values.get("causes"):
        return False
    told = alert.announced_deviation or alert.causes[0]["deviation"]
    return abs(values["causes"][0]["deviation"]) > _MUCH_WORSE * abs(told)


def _ends_snooze(alert: Alert, values: dict[str, Any], happening: AlertEventKind | None) -> bool:
    if alert.snoozed_until is None or happening not in BAD_NEWS or values["state"] is not AlertState.FIRING:
        return False
    return _is_graver(alert, values) or _is_much_worse(alert, values)


def _consequences(
    alert: Alert | None, values: dict[str, Any], happening: AlertEventKind | None
) -> dict[str, Any]:
    """Bad news is remembered, and takes a closed alert back to the inbox."""
    if happening not in BAD_NEWS:
        return {"reason": ""} if alert is not None and alert.withdrawn else {}
    told = {
        "announced_deviation": values["causes"][0]["deviation"] if values["causes"] else None,
        "reason": "",
    }
    if (
        alert is None
        or alert.status is not AlertStatus.CLOSED
        or alert.closing_reason is ClosingReason.NEW_NORMAL
    ):
        return told
    is_worse = _is_graver(alert, values) or _is_much_worse(alert, values)
    is_back = alert.ends_at is not None and not alert.withdrawn and alert.closing_reason not in DISMISSED
    if not (is_worse or is_back):
        return told
    reason = f"It had been closed, but has {'got worse' if is_worse else 'come back'}."
    return told | {"status": AlertStatus.NEW, "closing_reason": None, "reason": reason}
