"""An alert's sentences. Its kind writes them from its fields, and again whenever one of those is corrected."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.changes import next_change, record_change
from app.alerts.parts import located
from app.alerts.tables import Alert
from app.analysis.detection.facts import CauseOut, Circumstance, EpisodeOut, Facts
from app.analysis.detection.failures import isolating
from app.analysis.registry import kind_named, kinds
from app.fleet.farms import sensor_rows
from app.fleet.tables import Farm, Turbine
from app.vocabulary import SensorTraits


def write_sentences(facts: Facts, zone: str) -> dict[str, Any]:
    """The alert's `title`, `summary` and `checks`, with times in that zone. With an end, in the past tense."""
    kind = kind_named(facts.kind)
    summary = kind.sentence(facts, zone)
    for each in facts.circumstances:
        if each.kind == "setting":
            summary += f" Around that time {each.text}."
        elif each.kind == "status_event":
            summary += f" It {'stopped' if kind.stops else 'began'} with “{each.text[:200]}”."
    return {"title": str(kind.title(facts)), "summary": summary, "checks": list(map(str, kind.checks(facts)))}


def facts_of(alert: Alert) -> Facts:
    return Facts(
        alert.kind,
        alert.detail or "",
        [CauseOut.model_validate(cause) for cause in alert.causes],
        alert.trend,
        alert.figures or {},
        alert.starts_at,
        alert.ends_at,
        [Circumstance.model_validate(each) for each in alert.circumstances or ()],
        alert.source,
        alert.evidence_until,
        alert.condition or "",
        bool(alert.withdrawn),
        [EpisodeOut.model_validate(each) for each in alert.episodes or ()],
    )


def sentences_of(alert: Alert, end: datetime | None, zone: str, *, withdrawn: bool = False) -> dict[str, Any]:
    """As they would be with that end, and if it were being withdrawn."""
    facts = facts_of(alert)
    return _rewritten(replace(facts, end=end, withdrawn=withdrawn or facts.withdrawn), zone)


def reword_alerts(session: Session, farm: Farm, turbine: Turbine | None = None) -> None:
    """With today's zone, units and components. The caller holds the turbine, or else all of the farm's."""
    own = select(Alert).join(Turbine, Turbine.id == Alert.turbine_id).where(Turbine.farm_id == farm.id)
    traits = {name: each for name, (_, each) in sensor_rows(session, farm.id).items()}
    for alert in session.scalars(own.where(Turbine.id == turbine.id) if turbine else own).all():
        values = _reworded(alert, traits, farm.timezone)
        if any(getattr(alert, name) != value for name, value in values.items()):
            next_change(session)
            for name, value in values.items():
                setattr(alert, name, value)
            record_change(session, alert)


def _reworded(alert: Alert, traits: Mapping[str, SensorTraits], zone: str) -> dict[str, Any]:
    facts = facts_of(alert)
    causes = [located(each, traits[each.sensor]) if each.sensor in traits else each for each in facts.causes]
    values = _rewritten(replace(facts, causes=causes), zone)
    values["causes"] = [each.model_dump(mode="json") for each in causes]
    if causes and kind_named(alert.kind).component is None:
        values["component"] = causes[0].component
    if causes and causes[0].unit != facts.causes[0].unit:
        values["second_opinion"] = {}  # it quotes the unit
    return values


def _rewritten(facts: Facts, zone: str) -> dict[str, Any]:
    """Nothing if the alert's kind has been uninstalled or fails. The alert then keeps the sentences that it has."""
    if kind_named(facts.kind) in kinds():
        with isolating(facts.kind, {}):
            return write_sentences(facts, zone)
    return {}
