"""What the sensor models make of an alert. The opinion is evidence only: it opens no alert and sets no severity."""

from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.changes import next_change, record_change
from app.alerts.tables import Alert, ScoringMark
from app.analysis.normal_behaviour.heat.model import HEAT_SOURCE
from app.analysis.registry import kind_named, kinds
from app.analysis.sensor_models.blame import Verdict, judge_window
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.tables import Turbine
from app.monitoring.sensor_models.catalogue import Catalogue, open_catalogue
from app.monitoring.sensor_models.review import describe_suspect, review_range
from app.monitoring.sensor_models.schemas import Agreement, SecondOpinion, SuspectOut
from app.monitoring.threads import single_threaded
from app.monitoring.training.baselines import has_new_baseline

# Checking one named sensor can take a lower bar than searching all of them all the time.
LENIENCE = 1.5
_LONGEST_WINDOW = timedelta(days=30)
_STRIDE = timedelta(hours=6)
_HINTS_KEPT = 5
_SURE = 2.0  # errors
_MOST, _LITTLE = 0.5, 0.3  # of the alert's deviation


def update_second_opinions(database: Database, turbine_id: int, *, renew: bool = False) -> None:
    update_opinions_of(database, [turbine_id], renew=renew)


def update_opinions_of(database: Database, turbine_ids: Collection[int], *, renew: bool = False) -> None:
    """Where an alert's window has moved; with `renew`, for all that are firing. The lock is held only to store them."""
    with database.reading() as session, single_threaded():
        alerts = session.scalars(
            select(Alert)
            .join(ScoringMark, ScoringMark.turbine_id == Alert.turbine_id)
            .where(
                Alert.turbine_id.in_(turbine_ids),
                Alert.kind.in_([kind.name for kind in kinds() if kind.is_of_sensors]),
                ~Alert.withdrawn,
            )
            .where(Alert.ends_at.is_(None) | (Alert.ends_at > ScoringMark.scored_from))
            .order_by(Alert.turbine_id, Alert.id)
        )
        due = [
            alert
            for alert in alerts
            if (renew and alert.ends_at is None) or not _is_about(alert.second_opinion, alert)
        ]
        opinions = {
            turbine_id: _form_opinions(session, turbine, own)
            for turbine_id, own in groupby(due, lambda alert: alert.turbine_id)
            if (turbine := session.get(Turbine, turbine_id)) is not None
        }
    if changed := [turbine_id for turbine_id, own in opinions.items() if own]:
        with database.writing() as session:
            held = select(Turbine.id).where(Turbine.id.in_(changed)).order_by(Turbine.id)
            session.execute(held.with_for_update(key_share=True))
            for turbine_id in changed:
                _store_opinions(session, opinions[turbine_id])


def _window(alert: Alert) -> tuple[datetime, datetime]:
    """The evidence window in whole strides, so that it moves seldom, and alike however the rows came in."""
    start, end = alert.evidence_from or alert.starts_at, alert.evidence_until or alert.raised_at
    end = min(end, max(_floor(end), alert.raised_at))
    return min(max(_floor(start), alert.starts_at, end - _LONGEST_WINDOW), end - _STRIDE), end


def _is_about(opinion: dict[str, Any], alert: Alert) -> bool:
    """Whether the opinion is on the alert's present sensor and window."""
    if not opinion:
        return False
    given = SecondOpinion.model_validate(opinion)
    return (given.sensor, given.start, given.end) == (alert.sensor, *_window(alert))


def _floor(moment: datetime) -> datetime:
    return moment - timedelta(seconds=moment.timestamp() % _STRIDE.total_seconds())


def _form_opinions(session: Session, turbine: Turbine, alerts: Iterable[Alert]) -> dict[int, dict[str, Any]]:
    """Those that have changed, by the alert's id."""
    alerts = [
        alert
        for alert in alerts
        if kind_named(alert.kind).is_of_sensors and alert.causes and not alert.withdrawn
    ]
    if not alerts:
        return {}
    try:
        catalogue = open_catalogue(session, turbine)
        opinions = [second_opinion(session, catalogue, alert) for alert in alerts]
    except NotEnoughDataError as error:
        opinions = [_no_opinion(alert, str(error)) for alert in alerts]
    documents = zip(alerts, (opinion.model_dump(mode="json") for opinion in opinions), strict=True)
    return {alert.id: document for alert, document in documents if document != alert.second_opinion}


def _store_opinions(session: Session, opinions: dict[int, dict[str, Any]]) -> None:
    for alert_id, document in opinions.items():
        next_change(session)
        # Another worker may have moved the alert on meanwhile, and then gives its own opinion.
        if (alert := session.get(Alert, alert_id)) is not None and _is_about(document, alert):
            alert.second_opinion = document
            record_change(session, alert)


def second_opinion(session: Session, catalogue: Catalogue, alert: Alert) -> SecondOpinion:
    sensor = catalogue.modelled_as(alert.sensor)
    models = catalogue.in_use
    if reason := models.left_out.get(sensor):
        return _no_opinion(alert, f"The sensor models leave out {sensor} ({reason}).")
    if sensor not in models.sensors or not models.members[:, models.sensors.index(sensor)].any():
        return _no_opinion(
            alert, f"No sensor model covers {sensor}: the other sensors do not predict it well enough."
        )

    start, end = _window(alert)
    if has_new_baseline(session, catalogue.turbine, alert.sensor, end):
        return _no_opinion(alert, f"The sensor models know {sensor} only from before its new baseline.")
    divergence = review_range(session, catalogue, start, end).divergence
    verdict = judge_window(divergence, sensitivity=LENIENCE * catalogue.sensitivity)
    return _compare(catalogue, alert, verdict, start, end)


def _no_opinion(alert: Alert, summary: str) -> SecondOpinion:
    start, end = _window(alert)
    return SecondOpinion(
        agreement=Agreement.NO_OPINION, summary=summary, start=start, end=end, sensor=alert.sensor
    )


def _compare(
    catalogue: Catalogue, alert: Alert, verdict: Verdict, start: datetime, end: datetime
) -> SecondOpinion:
    sensor, models = catalogue.modelled_as(alert.sensor), catalogue.in_use
    suspects = {suspect.sensor: describe_suspect(catalogue, suspect) for suspect in verdict.suspects}
    # A model that predicts the sensor from another of the alert's causes sees both rise, and so sees nothing.
    fellows = np.isin(
        models.sensors, [catalogue.modelled_as(cause.get("sensor", "")) for cause in alert.causes[1:]]
    )
    targeting = (models.target == models.sensors.index(sensor)) & np.isfinite(verdict.residuals)
    independent = targeting & ~(models.members & fellows).any(axis=1)
    own = verdict.residuals[independent if independent.any() else targeting]
    error = float(np.median(models.scatter[independent])) if independent.any() else np.inf
    found = suspects.get(sensor) or SuspectOut(
        sensor=sensor,
        deviation=float(np.median(own)) if len(own) else None,
        unit=catalogue.unit(sensor),
        flagged=False,
        defective=False,
        hints=[],
    )
    others = [name for name, suspect in suspects.items() if suspect.flagged and name != sensor]
    agreement, summary = _word(alert, found, others, error)
    return SecondOpinion(
        agreement=agreement,
        summary=summary,
        start=start,
        end=end,
        sensor=alert.sensor,
        deviation=found.deviation,
        unit=found.unit,
        hint_count=len(found.hints),
        hints=found.hints[:_HINTS_KEPT],
        also_flagged=others,
    )


def _word(alert: Alert, found: SuspectOut, others: list[str], error: float) -> tuple[Agreement, str]:
    """`error` is how far the models' mean over a window usually is from the truth."""
    hints = f"{len(found.hints)} models blame"
    if found.flagged and (found.defective or kind_named(alert.kind).breaks_sensor):
        return Agreement.AGREE, f"The sensor models agree: {hints} {found.sensor}, which looks broken."
    if found.deviation is None:
        return Agreement.NO_OPINION, f"The sensor models have no prediction of {found.sensor} to compare."
    space = "" if found.unit in ("", "°") else " "
    size = f"{float(f'{abs(found.deviation):.2g}'):g}{space}{found.unit}"
    reading = f"{size} {'above' if found.deviation > 0 else 'below'} their prediction"
    claimed = alert.causes[0]["deviation"] if alert.causes else found.deviation
    seen = found.deviation * np.sign(claimed)
    if found.flagged and seen >= 0:
        return Agreement.AGREE, f"The sensor models agree: {hints} {found.sensor}, which is {reading}."
    if seen >= max(_MOST * abs(claimed), _SURE * error):
        return Agreement.AGREE, f"The sensor models agree: {found.sensor} is {reading}."
    flagged = f" They flag {', '.join(others[:3])}." if others else ""
    of_behaviour = kind_named(alert.kind).drifts and alert.source != HEAT_SOURCE
    if of_behaviour and seen < min(_LITTLE * abs(claimed), abs(claimed) - _SURE * error):
        return Agreement.DISAGREE, f"The sensor models do not see it: {found.sensor} is {reading}.{flagged}"
    why = "they are not precise enough to confirm the alert"
    if np.isinf(error) or not of_behaviour:
        why = "they predict it from sensors that may have moved with it"
    return (
        Agreement.NO_OPINION,
        f"The sensor models cannot say: {found.sensor} is {reading}, but {why}.{flagged}",
    )
