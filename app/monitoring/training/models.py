"""Model versions: finding them, activating one, and loading it for use."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session, aliased

from app.analysis.fitted_models import method_fingerprint
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.peers.choosing import without
from app.errors import NotEnoughDataError, NotFoundError
from app.fingerprints import fingerprint
from app.fleet.farms import name_key, sensor_rows
from app.fleet.store.signals import read_values
from app.fleet.tables import Farm, Turbine
from app.grid import index_of, next_midnight, step_at, time_of
from app.monitoring.tables import COVERS, ModelVersion
from app.monitoring.training.model_cache import cached
from app.times import parse_time, wall_clock
from app.vocabulary import SensorTraits

ALL_SEASONS = timedelta(days=365)  # a model from less is young

_ARRAYS = select(ModelVersion.arrays).filter_by(id=bindparam("id")).execution_options(blobs=True)


@dataclass(frozen=True)
class LoadedModel:
    """A model, joined to the farm's sensors as they are today."""

    version: ModelVersion
    model: TurbineModel
    slots: list[int | None]  # None for a sensor that the farm no longer has
    traits: list[SensorTraits]
    farm_sensors: Mapping[str, tuple[int, SensorTraits]] = field(
        default_factory=dict
    )  # slot and traits, by name

    @property
    def columns(self) -> list[str]:
        return self.version.columns

    def all_traits(self) -> dict[str, SensorTraits]:
        others = {name: traits for name, (_, traits) in self.farm_sensors.items()}
        return others | dict(zip(self.columns, self.traits, strict=True))

    def plain_setup(self) -> Setup:
        return Setup(self.model, self.columns, self.all_traits())

    def slots_of(self, sensors: Sequence[str]) -> list[int | None]:
        """`sensors` begins with the model's columns."""
        return [
            *self.slots,
            *(self.farm_sensors.get(name, (None,))[0] for name in sensors[len(self.slots) :]),
        ]

    def read(self, session: Session, first: int, stop: int, *, also: Sequence[str] = ()) -> pd.DataFrame:
        """The model's columns, and after them those named `also`."""
        sensors = [*self.columns, *also]
        values = read_values(session, self.version.turbine_id, self.slots_of(sensors), first, stop)
        return pd.DataFrame(values, index=index_of(np.arange(first, stop)), columns=sensors, copy=False)


def list_versions(session: Session, turbine: Turbine) -> list[ModelVersion]:
    """Newest first."""
    versions = select(ModelVersion).where(ModelVersion.turbine_id == turbine.id)
    return list(session.scalars(versions.order_by(ModelVersion.number.desc())))


def active_version(session: Session, turbine: Turbine) -> ModelVersion | None:
    return session.scalar(
        select(ModelVersion).where(ModelVersion.turbine_id == turbine.id, ModelVersion.active)
    )


def lacks_models(session: Session, farm: Farm) -> bool:
    """Whether the farm has signals, and none of its turbines a model that has learned anything."""
    own = select(Turbine.id).where(Turbine.farm_id == farm.id, Turbine.last_stamp.is_not(None))
    return bool(session.scalar(own.limit(1))) and not session.scalar(
        own.join(ModelVersion).where(ModelVersion.origin.not_in(COVERS)).limit(1)
    )


def require_active_version(session: Session, turbine: Turbine) -> ModelVersion:
    if (version := active_version(session, turbine)) is None:
        raise NotEnoughDataError(f"{turbine.name} has no model yet. Train one first.")
    return version


def activate(session: Session, turbine: Turbine, number: int) -> ModelVersion:
    """Scoring with it becomes due, from its `scores_from`. That withdraws what later versions found."""
    session.refresh(turbine, with_for_update={"key_share": True})
    versions = {version.number: version for version in list_versions(session, turbine)}
    if number not in versions:
        known = ", ".join(map(str, sorted(versions))) or "none"
        raise NotFoundError(f"{turbine.name} has no model version {number}. Its versions: {known}.")
    own = update(ModelVersion).where(ModelVersion.turbine_id == turbine.id)
    if not versions[number].active:  # so that workers see it at their next look
        turbine.changed_from, turbine.changed_until = turbine.changed_from or turbine.last_stamp, None
    session.execute(
        own.where(ModelVersion.active, ModelVersion.number != number).values(retired_at=wall_clock())
    )
    session.execute(own.values(active=ModelVersion.number == number))
    session.execute(own.where(ModelVersion.number >= number).values(undone=ModelVersion.number > number))
    # Whoever goes back to one of the others does not want it replaced again.
    session.execute(own.where(~ModelVersion.active).values(renews_at=None))
    session.refresh(versions[number])
    return versions[number]


def abandoned_versions(session: Session, model_ids: Collection[int]) -> dict[int, dict[int, datetime]]:
    """For each of these models, the versions that came after it: by id, the time from which each scores.

    Whoever goes back to a model gives up those, and with them their scores and alerts.
    """
    own, found = aliased(ModelVersion), {each: dict[int, datetime]() for each in model_ids}
    later = select(own.id, ModelVersion.id, ModelVersion.scores_from).where(
        own.id.in_(found), ModelVersion.turbine_id == own.turbine_id, ModelVersion.number > own.number
    )
    for model_id, later_id, since in session.execute(later):
        found[model_id][later_id] = since
    return found


def next_look(after: datetime, *, is_settled: bool) -> datetime:
    """The midnight at which it is next decided whether a young model is renewed."""
    return time_of(next_midnight(step_at(after))) + timedelta(days=14 if is_settled else 7)


def periods_of(stored: Sequence[Mapping[str, Any]]) -> list[tuple[datetime, datetime]]:
    return [(parse_time(period["start"]), parse_time(period["end"])) for period in stored]


def learned_periods(version: ModelVersion) -> list[tuple[datetime, datetime]]:
    """Its reference periods, without the time under warnings that it left out."""
    periods = periods_of(version.periods)
    for begin, until in periods_of(version.settings.get("under_warnings", ())):
        periods = without(periods, begin, until)
    return periods


def load_model(session: Session, turbine: Turbine, version: ModelVersion) -> LoadedModel:
    return FarmSensors.read(session, turbine.farm_id).load(session, version)


def frozen_traits(traits: Mapping[str, SensorTraits]) -> dict[str, list[str]]:
    """What `ModelVersion.traits` keeps of them."""
    return {name: [each.unit, each.role.value, each.component] for name, each in traits.items()}


class FarmSensors:
    """What a farm's models are joined to."""

    def __init__(self, sensors: Mapping[str, tuple[int, SensorTraits]]) -> None:
        self._sensors = sensors
        self._by_key = {name_key(name): sensor for name, sensor in sensors.items()}
        self._fingerprints: dict[int, str] = {}
        self.slots = max((slot + 1 for slot, _ in sensors.values()), default=0)

    @classmethod
    def read(cls, session: Session, farm_id: int) -> "FarmSensors":
        return cls(sensor_rows(session, farm_id))

    def fit_fingerprint(self, slots: int, rated_power_kw: float | None) -> str:
        """Of what a turbine's `FittedModels` rest on, besides its reference period. Later `slots` do not count."""
        if slots not in self._fingerprints:
            known = [(name, traits) for name, (slot, traits) in self._sensors.items() if slot < slots]
            described = sorted(" ".join((name, *vars(traits).values())) for name, traits in known)
            self._fingerprints[slots] = fingerprint(method_fingerprint(), described)
        return fingerprint(self._fingerprints[slots], rated_power_kw and float(rated_power_kw))

    def corrected_since(self, version: ModelVersion) -> list[str]:
        """The sensors whose unit, role or component is no longer what the version was trained with."""
        now = frozen_traits({name: traits for name, (_, traits) in self._sensors.items()})
        return [name for name, then in version.traits.items() if now.get(name, then) != then]

    def load(self, session: Session, version: ModelVersion) -> LoadedModel:
        sensors = [
            self._sensors.get(name) or self._by_key.get(name_key(name), (None, SensorTraits()))
            for name in version.columns
        ]
        fetch = partial(session.connection().scalar, _ARRAYS, {"id": version.id})
        model = cached(version.digest, fetch, TurbineModel.from_arrays)
        slots, traits = [slot for slot, _ in sensors], [traits for _, traits in sensors]
        return LoadedModel(version, model, slots, traits, self._sensors)
