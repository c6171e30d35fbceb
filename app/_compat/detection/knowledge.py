"""Reading and storing what the detectors have learned, by detector."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import safetensors.numpy
from sqlalchemy.orm import Session

from app._compat.detection.running import Knowledge, roll_call
from app._compat.monitoring import accepted_biases
from app.alerts.tables import ScoringMark
from app.analysis.blocks import BLOCK_STEPS
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import AcceptedBias, Setup
from app.analysis.normal_behaviour.training import Reference
from app.analysis.registry import detectors
from app.errors import NotEnoughDataError
from app.fleet.tables import Farm, Turbine
from app.grid import time_of
from app.monitoring.scoring.contexts import read_contexts
from app.monitoring.scoring.history import StoredHistory
from app.monitoring.tables import ModelVersion
from app.monitoring.training.fits import Fit, new_fit, read_fits, store_fit
from app.monitoring.training.models import FarmSensors, LoadedModel
from app.monitoring.views.blind_spots import source_label

SOURCE_NAMES = {each.source: source_label(each.source) for each in detectors()}


@dataclass(frozen=True)
class Learned:
    knowledge: Knowledge
    arrays: bytes


@dataclass(frozen=True)
class Subject:
    farm: Farm
    turbine: Turbine
    mark: ScoringMark | None
    loaded: LoadedModel
    setup: Setup
    known: Knowledge | None


def scoring_conditions(standstill_hours: float) -> str:
    return f"{roll_call()} {standstill_hours:g}"


def setup_of(session: Session, farm: Farm, turbine: Turbine, loaded: LoadedModel) -> Setup:
    return setup_with(farm, turbine, loaded, accepted_biases(session, turbine, loaded.version))


def setup_with(farm: Farm, turbine: Turbine, loaded: LoadedModel, accepted: Sequence[AcceptedBias]) -> Setup:
    return replace(
        loaded.plain_setup(),
        rated_power_kw=turbine.rated_power_kw,
        sensitivity=farm.sensitivity,
        standstill_hours=farm.standstill_hours,
        accepted=accepted,
    )


def learn(setup: Setup, reference: Reference) -> Learned:
    fitted = new_fit(setup, reference, "").models
    return Learned(Knowledge.of(fitted), safetensors.numpy.save(fitted.to_arrays()))


def store(session: Session, version: ModelVersion, learned: Learned) -> None:
    turbine = session.get_one(Turbine, version.turbine_id)
    fingerprint = FarmSensors.read(session, turbine.farm_id).fit_fingerprint(
        version.farm_slots, turbine.rated_power_kw
    )
    store_fit(session, version, Fit(learned.knowledge, fingerprint))


def load(session: Session, model_id: int) -> Knowledge | None:
    return load_many(session, [model_id]).get(model_id)


def load_many(session: Session, model_ids: Collection[int]) -> dict[int, Knowledge]:
    return {each: Knowledge.of(fit.models) for each, fit in read_fits(session, model_ids).items()}


def read_subjects(
    session: Session, turbine_ids: Collection[int], *, as_scored: bool = False
) -> list[Subject]:
    return [
        Subject(
            each.farm,
            each.turbine,
            each.mark,
            each.loaded,
            each.setup,
            Knowledge.of(each.fit.models) if each.fit else None,
        )
        for each in read_contexts(session, turbine_ids, as_scored=as_scored)
    ]


def read_excess(session: Session, turbine: Turbine, first: int, stop: int) -> Excess | None:
    window = time_of(first * BLOCK_STEPS), time_of(max(first, stop) * BLOCK_STEPS)
    try:
        return StoredHistory(session, turbine).excess(window)
    except NotEnoughDataError:
        return None
