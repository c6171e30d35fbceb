"""What the detectors have learned with a model version, and what else they are told of a turbine."""

import hashlib
from dataclasses import dataclass
from functools import partial

import safetensors.numpy
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.detectors.boundary import Setup
from app.analysis.detectors.running import Knowledge, learn_detectors, roll_call
from app.analysis.training import Reference
from app.fleet.tables import Farm, Turbine
from app.monitoring import new_normal
from app.monitoring.models import LoadedModel, cached
from app.monitoring.tables import DetectorModel, ModelVersion


@dataclass(frozen=True)
class Learned:
    knowledge: Knowledge
    arrays: bytes


def scoring_conditions(farm: Farm) -> str:
    """History that was scored under other conditions is scored again."""
    return f"{roll_call()} {farm.standstill_hours:g}"


def setup_of(session: Session, farm: Farm, turbine: Turbine, loaded: LoadedModel) -> Setup:
    return Setup(
        model=loaded.model,
        columns=loaded.columns,
        traits=loaded.all_traits(),
        rated_power_kw=turbine.rated_power_kw,
        sensitivity=farm.sensitivity,
        standstill_hours=farm.standstill_hours,
        accepted=new_normal.accepted_biases(session, turbine, loaded.version),
    )


def learn(setup: Setup, reference: Reference) -> Learned:
    signals = reference.signals.drop(
        columns=[name for name in reference.excluded if name not in setup.columns], errors="ignore"
    )
    arrays = safetensors.numpy.save(
        learn_detectors(setup, signals, reference.modes, reference.normal).to_arrays()
    )
    return Learned(Knowledge.from_arrays(safetensors.numpy.load(arrays)), arrays)


def store(session: Session, version: ModelVersion, learned: Learned) -> None:
    """The caller holds the turbine's row."""
    digest, earlier = hashlib.sha256(learned.arrays).hexdigest(), session.get(DetectorModel, version.id)
    if earlier is not None and earlier.digest != digest:
        scored_with_it = update(ScoringMark).filter_by(model_id=version.id)
        session.execute(scored_with_it.values(conditions="", runs=ScoringMark.runs + 1))
    refusals = learned.knowledge.refusals
    session.merge(
        DetectorModel(
            model_id=version.id,
            roll_call=roll_call(),
            refusals=refusals,
            digest=digest,
            arrays=learned.arrays,
        )
    )


def load(session: Session, model_id: int) -> Knowledge | None:
    """None for a version that was trained before one of the detectors existed."""
    digest = session.scalar(select(DetectorModel.digest).filter_by(model_id=model_id, roll_call=roll_call()))
    stored = select(DetectorModel.arrays).filter_by(model_id=model_id).execution_options(blobs=True)
    return None if digest is None else cached(digest, partial(session.scalar, stored), Knowledge.from_arrays)
