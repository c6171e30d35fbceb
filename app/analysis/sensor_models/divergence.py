"""How far each model's prediction is from its sensor, row by row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.analysis.sensor_models.features import has_history, sensor_series
from app.analysis.sensor_models.models import SensorModels

SPREAD_SHARE = 0.03
SCATTERS = 5.0
_STAND_IN_ROUNDS = 2


@dataclass(frozen=True)
class Divergence:
    """A column per stamp. Residuals are measured minus predicted, in the target's unit, NaN where unknown.

    In `residuals` a sensor that is absent or set aside has no residual of its own, and its prediction stands in
    for it as a predictor. `raw_residuals` take every reading as it came.
    """

    models: SensorModels
    stamps: pd.DatetimeIndex
    measured: np.ndarray  # sensors × stamps
    set_aside: np.ndarray  # sensors × stamps
    residuals: np.ndarray  # models × stamps
    raw_residuals: np.ndarray

    @property
    def shown_residuals(self) -> np.ndarray:
        """For charts: a broken sensor shows in its own models as it reads, and disturbs no others."""
        return np.where(self.set_aside[self.models.target], self.raw_residuals, self.residuals)

    def columns(self, chosen: slice | np.ndarray) -> "Divergence":
        matrices = (self.measured, self.set_aside, self.residuals, self.raw_residuals)
        return Divergence(self.models, self.stamps[chosen], *(matrix[:, chosen] for matrix in matrices))


def limits(models: SensorModels, *, sensitivity: float = 1.0) -> np.ndarray:
    """The mean residual over a window at which each model diverges.

    The paper's limit is a share of the target's spread. A poor model would pass that all the time, so the limit
    is also at least a multiple of the model's own scatter.
    """
    return np.maximum(SPREAD_SHARE * models.spread[models.target], SCATTERS * models.scatter) / sensitivity


def measure_divergence(
    models: SensorModels, signals: pd.DataFrame, *, set_aside: pd.DataFrame | None = None
) -> Divergence:
    """`signals` holds only rows of normal operation. The first two after each gap serve as lags, and are not judged.

    `set_aside` marks, on the same index, the readings of sensors that are known to be broken.
    """
    rows = np.flatnonzero(has_history(signals.index))
    series = sensor_series(signals, models.sensors, models.sums)
    broken = np.zeros(series.shape, dtype=bool)
    if set_aside is not None and set_aside.any(axis=None):
        marks = set_aside.reindex(columns=signals.columns, fill_value=False)
        broken = sensor_series(marks, models.sensors, models.sums) > 0

    measured = series.take(rows, axis=1)
    raw = measured[models.target]
    raw -= models.predict(series, rows)
    residuals = raw
    unknown = (broken | np.isnan(series)) & models.members.any(axis=0, keepdims=True).T
    if unknown.any():
        residuals = measured[models.target] - models.predict(
            _with_stand_ins(models, series, unknown, rows), rows
        )
        residuals[unknown.take(rows, axis=1)[models.target]] = np.nan
    return Divergence(models, signals.index[rows], measured, broken.take(rows, axis=1), residuals, raw)


def _with_stand_ins(
    models: SensorModels, series: np.ndarray, unknown: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Put each unknown reading's best available prediction in its place, so that it disables no other model.

    Broken sensors may predict each other. A model then still serves if they have little weight in it, so they
    start from their reference means. Rows without a history of their own keep that gap.
    """
    count = len(models.sensors)
    models = models.only(unknown[models.target].any(axis=1))
    rows = rows[unknown.take(rows, axis=1).any(axis=0)]
    wanted = unknown.take(rows, axis=1)
    size = np.abs(models.weights) * models.feature_deviation[models.features]
    influence = np.zeros((len(models), count))
    np.add.at(influence, (np.arange(len(models))[:, None], models.features % count), size)
    doubt = influence @ wanted
    filled = np.where(unknown, models.scaling.mean[:, None], series)
    trusted = ~unknown

    for _ in range(_STAND_IN_ROUNDS):
        predicted = models.predict(filled, rows)
        for sensor in np.intersect1d(np.flatnonzero(wanted.any(axis=1)), models.target):
            own = np.flatnonzero(models.target == sensor)
            best = own[(doubt[own] + np.sqrt(1 - models.r2[own, None])).argmin(axis=0)]
            columns = np.flatnonzero(wanted[sensor] & (doubt[best, np.arange(len(rows))] < 0.1))
            filled[sensor, rows[columns]] = predicted[best[columns], columns]
            trusted[sensor, rows[columns]] = True
    return np.where(trusted, filled, np.nan)
