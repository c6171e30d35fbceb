"""Emptying the outbox. A message is marked only after it has been sent, so it arrives at least once."""

import json
import logging
import threading
from dataclasses import dataclass
from datetime import timedelta
from http import HTTPStatus
from typing import Any

import requests
from sqlalchemy import ColumnElement, Select, and_, select
from sqlalchemy.orm import Session, aliased
from standardwebhooks import Webhook
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from app.alerts.notifications import messages, notices
from app.alerts.notifications.apprise_services import send_letter
from app.alerts.notifications.outbox import RECOVERED_EVENT, STALLED_EVENT, TEST_EVENT
from app.alerts.notifications.tables import Attachment, Delivery, DeliveryState, Target, TargetKind
from app.database.connection import Database
from app.database.outages import is_outage, outlast_outages
from app.database.secrets import KEY_ADVICE
from app.times import wall_clock

TIMEOUT_SECONDS = 30  # Standard Webhooks advises 15 to 30
LONGEST_ASKED_PAUSE = timedelta(hours=6)
FIRST_PAUSE, LONGEST_PAUSE = timedelta(seconds=5), timedelta(hours=1)
MAX_ATTEMPTS = 80  # three days, which outlasts a weekend

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    delivered: bool
    outcome: str  # never quotes the URL, which may hold a secret
    reached: list[str] | None = None
    is_final: bool = False  # trying again would not help
    asked_pause: timedelta = timedelta(0)  # by the receiver, before the next attempt


def trust_system_certificates() -> None:
    """A company's own certificate authority is in the system's store, and requests looks only in certifi's."""
    import truststore

    truststore.inject_into_ssl()


def due_targets(session: Session) -> list[int]:
    return list(session.scalars(_due().with_only_columns(Delivery.target_id).distinct()))


def send_next(
    database: Database, target_id: int, *, base_url: str, stopping: threading.Event | None = None
) -> bool:
    """Try the target's oldest due message. False if there was none, or if it did not arrive.

    With `stopping`, it waits out an outage to note the attempt. Unnoted, the message would be sent again and again.
    """
    with database.reading() as session:
        delivery = session.scalar(_due().where(Target.id == target_id).order_by(Delivery.id).limit(1))
        if delivery is None or (target := session.get(Target, target_id)) is None:
            return False
        files = select(Attachment.name, Attachment.data).filter_by(delivery_id=delivery.id)
        attachments = {name: data for name, data in session.execute(files)}  # noqa: C416
        earlier = aliased(Delivery)
        ahead = select(earlier.reached).join(Delivery, _is_ahead(earlier)).where(Delivery.id == delivery.id)
        only = [set(reached or ()) for reached in session.scalars(ahead)]
    if delivery.alert and delivery.attempted_at is None:
        delivery = _sealed(database, delivery)
    try:
        attempt = _send(target, delivery, base_url, attachments, set.intersection(*only) if only else None)
    except Exception as error:  # counted like any failure, or this message would hold up the rest
        log.error("Sending %s to %r raised %s", delivery.message_id, target.name, type(error).__name__)
        attempt = Attempt(False, f"Could not be sent ({type(error).__name__}).")

    def note() -> None:
        with database.writing() as session:
            if (stored := session.get(Delivery, delivery.id, with_for_update=True)) is not None:
                _note(stored, attempt)

    note() if stopping is None else outlast_outages(note, stopping)
    level = logging.INFO if attempt.delivered else logging.WARNING
    log.log(level, "Notification %s to %r: %s", delivery.message_id, target.name, attempt.outcome)
    return attempt.delivered


def _sealed(database: Database, delivery: Delivery) -> Delivery:
    """Until now a group that forms may add to it. From now on, every copy must say the same."""
    try:
        with database.writing() as session:
            if (stored := session.get(Delivery, delivery.id, with_for_update=True)) is not None:
                stored.attempted_at = wall_clock()
    except Exception as error:
        if not is_outage(error):
            raise
        return delivery  # a full disk must not hold up a warning
    return stored or delivery


def _due() -> Select[Any]:
    """An all-clear never overtakes the warning. It goes ahead to those whom the warning has reached, though."""
    earlier = aliased(Delivery)
    held_up = select(earlier.id).where(_is_ahead(earlier), earlier.reached.is_(None))
    waiting = (Delivery.state == DeliveryState.PENDING, Delivery.due_at <= wall_clock())
    return select(Delivery).join(Target).where(*waiting, Target.enabled, ~held_up.exists())


def _is_ahead(earlier: type[Delivery]) -> ColumnElement[bool]:
    stalls = (STALLED_EVENT, RECOVERED_EVENT)
    return and_(
        (earlier.alert_id == Delivery.alert_id) | (earlier.event.in_(stalls) & Delivery.event.in_(stalls)),
        earlier.target_id == Delivery.target_id,
        earlier.id < Delivery.id,
        earlier.state == DeliveryState.PENDING,
    )


def _note(delivery: Delivery, attempt: Attempt) -> None:
    now = wall_clock()
    delivery.attempts, delivery.attempted_at, delivery.outcome = delivery.attempts + 1, now, attempt.outcome
    delivery.reached = attempt.reached or delivery.reached
    if attempt.delivered:
        delivery.state = DeliveryState.DELIVERED
    elif attempt.is_final or delivery.attempts >= MAX_ATTEMPTS or delivery.event == TEST_EVENT:
        delivery.state = DeliveryState.FAILED
    else:
        pause = min(FIRST_PAUSE * 2 ** min(delivery.attempts - 1, 20), LONGEST_PAUSE)
        delivery.due_at = now + max(pause, attempt.asked_pause)


def _send(
    target: Target, delivery: Delivery, base_url: str, attachments: dict[str, bytes], only: set[str] | None
) -> Attempt:
    if target.is_locked:
        return Attempt(False, f"The target's URL cannot be decrypted. {KEY_ADVICE}")
    wording = notices if delivery.notice else messages
    if target.kind is TargetKind.ALERTMANAGER:
        return _post(target, delivery, wording.alertmanager_payload(delivery, base_url, receiver=target.name))
    if target.kind is TargetKind.WEBHOOK:
        return _post(target, delivery, wording.webhook_payload(delivery, base_url))
    letter, reached = wording.letter(delivery, base_url), delivery.reached or ()
    sent = send_letter(
        target.url, letter, base_url=base_url, attachments=attachments, reached=reached, only=only
    )
    others = (
        [f"It has reached {len(sent.reached)} other{'s' * (len(sent.reached) > 1)}."] if sent.reached else []
    )
    outcome = " ".join([*sent.problems[:3], *others]) if sent.problems else "Sent."
    return Attempt(not sent.problems, outcome, sent.reached, sent.is_final)


def _post(target: Target, delivery: Delivery, payload: dict[str, Any]) -> Attempt:
    body, now = json.dumps(payload), wall_clock()
    headers = {
        "Content-Type": "application/json",
        "User-Agent": "Rotorwatch",
        "webhook-id": delivery.message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(target.secret or "").sign(delivery.message_id, now, body),
    }
    try:
        with requests.post(
            target.url,
            data=body,
            headers=headers,
            timeout=TIMEOUT_SECONDS,
            allow_redirects=False,
            stream=True,
        ) as response:
            status, retry_after = response.status_code, response.headers.get("Retry-After", "")
    except requests.Timeout:
        return Attempt(False, f"No answer within {TIMEOUT_SECONDS} s.")
    except requests.exceptions.SSLError:
        return Attempt(False, "The TLS handshake failed. Is the receiver's certificate trusted?")
    except requests.ConnectionError:
        return Attempt(False, "Could not connect.")
    advice = ". Redirects are not followed: give the final URL." if 300 <= status < 400 else ""
    if status == HTTPStatus.GONE:
        return Attempt(False, "HTTP 410. The receiver is gone for good: remove this target.", is_final=True)
    return Attempt(200 <= status < 300, f"HTTP {status}{advice}", asked_pause=_asked_pause(retry_after))


def _asked_pause(retry_after: str) -> timedelta:
    """From a header of seconds or of a date."""
    try:
        seconds = Retry().parse_retry_after(retry_after)
    except (InvalidHeader, ValueError, OverflowError):
        return timedelta(0)
    return timedelta(seconds=min(seconds, LONGEST_ASKED_PAUSE.total_seconds()))
