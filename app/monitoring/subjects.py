"""Turbines as scoring and the review need them, read for many at once."""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session, defer

from app.alerts.tables import ScoringMark
from app.analysis.detectors.boundary import Setup
from app.analysis.detectors.running import Knowledge
from app.fleet.tables import Farm, Turbine
from app.monitoring import knowledge, models
from app.monitoring.new_normal import accepted_biases_of
from app.monitoring.tables import ModelVersion

_UNUSED = (ModelVersion.sensors, ModelVersion.dropped, ModelVersion.validation)  # long, and slow to decode


@dataclass(frozen=True)
class Subject:
    farm: Farm
    turbine: Turbine
    mark: ScoringMark | None
    loaded: models.LoadedModel
    setup: Setup
    known: Knowledge | None  # None where the model has not yet met all of the detectors


def read_subjects(
    session: Session, turbine_ids: Collection[int], *, as_scored: bool = False
) -> list[Subject]:
    """With the active model, or with the one that each was last scored with. Those without are left out."""
    chosen = ModelVersion.id == ScoringMark.model_id if as_scored else ModelVersion.active
    rows = session.execute(
        select(Turbine, ScoringMark, ModelVersion)
        .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
        .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & chosen)
        .options(*map(defer, _UNUSED))
        .where(Turbine.id.in_(turbine_ids))
        .order_by(Turbine.id)
    ).all()
    versions = [version for *_, version in rows]
    known = knowledge.load_many(session, [version.id for version in versions])
    accepted = accepted_biases_of(session, versions)
    farms = {each: session.get_one(Farm, each) for each in {turbine.farm_id for turbine, *_ in rows}}
    sensors = {farm_id: models.FarmSensors.read(session, farm_id) for farm_id in farms}
    subjects = []
    for turbine, mark, version in rows:
        farm, loaded = farms[turbine.farm_id], sensors[turbine.farm_id].load(session, version)
        setup = knowledge.setup_with(farm, turbine, loaded, accepted[turbine.id])
        subjects.append(Subject(farm, turbine, mark, loaded, setup, known.get(version.id)))
    return subjects
