"""Turbines as scoring and the review need them, read for many at once."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from sqlalchemy import select
from sqlalchemy.orm import Session, defer

from app.alerts.tables import ScoringMark
from app.analysis.normal_behaviour.inputs import Setup
from app.fleet.tables import Farm, Turbine
from app.monitoring.tables import ModelVersion
from app.monitoring.training import models
from app.monitoring.training.baselines import read_shifts
from app.monitoring.training.fits import Fit, read_fits
from app.monitoring.training.new_normal import accepted_biases_of

# Long, and slow to decode.
_UNUSED = (
    ModelVersion.sensors,
    ModelVersion.dropped,
    ModelVersion.validation,
    ModelVersion.traits,
    ModelVersion.departures,
)


@dataclass(frozen=True)
class ScoringContext:
    farm: Farm
    turbine: Turbine
    mark: ScoringMark | None
    loaded: models.LoadedModel
    setup: Setup
    fit: Fit | None
    fit_fingerprint: str  # a fit with another one is out of date


def read_contexts(
    session: Session, turbine_ids: Collection[int], *, as_scored: bool = False, model_id: int | None = None
) -> list[ScoringContext]:
    """With the active model, or with the one that each was last scored with. Those without are left out.

    A `model_id` names one turbine's version instead.
    """
    chosen = ModelVersion.id == ScoringMark.model_id if as_scored else ModelVersion.active
    chosen = chosen if model_id is None else ModelVersion.id == model_id
    rows = session.execute(
        select(Turbine, ScoringMark, ModelVersion)
        .outerjoin(ScoringMark, ScoringMark.turbine_id == Turbine.id)
        .join(ModelVersion, (ModelVersion.turbine_id == Turbine.id) & chosen)
        .options(*map(defer, _UNUSED))
        .where(Turbine.id.in_(turbine_ids))
        .order_by(Turbine.id)
    ).all()
    versions = [version for *_, version in rows]
    fits, accepted = read_fits(session, [each.id for each in versions]), accepted_biases_of(session, versions)
    shifts = read_shifts(session, [each.id for each in versions])
    farms = {each: session.get_one(Farm, each) for each in {turbine.farm_id for turbine, *_ in rows}}
    sensors = {farm_id: models.FarmSensors.read(session, farm_id) for farm_id in farms}
    contexts = []
    for turbine, mark, version in rows:
        farm, own, fit = farms[turbine.farm_id], sensors[turbine.farm_id], fits.get(version.id)
        loaded = own.load(session, version)
        setup = replace(
            loaded.plain_setup(),
            rated_power_kw=turbine.rated_power_kw,
            sensitivity=farm.sensitivity,
            standstill_hours=farm.standstill_hours,
            accepted=accepted[turbine.id],
            shifts=shifts[version.id],
        )
        setup = fit.models.applied_to(setup) if fit else setup
        fingerprint = own.fit_fingerprint(version.farm_slots, turbine.rated_power_kw)
        contexts.append(ScoringContext(farm, turbine, mark, loaded, setup, fit, fingerprint))
    return contexts
