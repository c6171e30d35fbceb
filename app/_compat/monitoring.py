"""Steps of training and scoring that earlier releases offered, and that the product no longer takes."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.drafts import AlertDraft
from app.alerts.tables import Alert
from app.analysis.autoencoder.episodes import Episode
from app.analysis.detection.episodes import as_finding
from app.analysis.detection.findings import Problem
from app.analysis.normal_behaviour.inputs import AcceptedBias
from app.analysis.normal_behaviour.windows import Acceptance, standardised
from app.fleet.tables import Turbine
from app.monitoring.scoring.findings import draft_alert
from app.monitoring.sensor_models.opinion import _form_opinions, _is_about, _store_opinions
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.tables import ModelVersion
from app.monitoring.training.models import LoadedModel
from app.monitoring.training.new_normal import accepted_biases_of
from app.vocabulary import AlertKind, AlertState, Severity


def describe_episode(episode: Episode, loaded: LoadedModel, *, zone: str) -> AlertDraft:
    """A `Tracker`'s episode on its own, ranked by its size."""
    setup = loaded.plain_setup()
    finding = as_finding(episode, setup)
    problem = Problem(
        finding,
        episode.evidence.severity
        if episode.kind is AlertKind.BEHAVIOUR and episode.evidence
        else Severity.WARNING,
        (finding.source,),
        episode.critical_from,
    )
    return draft_alert(problem, setup, prefix=f"{loaded.version.id}:", zone=zone)


def acceptances(session: Session, turbine: Turbine, loaded: LoadedModel) -> list[Acceptance]:
    """The turbine's accepted deviations, standardised as a `Tracker` takes them."""
    return standardised(accepted_biases(session, turbine, loaded.version), loaded.plain_setup())


def store_set(session: Session, turbine: Turbine, version: ModelVersion, learned: SensorModelSet) -> None:
    """Training hands back a stored version when only the virtual sensors have changed. Its set is then replaced."""
    replaces = session.get(SensorModelSet, version.id) is not None
    learned.model_id = version.id
    session.merge(learned)
    if replaces:
        renew_second_opinions(session, turbine)


def renew_second_opinions(session: Session, turbine: Turbine) -> None:
    """For the firing alerts, within the caller's transaction."""
    firing = select(Alert).where(Alert.turbine_id == turbine.id, Alert.state == AlertState.FIRING)
    _store_opinions(session, _form_opinions(session, turbine, session.scalars(firing.order_by(Alert.id))))


def follow_scoring(session: Session, turbine: Turbine, *, changed_since: datetime, rescored: bool) -> None:
    """For the alerts that have just changed, within the caller's transaction."""
    # The sum keeps the database from going through all of the turbine's alerts.
    changed = select(Alert).where(Alert.turbine_id + 0 == turbine.id, Alert.updated_at >= changed_since)
    alerts = sorted(session.scalars(changed), key=lambda alert: alert.id)
    due = (alert for alert in alerts if rescored or not _is_about(alert.second_opinion, alert))
    _store_opinions(session, _form_opinions(session, turbine, due))


def accepted_biases(session: Session, turbine: Turbine, version: ModelVersion) -> list[AcceptedBias]:
    return accepted_biases_of(session, [version])[turbine.id]
