"""Storing the models and detectors that are fitted with each version of a turbine's autoencoder."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import safetensors.numpy
from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.fitted_models import FittedModels, fit_models
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.training import Reference
from app.monitoring.tables import DetectorModel, ModelVersion
from app.monitoring.training.model_cache import cached
from app.vocabulary import STEPS_PER_DAY

_ARRAYS = select(DetectorModel.arrays).filter_by(model_id=bindparam("id")).execution_options(blobs=True)


@dataclass(frozen=True)
class Fit:
    models: FittedModels
    fingerprint: str  # `FarmSensors.fit_fingerprint` at the time


def new_fit(setup: Setup, reference: Reference, fingerprint: str) -> Fit:
    left_out = [name for name in reference.excluded if name not in setup.columns]
    signals = reference.signals.drop(columns=left_out, errors="ignore")
    models = fit_models(
        replace(setup, has_lent_rows=bool(reference.lent_rows)), signals, reference.modes, reference.normal
    )
    if models.heat and reference.lent_rows:  # its level is only as sure as the turbine's own days make it
        days = np.count_nonzero(reference.normal[reference.lent_rows :]) / STEPS_PER_DAY
        models = replace(models, heat=replace(models.heat, days=max(min(days, models.heat.days), 1.0)))
    return Fit(FittedModels.from_arrays(models.to_arrays()), fingerprint)  # exactly as a stored one would be


def store_fit(session: Session, version: ModelVersion, fit: Fit) -> None:
    """The caller holds the turbine's row. What was scored with another fit becomes due."""
    arrays = safetensors.numpy.save(fit.models.to_arrays())
    digest, earlier = hashlib.sha256(arrays).hexdigest(), session.get(DetectorModel, version.id)
    if earlier is not None and earlier.digest != digest:
        scored_with_it = update(ScoringMark).filter_by(model_id=version.id)
        session.execute(scored_with_it.values(conditions="", review_due=True, runs=ScoringMark.runs + 1))
    stored = {
        "roll_call": fit.fingerprint,
        "refusals": fit.models.refusals,
        "digest": digest,
        "arrays": arrays,
    }
    session.merge(DetectorModel(model_id=version.id, **stored))


def read_fits(session: Session, model_ids: Collection[int]) -> dict[int, Fit]:
    """By model version, also those that are out of date. A version from before there were fits has none."""

    def fetch(model_id: int) -> bytes | None:
        return session.connection().scalar(_ARRAYS, {"id": model_id})

    stored = select(DetectorModel.model_id, DetectorModel.digest, DetectorModel.roll_call)
    return {
        model_id: Fit(cached(digest, partial(fetch, model_id), FittedModels.from_arrays), fingerprint)
        for model_id, digest, fingerprint in session.execute(
            stored.where(DetectorModel.model_id.in_(model_ids))
        )
    }
