"""What people do with an alert. Doing again what is already done changes nothing, so clients can retry."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.alerts import new_normal
from app.alerts.changes import next_change, record_change
from app.alerts.tables import Alert, AlertEvent, AlertEventKind
from app.analysis.registry import kind_named
from app.database.connection import Database
from app.errors import ConflictError, InvalidInputError, LimitExceededError, about_field
from app.fleet.logbook import add_entry, delete_entry, edit_entry, review_alerts
from app.fleet.tables import LogbookEntry, Turbine
from app.text import is_one_line
from app.times import format_time, wall_clock
from app.vocabulary import STEP, AlertStatus, ClosingReason

MAX_NOTE_LENGTH = 10_000
MAX_ASSIGNEE_LENGTH = 100
_MAX_REFERENCE_LENGTH = 100
_LONGEST_SNOOZE = timedelta(days=731)


def acknowledge(session: Session, alert: Alert, *, author: str, note: str = "") -> None:
    _hold(session, alert)
    if alert.status is AlertStatus.CLOSED:
        raise ConflictError(f"Alert {alert.id} is closed. Reopen it first.")
    if alert.status is AlertStatus.NEW:
        alert.status = AlertStatus.ACKNOWLEDGED
        _record(session, alert, AlertEventKind.ACKNOWLEDGED, author, _checked(note))
    else:
        _keep_note(session, alert, author, note)


def comment(session: Session, alert: Alert, *, author: str, text: str) -> None:
    if not (text := _checked(text, field="text")):
        raise InvalidInputError("The comment is empty. Write something first.", field="text")
    _hold(session, alert)
    _record(session, alert, AlertEventKind.COMMENTED, author, text)


def assign(session: Session, alert: Alert, *, author: str, assignee: str | None) -> None:
    """Any name will do, since a technician need not have an account. None or "" takes the assignment away."""
    assignee = _checked(assignee or "", MAX_ASSIGNEE_LENGTH, field="assignee") or None
    _hold(session, alert)
    if assignee != alert.assignee:
        alert.assignee = assignee
        _record(session, alert, AlertEventKind.ASSIGNED, author, assignee or "")


def set_reference(session: Session, alert: Alert, *, author: str, reference: str | None) -> None:
    """Note a work order's number or the like. None or "" takes it away."""
    reference = _checked(reference or "", _MAX_REFERENCE_LENGTH, field="reference") or None
    if reference is not None and not is_one_line(reference):
        raise InvalidInputError("A reference is one line of text.", field="reference")
    _hold(session, alert)
    if reference != alert.reference:
        alert.reference = reference
        _record(session, alert, AlertEventKind.REFERENCED, author, reference or "")


def snooze(session: Session, alert: Alert, *, author: str, until: datetime | None, note: str = "") -> None:
    """Put an alert aside until a time on the wall clock, unless it gets graver. None ends that at once."""
    note, now = _checked(note), wall_clock()
    if until is not None and not now < until <= now + _LONGEST_SNOOZE:
        raise InvalidInputError(
            f"A snooze must end after now, {format_time(now)}, and within two years.", field="until"
        )
    _hold(session, alert)
    if until is not None and alert.status is AlertStatus.CLOSED:
        raise ConflictError(f"Alert {alert.id} is closed. Reopen it first.")
    if until == alert.snoozed_until:
        _keep_note(session, alert, author, note)
        return
    alert.snoozed_until = until
    _clear_reason(alert)
    label = "Ended" if until is None else f"Until {format_time(until)}"
    _record(session, alert, AlertEventKind.SNOOZED, author, f"{label}: {note}" if note else label)


def wake_due_alerts(database: Database) -> None:
    """Put the alerts whose snooze has ended back in the inbox, and tell the targets of those that still fire."""
    now = wall_clock()
    with database.reading() as session:
        due = session.scalars(select(Alert.id).where(Alert.snoozed_until <= now)).all()
    for alert_id in due:
        with database.writing() as session:
            if (alert := session.get(Alert, alert_id)) is None:
                continue
            _hold(session, alert)
            if alert.snoozed_until is None or alert.snoozed_until > now:  # another worker was first
                continue
            alert.snoozed_until = None
            if alert.withdrawn:
                record_change(session, alert)
            else:
                alert.status, alert.reason = AlertStatus.NEW, "Its snooze has ended."
                record_change(session, alert, AlertEventKind.REOPENED, text=alert.reason, is_awaited=True)


def close(
    session: Session,
    alert: Alert,
    *,
    author: str,
    reason: ClosingReason,
    note: str = "",
    repaired_at: datetime | None = None,
) -> None:
    """Closing as the new normal also stops the deviation from counting against the turbine.

    Closing as repaired makes a logbook entry, at `repaired_at` or else where the turbine's data ends.
    """
    note = _checked(note)
    _hold(session, alert)
    if alert.status is AlertStatus.CLOSED and alert.closing_reason is reason:
        if reason is ClosingReason.REPAIRED and repaired_at is not None:
            _move_repair(session, alert, author, repaired_at)
        _keep_note(session, alert, author, note)
        return
    if reason is ClosingReason.NEW_NORMAL and not kind_named(alert.kind).acceptable:
        raise ConflictError(
            f"An alert of the kind {alert.kind.replace('_', ' ')} cannot be the new normal. Choose another reason.",
            field="reason",
        )
    if reason is ClosingReason.REPAIRED:
        _log_repair(session, alert, author, note, repaired_at)
    else:
        _forget_repairs(session, alert)
    _mark_closed(session, alert, author, reason, note)


def time_of_repair(session: Session, alert: Alert) -> datetime | None:
    """Of the logbook entry that closing the alert has made, unless a person has reopened it since."""
    return max((each.logged_at for each in _repairs(session, alert)), default=None)


def correct_repair(session: Session, alert: Alert, *, author: str, repaired_at: datetime) -> None:
    """Move the alert's repair to another time. If the wrong time had brought the alert back, it is closed again."""
    _hold(session, alert)
    if not _repairs(session, alert):
        raise ConflictError(f"No repair has been logged for alert {alert.id}. Close it as repaired first.")
    if _move_repair(session, alert, author, repaired_at) and alert.status is not AlertStatus.CLOSED:
        _mark_closed(session, alert, author, ClosingReason.REPAIRED, "")


def reopen(session: Session, alert: Alert, *, author: str, note: str = "", undo_repair: bool = False) -> None:
    """With `undo_repair`, a repair that closing has logged is taken out of the logbook, as one that was never made."""
    _hold(session, alert)
    for entry in _repairs(session, alert) if undo_repair else ():  # also of an alert that has come back
        text = f"The repair at {format_time(entry.logged_at)} is taken out of the logbook."
        delete_entry(session, entry)
        _clear_reason(alert)  # it may be the verdict on this repair
        _record(session, alert, AlertEventKind.COMMENTED, author, text)
    if alert.status is not AlertStatus.CLOSED:
        _keep_note(session, alert, author, note)
        return
    _forget_repairs(session, alert)
    _set_closing_reason(session, alert, None)
    alert.status = AlertStatus.ACKNOWLEDGED
    _record(session, alert, AlertEventKind.REOPENED, author, _checked(note))


def bring_back(session: Session, alert: Alert, reason: str, *, unless_changed_since: int) -> None:
    """Put a closed alert back in the inbox, and tell the targets."""
    _hold(session, alert)
    if alert.change == unless_changed_since:
        alert.status, alert.closing_reason, alert.reason = AlertStatus.NEW, None, reason
        record_change(session, alert, AlertEventKind.REOPENED, text=reason)


def set_limit(session: Session, alert: Alert, *, author: str, limit: float | None) -> None:
    """A value that the first cause should not reach, in its unit. It counts for the severity. None takes it away."""
    if limit is not None and not math.isfinite(limit):
        raise InvalidInputError("A limit must be a finite number.", field="limit")
    _hold(session, alert)
    if limit is not None and not alert.causes:
        raise ConflictError(f"Alert {alert.id} names no sensor, so it cannot have a limit.")
    if limit != alert.limit:
        alert.limit = limit
        review_alerts(session.get_one(Turbine, alert.turbine_id, populate_existing=True))
        text = "" if limit is None else f"{limit:g} {alert.causes[0].get('unit', '')}".strip()
        _record(session, alert, AlertEventKind.LIMITED, author, text)


def _hold(session: Session, alert: Alert) -> None:
    """Lock in the order that scoring does, turbine then counter, and see what others did meanwhile."""
    session.execute(select(Turbine.id).where(Turbine.id == alert.turbine_id).with_for_update(key_share=True))
    next_change(session)
    session.refresh(alert)


def _mark_closed(session: Session, alert: Alert, author: str, reason: ClosingReason, note: str) -> None:
    _set_closing_reason(session, alert, reason)
    alert.status, alert.snoozed_until = AlertStatus.CLOSED, None
    _clear_reason(alert)
    label = reason.replace("_", " ").capitalize()
    _record(session, alert, AlertEventKind.CLOSED, author, f"{label}: {note}" if note else label)


def _clear_reason(alert: Alert) -> None:
    """Forget why the alert came back to the inbox. The reason for a withdrawal stays."""
    if not alert.withdrawn:
        alert.reason = ""


def _set_closing_reason(session: Session, alert: Alert, reason: ClosingReason | None) -> None:
    if reason is ClosingReason.NEW_NORMAL:
        new_normal.accept_new_normal(session, alert)
    elif alert.closing_reason is ClosingReason.NEW_NORMAL:
        new_normal.revoke_new_normal(session, alert)
    alert.closing_reason = reason


def _log_repair(session: Session, alert: Alert, author: str, note: str, repaired_at: datetime | None) -> None:
    turbine = session.get_one(Turbine, alert.turbine_id, populate_existing=True)
    _require_begun(alert, repaired_at)
    _forget_repairs(session, alert)
    with about_field("repaired_at"):
        add_entry(
            session,
            turbine,
            logged_at=repaired_at or max((turbine.last_stamp or alert.raised_at) + STEP, alert.raised_at),
            component=alert.component or "Turbine",
            remarks=note or f"Repaired: {alert.title or alert.summary}",
            repair=True,
            author=author,
            alert_id=alert.id,
        )


def _move_repair(session: Session, alert: Alert, author: str, repaired_at: datetime) -> bool:
    """Returns whether it was at another time."""
    _require_begun(alert, repaired_at)
    moved = [each for each in _repairs(session, alert) if each.logged_at != repaired_at]
    for entry in moved:
        with about_field("repaired_at"):
            edit_entry(
                session,
                entry,
                logged_at=repaired_at,
                component=entry.component,
                remarks=entry.remarks,
                repair=True,
            )
        _record(
            session, alert, AlertEventKind.COMMENTED, author, f"The repair was at {format_time(repaired_at)}."
        )
    return bool(moved)


def _repairs(session: Session, alert: Alert) -> Sequence[LogbookEntry]:
    return session.scalars(
        select(LogbookEntry).filter_by(turbine_id=alert.turbine_id, alert_id=alert.id)
    ).all()


def _forget_repairs(session: Session, alert: Alert) -> None:
    """They stay in the logbook, but are no longer judged as this alert's."""
    session.execute(update(LogbookEntry).filter_by(alert_id=alert.id).values(alert_id=None))


def _require_begun(alert: Alert, repaired_at: datetime | None) -> None:
    if repaired_at is not None and repaired_at < alert.starts_at:
        raise InvalidInputError(
            f"The repair cannot be before the alert began, at {format_time(alert.starts_at)}.",
            field="repaired_at",
        )


def _keep_note(session: Session, alert: Alert, author: str, note: str) -> None:
    """Someone else was first to act. What this person wrote is still worth keeping, though only once."""
    if not (note := _checked(note)):
        return
    own = select(AlertEvent.text).where(AlertEvent.alert_id == alert.id, AlertEvent.author == author)
    previous = session.scalar(own.order_by(AlertEvent.id.desc()).limit(1)) or ""
    if previous != note and not previous.endswith(f": {note}"):
        _record(session, alert, AlertEventKind.COMMENTED, author, note)


def _record(session: Session, alert: Alert, happening: AlertEventKind, author: str, text: str) -> None:
    alert.handled = True
    record_change(session, alert, happening, author=author, text=text)


def _checked(text: str, longest: int = MAX_NOTE_LENGTH, *, field: str = "note") -> str:
    if len(text) > longest:
        raise LimitExceededError(
            f"The text has {len(text):,} characters. Shorten it to {longest:,}.", field=field
        )
    if "\0" in text:
        raise InvalidInputError("The text holds a NUL character. Remove it.", field=field)
    return text.strip()
