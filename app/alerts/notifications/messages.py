"""What a notification says, in each of its forms."""

import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.alerts.notifications.tables import Delivery
from app.alerts.schemas import AlertOut
from app.text import without_overrides
from app.times import format_time
from app.vocabulary import AlertState

TEST_SUMMARY = "This is a test from Rotorwatch. Nothing is wrong."
_STILL_FIRING = "0001-01-01T00:00:00Z"  # Alertmanager's way to say that there is no end yet


@dataclass(frozen=True)
class Letter:
    title: str
    body: str
    tone: str  # one of Apprise's notification types


def webhook_payload(delivery: Delivery, base_url: str) -> dict[str, Any]:
    """The envelope of Standard Webhooks, with the alert as the API gives it."""
    data = (
        delivery.alert
        | {name: base_url + delivery.alert[name] for name in delivery.alert.keys() & {"url", "chart_url"}}
        if delivery.alert
        else {"summary": TEST_SUMMARY}
    )
    return {
        "id": delivery.message_id,
        "type": delivery.event,
        "timestamp": format_time(delivery.created_at),
        "data": data,
    }


def alertmanager_payload(delivery: Delivery, base_url: str, *, receiver: str) -> dict[str, Any]:
    """Version 4 of what Alertmanager posts to a webhook receiver, with one alert."""
    alert = _alert_of(delivery)
    if alert is None:
        labels, summary = {"alertname": "RotorwatchTest", "severity": "info"}, TEST_SUMMARY
        ended, starts_at, ends_at = True, delivery.created_at, delivery.created_at
    else:
        labels = {
            "alertname": "Rotorwatch",
            "instance": f"{alert.farm}/{alert.turbine}/{alert.id}",  # by which Alerta tells alerts apart
            "alert_id": str(alert.id),
            "farm": alert.farm,
            "turbine": alert.turbine,
            "kind": alert.kind,
            "severity": alert.severity,
        }
        summary, ended = alert.summary, _is_over(alert)
        starts_at, ends_at = alert.starts_at, alert.ends_at or delivery.created_at
    identity = f"rotorwatch:{alert.id if alert else delivery.message_id}"  # the same when severity changes
    return alertmanager_envelope(
        identity=identity,
        labels=labels,
        summary=summary,
        starts_at=starts_at,
        ends_at=ends_at if ended else None,
        path=alert.url if alert else "",
        base_url=base_url,
        receiver=receiver,
        reference=alert.reference if alert else None,
    )


def alertmanager_envelope(
    *,
    identity: str,
    labels: dict[str, str],
    summary: str,
    starts_at: datetime,
    ends_at: datetime | None,
    path: str,
    base_url: str,
    receiver: str,
    reference: str | None = None,
) -> dict[str, Any]:
    status, labels = "resolved" if ends_at else "firing", {"instance": identity} | labels
    entry = {
        "status": status,
        "labels": labels,
        "annotations": {"summary": summary} | ({"reference": reference} if reference else {}),
        "startsAt": format_time(starts_at),
        "endsAt": format_time(ends_at) if ends_at else _STILL_FIRING,
        "generatorURL": base_url + path,
        "fingerprint": hashlib.sha256(identity.encode()).hexdigest()[:16],
    }
    return {
        "version": "4",
        "groupKey": identity,
        "truncatedAlerts": 0,
        "status": status,
        "receiver": receiver,
        "groupLabels": {name: labels[name] for name in ("alertname", "alert_id") if name in labels},
        "commonLabels": labels,
        "commonAnnotations": entry["annotations"],
        "externalURL": base_url,
        "alerts": [entry],
    }


def letter(delivery: Delivery, base_url: str) -> Letter:
    """Plain text for mail and chat."""
    footer = f"Notification {delivery.message_id}"
    if (alert := _alert_of(delivery)) is None:
        return Letter("Rotorwatch: test", f"{TEST_SUMMARY}\n\n{footer}", "info")
    news = delivery.event.removeprefix("alert.")
    label = news if _is_over(alert) else alert.severity if news == "raised" else f"{alert.severity}, {news}"
    brought_back = [alert.reason] if alert.reason and not _is_over(alert) else []
    lines = [*brought_back, alert.summary, "", f"Since {alert.starts_at:%Y-%m-%d %H:%M} UTC"]
    if alert.withdrawn:
        lines.append(alert.reason or "Rescoring no longer finds this alert.")
    elif alert.ends_at:
        lines.append(f"Until {alert.ends_at:%Y-%m-%d %H:%M} UTC")
    lines += [
        f"{cause.sensor}: {cause.deviation:+,.2f} {cause.unit}".strip()
        + " at its worst" * (cause.typical is not None)
        for cause in alert.causes[:3]
        if cause.deviation
    ]
    if alert.energy_lost_mwh:
        money = f" ({alert.money_lost:,.0f} {alert.currency})" if alert.money_lost else ""
        lines.append(f"Energy lost: {alert.energy_lost_mwh:,.1f} MWh{money}")
    if alert.reference:
        lines.append(f"Reference: {alert.reference}")
    if alert.checks and not _is_over(alert):
        lines += ["", "What to check first (general guidance):", *(f"- {check}" for check in alert.checks)]
    lines += ["", base_url + alert.url if base_url else f"Alert {alert.id}", footer]
    place = f"{alert.farm} {alert.turbine}" + " and others" * alert.farm_wide
    title = f"[{label.capitalize()}] {place}: {alert.title or alert.summary}"
    tones = {"info": "info", "warning": "warning", "critical": "failure"}
    return Letter(
        without_overrides(" ".join(title.split())),
        without_overrides("\n".join(lines)),
        "success" if _is_over(alert) else tones[alert.severity],
    )


def _alert_of(delivery: Delivery) -> AlertOut | None:
    return AlertOut.model_validate(delivery.alert) if delivery.alert else None


def _is_over(alert: AlertOut) -> bool:
    return alert.withdrawn or alert.state is AlertState.RESOLVED
