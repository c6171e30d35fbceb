"""What a notification that is about no alert says, in each of its forms: a stall, or a monthly report."""

from typing import Any

from app.alerts.notifications.messages import Letter, alertmanager_envelope
from app.alerts.notifications.outbox import STALLED_EVENT
from app.alerts.notifications.tables import Delivery
from app.times import format_time, parse_time


def letter(delivery: Delivery, base_url: str) -> Letter:
    notice = delivery.notice or {}
    link = [base_url + notice["path"]] if base_url else []
    lines = [notice["body"], "", *link, f"Notification {delivery.message_id}"]
    return Letter(" ".join(notice["title"].split()), "\n".join(lines), notice["tone"])


def webhook_payload(delivery: Delivery, base_url: str) -> dict[str, Any]:
    notice = delivery.notice or {}
    data = {"title": notice["title"], "summary": notice["body"], "url": base_url + notice["path"]}
    stamp = format_time(delivery.created_at)
    return {
        "id": delivery.message_id,
        "type": delivery.event,
        "timestamp": stamp,
        "data": notice["details"] | data,
    }


def alertmanager_payload(delivery: Delivery, base_url: str, *, receiver: str) -> dict[str, Any]:
    """A stall fires until its recovery resolves it. A report is resolved from the start."""
    notice = delivery.notice or {}
    stall = notice["details"].get("stall")
    return alertmanager_envelope(
        identity=f"rotorwatch:{stall or delivery.message_id}",
        labels={"alertname": "RotorwatchStalled", "stall": stall, "severity": "critical"}
        if stall
        else {"alertname": "RotorwatchReport", "severity": "info"},
        summary=notice["body"],
        starts_at=parse_time(notice["details"]["since"]) if stall else delivery.created_at,
        ends_at=None if delivery.event == STALLED_EVENT else delivery.created_at,
        path=notice["path"],
        base_url=base_url,
        receiver=receiver,
    )
