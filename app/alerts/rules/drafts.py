"""A rule's breaches as alerts."""

from collections.abc import Mapping, Sequence

from app.alerts.drafts import AlertDraft
from app.alerts.parts import located
from app.alerts.rules.tables import Rule
from app.alerts.sentences import write_sentences
from app.alerts.tables import Alert
from app.analysis.breaches import Breach, BreachFigures
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.formulas import parse
from app.grid import time_of
from app.vocabulary import AlertKind, SensorRole, SensorTraits, Trend


def draft_alert(rule: Rule, breach: Breach, traits: Mapping[str, SensorTraits], zone: str) -> AlertDraft:
    """One comparison that held leads. Its first sensor is the first cause, with its distance from the limit."""
    assert breach.raised is not None
    condition = parse(rule.condition)
    ranks = [_rank(traits.get(each.sensors[0], SensorTraits())) for each in condition.comparisons]
    held = {place: sides for place, sides in enumerate(breach.worst) if sides}
    place = min(held, key=ranks.__getitem__)
    comparison, (worst, limit) = condition.comparisons[place], held[place]
    sensors = {name: traits.get(name, SensorTraits()) for name in (*comparison.sensors, *condition.sensors)}
    units, first = {name: each.unit for name, each in sensors.items()}, comparison.sensors[0]
    excess = float(f"{worst - limit:.6g}") if comparison.operands[0].unit(units) == units[first] else 0.0
    causes = [
        located(
            CauseOut(
                sensor=name, importance=name == first, deviation=excess if name == first else 0, unit=""
            ),
            each,
        )
        for name, each in sensors.items()
    ]
    figures = BreachFigures(rule.minutes, place, worst, limit).named()
    start, end = time_of(breach.starts), None if breach.ends is None else time_of(breach.ends)
    facts = Facts(
        AlertKind.RULE, rule.name, causes, Trend.STEADY, figures, start, end, condition=rule.condition
    )
    return AlertDraft(
        episode=f"{rule.source}:{breach.starts}",
        kind=AlertKind.RULE,
        severity=rule.severity,
        starts_at=start,
        ends_at=end,
        raised_at=time_of(breach.raised),
        critical_from=None,
        causes=causes,
        trend=Trend.STEADY,
        evidence_from=None,
        evidence_until=None,
        source=rule.source,
        sources=[AlertKind.RULE.value],
        detail=rule.name,
        figures=figures,
        condition=rule.condition,
        **write_sentences(facts, zone),
    )


def _rank(traits: SensorTraits) -> int:
    """A part's own reading comes first. How the turbine runs, and still more the weather, mostly say when it counts."""
    if (
        traits.role in (SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE)
        or traits.component == "Ambient"
    ):
        return 2
    return int(traits.role is not SensorRole.MEASUREMENT or traits.unit == "rpm")


def pair_drafts(
    drafts: Sequence[AlertDraft], alerts: Sequence[Alert]
) -> list[tuple[AlertDraft, Alert | None]]:
    """Give each draft the alert that began with it, or else one that it overlaps. One with notes comes first."""
    ranked = sorted(alerts, key=lambda alert: (not alert.handled, alert.withdrawn, alert.starts_at))
    by_start = {alert.starts_at: alert for alert in reversed(ranked)}
    starts = {draft.starts_at for draft in drafts}
    free = [alert for alert in ranked if alert.starts_at not in starts and not alert.withdrawn]
    pairs = []
    for draft in drafts:
        alert = by_start.get(draft.starts_at) or next((each for each in free if _overlap(draft, each)), None)
        if alert in free:
            free.remove(alert)
        pairs.append((draft, alert))
    return pairs


def _overlap(draft: AlertDraft, alert: Alert) -> bool:
    start = max(draft.starts_at, alert.starts_at)
    return all(end is None or start < end for end in (draft.ends_at, alert.ends_at))
