"""A turbine's sensor models: what they predict, how they read, and how they are stored."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from app.analysis.sensor_models.features import TERMS, Scaling, Transform
from app.analysis.sensor_models.lasso import as_sparse
from app.vocabulary import STEP

_PER_MODEL = ("target", "lead", "features", "weights", "intercept", "alpha", "r2", "scatter")
_CHUNK_ROWS = 128  # features of this many rows stay in the processor's cache


@dataclass(frozen=True)
class Predictor:
    """`weight` is in standard deviations of the target per standard deviation of the term."""

    sensor: str
    lag_minutes: int
    transform: Transform
    weight: float


@dataclass(frozen=True)
class SensorModel:
    """No two models of a target have the same `lead`, the sensor with the most weight, so the pair names a model."""

    target: str
    lead: str
    r2: float
    predictors: tuple[Predictor, ...]


@dataclass(frozen=True)
class SensorModels:
    """All models of a turbine, ordered by target. `target` and `lead` are positions in `sensors`."""

    sensors: tuple[str, ...]
    sums: Mapping[str, tuple[str, ...]]
    left_out: Mapping[str, str]  # sensor -> why
    scaling: Scaling
    spread: np.ndarray  # per sensor, from its 1st to its 99th percentile
    feature_deviation: np.ndarray
    target: np.ndarray
    lead: np.ndarray
    features: np.ndarray  # models × slots
    weights: np.ndarray  # models × slots, on the features as `Scaling.expand` gives them
    intercept: np.ndarray
    alpha: np.ndarray
    r2: np.ndarray  # on held-out weeks
    scatter: np.ndarray  # of the residual's mean over a window, in the target's unit

    def __len__(self) -> int:
        return len(self.target)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return as_sparse(self.features, self.weights, len(TERMS) * len(self.sensors))

    @cached_property
    def members(self) -> np.ndarray:
        """Models × sensors: whether the sensor is the model's target or one of its predictors."""
        members = np.zeros((len(self), len(self.sensors)), dtype=bool)
        model, feature = self.matrix.nonzero()
        members[model, feature % len(self.sensors)] = True
        members[np.arange(len(self)), self.target] = True
        return members

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The models and the sensors of `members`, which is nearly empty."""
        models, sensors = np.nonzero(self.members)
        return models, sensors

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term that has a weight: its place in `pairs`, its feature, and its weight in the target's unit."""
        models, slots = np.nonzero(self.weights)
        features, count = self.features[models, slots], len(self.sensors)
        places = np.searchsorted(np.flatnonzero(self.members), models * count + features % count)
        return places, features, self.weights[models, slots] * self.scaling.deviation[self.target[models]]

    @cached_property
    def keys(self) -> list[tuple[str, str]]:
        return [
            (self.sensors[target], self.sensors[lead])
            for target, lead in zip(self.target, self.lead, strict=True)
        ]

    @cached_property
    def _of_used_sensors(self) -> tuple[np.ndarray, sparse.csr_array, Scaling]:
        used = np.flatnonzero(self.members.any(axis=0))
        matrix = self.matrix[:, (np.arange(len(TERMS))[:, None] * len(self.sensors) + used).ravel()]
        return used, matrix, Scaling(*(array[used] for array in vars(self.scaling).values()))

    def predict(self, series: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Models × `rows`, in each target's unit. NaN only where a predictor of that model is absent."""
        predicted = np.empty((len(self), len(rows)))
        used, matrix, scaling = self._of_used_sensors
        series = series[used] if len(used) < len(series) else series
        for first in range(0, len(rows), _CHUNK_ROWS):
            chunk = slice(first, first + _CHUNK_ROWS)
            part = matrix @ scaling.expand(series, rows[chunk])
            part += self.intercept[:, None]
            part *= self.scaling.deviation[self.target, None]
            np.add(part, self.scaling.mean[self.target, None], out=predicted[:, chunk])
        return predicted

    def describe(self, model: int) -> SensorModel:
        predictors = []
        for feature, weight in zip(self.features[model], self.weights[model], strict=True):
            if weight:
                term, sensor = divmod(int(feature), len(self.sensors))
                transform, lag = TERMS[term]
                relative = (
                    weight * self.feature_deviation[feature] / self.feature_deviation[self.target[model]]
                )
                minutes = lag * STEP // timedelta(minutes=1)
                predictors.append(Predictor(self.sensors[sensor], minutes, transform, float(relative)))
        predictors.sort(key=lambda predictor: -abs(predictor.weight))
        return SensorModel(*self.keys[model], float(self.r2[model]), tuple(predictors))

    def without(self, discarded: Collection[tuple[str, str]]) -> "SensorModels":
        """Drop the models named by (target, lead)."""
        return self.only(np.array([key not in discarded for key in self.keys], dtype=bool))

    def only(self, kept: np.ndarray) -> "SensorModels":
        return replace(self, **{name: getattr(self, name)[kept] for name in _PER_MODEL})

    def to_stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Plain arrays, and names that are fit for JSON."""
        arrays = {name: getattr(self, name) for name in (*_PER_MODEL, "spread", "feature_deviation")}
        arrays = {
            name: np.ascontiguousarray(array) for name, array in (arrays | asdict(self.scaling)).items()
        }
        return arrays, {"sensors": self.sensors, "sums": dict(self.sums), "left_out": dict(self.left_out)}

    @classmethod
    def from_stored(cls, arrays: Mapping[str, np.ndarray], names: Mapping[str, Any]) -> "SensorModels":
        own = dict(arrays)
        scaling = Scaling(own.pop("mean"), own.pop("deviation"), own.pop("lowest"))
        sums = {name: tuple(parts) for name, parts in names["sums"].items()}
        return cls(tuple(names["sensors"]), sums, names["left_out"], scaling, **own)
