"""What the detectors have learned with a model version, and what else they are told of a turbine."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import safetensors.numpy
from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.detectors.boundary import AcceptedBias, Setup
from app.analysis.detectors.running import Knowledge, learn_detectors, roll_call
from app.analysis.training import Reference
from app.fleet.tables import Farm, Turbine
from app.monitoring import new_normal
from app.monitoring.models import LoadedModel, cached
from app.monitoring.tables import DetectorModel, ModelVersion

_ARRAYS = select(DetectorModel.arrays).filter_by(model_id=bindparam("id")).execution_options(blobs=True)


@dataclass(frozen=True)
class Learned:
    knowledge: Knowledge
    arrays: bytes


def scoring_conditions(standstill_hours: float) -> str:
    """History that was scored under other conditions is scored again."""
    return f"{roll_call()} {standstill_hours:g}"


def setup_of(session: Session, farm: Farm, turbine: Turbine, loaded: LoadedModel) -> Setup:
    return setup_with(farm, turbine, loaded, new_normal.accepted_biases(session, turbine, loaded.version))


def setup_with(farm: Farm, turbine: Turbine, loaded: LoadedModel, accepted: Sequence[AcceptedBias]) -> Setup:
    return Setup(
        model=loaded.model,
        columns=loaded.columns,
        traits=loaded.all_traits(),
        rated_power_kw=turbine.rated_power_kw,
        sensitivity=farm.sensitivity,
        standstill_hours=farm.standstill_hours,
        accepted=accepted,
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
        session.execute(scored_with_it.values(conditions="", review_due=True, runs=ScoringMark.runs + 1))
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
    return load_many(session, [model_id]).get(model_id)


def load_many(session: Session, model_ids: Collection[int]) -> dict[int, Knowledge]:
    def fetch(model_id: int) -> bytes | None:
        return session.connection().scalar(_ARRAYS, {"id": model_id})

    current = DetectorModel.model_id.in_(model_ids), DetectorModel.roll_call == roll_call()
    return {
        model_id: cached(digest, partial(fetch, model_id), Knowledge.from_arrays)
        for model_id, digest in session.execute(
            select(DetectorModel.model_id, DetectorModel.digest).where(*current)
        )
    }
