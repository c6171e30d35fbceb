"""Model versions: finding them, activating one, and loading it for use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import safetensors.numpy
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.analysis.detectors.boundary import Setup
from app.analysis.model import TurbineModel
from app.errors import NotEnoughDataError, NotFoundError
from app.fleet.farms import name_key
from app.fleet.store.signals import read_values
from app.fleet.tables import Sensor, Turbine
from app.grid import index_of
from app.monitoring.tables import ModelVersion
from app.vocabulary import SensorTraits

CACHED_BYTES = 500_000_000

_T = TypeVar("_T")
_cache: dict[str, tuple[Any, int]] = {}
_cache_lock = Lock()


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

    def read(self, session: Session, first: int, stop: int, *, also: Sequence[str] = ()) -> pd.DataFrame:
        """The model's columns, and after them those named `also`."""
        slots = [*self.slots, *(self.farm_sensors.get(name, (None,))[0] for name in also)]
        known = {column: slot for column, slot in enumerate(slots) if slot is not None}
        values = np.full((len(slots), stop - first), np.nan).T
        values[:, list(known)] = read_values(
            session, self.version.turbine_id, list(known.values()), first, stop
        )
        return pd.DataFrame(
            values, index=index_of(np.arange(first, stop)), columns=[*self.columns, *also], copy=False
        )


def list_versions(session: Session, turbine: Turbine) -> list[ModelVersion]:
    """Newest first."""
    versions = select(ModelVersion).where(ModelVersion.turbine_id == turbine.id)
    return list(session.scalars(versions.order_by(ModelVersion.number.desc())))


def active_version(session: Session, turbine: Turbine) -> ModelVersion | None:
    return session.scalar(
        select(ModelVersion).where(ModelVersion.turbine_id == turbine.id, ModelVersion.active)
    )


def require_active_version(session: Session, turbine: Turbine) -> ModelVersion:
    if (version := active_version(session, turbine)) is None:
        raise NotEnoughDataError(f"{turbine.name} has no model yet. Train one first.")
    return version


def activate(session: Session, turbine: Turbine, number: int) -> ModelVersion:
    """Scoring with it becomes due, from the end of its training period."""
    session.refresh(turbine, with_for_update={"key_share": True})
    versions = {version.number: version for version in list_versions(session, turbine)}
    if number not in versions:
        known = ", ".join(map(str, sorted(versions))) or "none"
        raise NotFoundError(f"{turbine.name} has no model version {number}. Its versions: {known}.")
    own = update(ModelVersion).where(ModelVersion.turbine_id == turbine.id)
    session.execute(own.values(active=ModelVersion.number == number))
    session.refresh(versions[number])
    return versions[number]


def load_model(session: Session, turbine: Turbine, version: ModelVersion) -> LoadedModel:
    # Plain rows: making 300 `Sensor` objects would take longer than scoring a live sample.
    traits = (getattr(Sensor, trait.name) for trait in fields(SensorTraits))
    rows = session.execute(select(Sensor.name, Sensor.slot, *traits).where(Sensor.farm_id == turbine.farm_id))
    farm_sensors = {name: (slot, SensorTraits(*values)) for name, slot, *values in rows}
    by_name = {name_key(name): sensor for name, sensor in farm_sensors.items()}
    sensors = [by_name.get(name_key(name), (None, SensorTraits())) for name in version.columns]
    stored = select(ModelVersion.arrays).where(ModelVersion.id == version.id).execution_options(blobs=True)
    return LoadedModel(
        version,
        cached(version.digest, lambda: session.scalar(stored), TurbineModel.from_arrays),
        [slot for slot, _ in sensors],
        [traits for _, traits in sensors],
        farm_sensors,
    )


def cached(digest: str, fetch: Callable[[], Any], build: Callable[[Mapping[str, np.ndarray]], _T]) -> _T:
    """Live scoring needs every turbine's models every ten minutes, so the latest used stay in memory."""
    with _cache_lock:
        entry = _cache.pop(digest, None)
    if entry is None:
        data = fetch()
        entry = build(safetensors.numpy.load(data)), len(data)
    with _cache_lock:
        _cache[digest] = entry
        while sum(size for _, size in _cache.values()) > CACHED_BYTES:
            del _cache[next(iter(_cache))]
    return entry[0]
