"""Steps of training and scoring that earlier releases offered, and that the product no longer takes."""

from sqlalchemy.orm import Session

from app.alerts.reconcile import AlertDraft
from app.analysis.autoencoder.episodes import Episode
from app.analysis.detection.episodes import as_finding
from app.analysis.detection.findings import Problem
from app.analysis.normal_behaviour.windows import Acceptance, standardised
from app.fleet.tables import Turbine
from app.monitoring.findings import draft_alert
from app.monitoring.models import LoadedModel
from app.monitoring.new_normal import accepted_biases
from app.monitoring.sensor_models.opinion import renew_second_opinions
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.tables import ModelVersion
from app.vocabulary import AlertKind, Severity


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
