"""Which stored alert a draft carries on. An id means one problem for ever."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from app.alerts.drafts import AlertDraft, Span
from app.alerts.tables import Alert
from app.analysis.registry import kind_named

SAME_CAUSE_SLACK = timedelta(days=3)
_LONG_BEFORE = timedelta(days=30)


def pair_with_stored(
    findings: Sequence[AlertDraft], alerts: list[Alert], span: Span
) -> list[tuple[AlertDraft, Alert | None]]:
    """Each draft with its stored alert, or with None if it is new.

    They are matched by the episode's name where the rows are the same, and otherwise by cause and time.
    """
    by_id, named = {alert.id: alert for alert in alerts}, defaultdict(list)
    for alert in sorted(alerts, key=lambda alert: alert.withdrawn):
        named[alert.episode].append(alert)
    matches: dict[str, Alert] = {}
    for finding in findings:
        own = [by_id[finding.alert_id]] if finding.alert_id in by_id else []
        alike = [each for each in named[finding.episode] if _keeps_meaning(finding, each, findings)]
        alike.sort(key=lambda each: not _is_led_by(finding, each.sensor))
        if same := [each for each in (*own, *alike) if _same_subject(finding, each)]:
            matches[finding.episode] = same[0]
    free = [
        alert
        for alert in alerts
        if alert not in matches.values() and (alert.raised_at > span.start or _inherited(alert, span))
    ]
    unnamed = [finding for finding in findings if finding.episode not in matches]
    candidates = [
        (finding, alert)
        for finding in unnamed
        for alert in free
        if _same_cause(finding, alert) and _keeps_meaning(finding, alert, findings)
    ]
    # An alert that someone has worked on is the one to keep.
    candidates.sort(
        key=lambda pair: (
            bool(pair[0].causes) and pair[0].causes[0].sensor != pair[1].sensor,
            not pair[1].handled,
            pair[1].withdrawn,
            abs(pair[0].starts_at - pair[1].starts_at),
        )
    )
    for finding, alert in candidates:
        if finding.episode not in matches and alert in free:
            matches[finding.episode] = alert
            free.remove(alert)
    return [(finding, matches.get(finding.episode)) for finding in findings]


def _inherited(alert: Alert, span: Span) -> bool:
    """Raised under an earlier model, and still firing when this one took over."""
    return alert.raised_at <= span.model_from and (alert.ends_at is None or alert.ends_at >= span.model_from)


def _same_subject(finding: AlertDraft, alert: Alert) -> bool:
    """An id never comes to mean another component or another direction."""
    if not (finding.causes and alert.causes):
        return finding.kind == alert.kind
    is_corrected = (finding.kind, finding.causes[0].sensor) == (alert.kind, alert.sensor)
    if finding.component != alert.component and not is_corrected:
        return False
    has_no_direction = kind_named(finding.kind).breaks_sensor or kind_named(alert.kind).breaks_sensor
    return has_no_direction or finding.causes[0].deviation * alert.causes[0]["deviation"] >= 0


def _keeps_meaning(finding: AlertDraft, alert: Alert, findings: Sequence[AlertDraft]) -> bool:
    """Whether the finding may take over an alert that another sensor of its component has led so far.

    It may if it has outgrown that sensor, or still names it. But an id follows its own sensor's problem, if another
    of the `findings` goes on with that. And a problem that began long before the alert has not grown out of it.
    """
    if not (finding.causes and alert.causes and kind_named(alert.kind).forewarns):
        return True
    if _is_led_by(finding, alert.sensor):
        return True
    if finding.starts_at < alert.starts_at - _LONG_BEFORE:
        return False
    if abs(finding.causes[0].deviation) >= abs(alert.causes[0]["deviation"]):
        return True
    goes_on = any(_is_led_by(each, alert.sensor) and _same_cause(each, alert) for each in findings)
    return not goes_on and any(cause.sensor == alert.sensor for cause in finding.causes)


def _is_led_by(finding: AlertDraft, sensor: str) -> bool:
    return bool(finding.causes) and finding.causes[0].sensor == sensor


def _same_cause(finding: AlertDraft, alert: Alert) -> bool:
    kind = kind_named(alert.kind)
    if finding.kind not in (alert.kind, *kind.may_become) or not _same_subject(finding, alert):
        return False
    slack = SAME_CAUSE_SLACK if kind.is_of_sensors else timedelta()
    if alert.ends_at is not None and finding.starts_at > alert.ends_at + slack:
        return False
    if finding.ends_at is not None and alert.starts_at > finding.ends_at + slack:
        return False
    if not finding.causes:
        return not alert.causes
    stored = [cause["sensor"] for cause in alert.causes]
    return finding.causes[0].sensor in stored or any(cause.sensor == alert.sensor for cause in finding.causes)
