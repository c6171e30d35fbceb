"""The terms that a model may use: each sensor now, 10 and 20 minutes ago, squared, and its root."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from app.vocabulary import STEP


class Transform(StrEnum):
    LINEAR = "linear"
    SQUARE = "square"  # of the distance from the reference mean
    ROOT = "root"  # of the height above the reference minimum


# Feature number = term number × sensors + sensor number. Stored models rely on this order.
TERMS = (
    (Transform.LINEAR, 0),
    (Transform.LINEAR, 1),
    (Transform.LINEAR, 2),
    (Transform.SQUARE, 0),
    (Transform.ROOT, 0),
)
LONGEST_LAG = max(lag for _, lag in TERMS)


def sensor_series(
    signals: pd.DataFrame, sensors: Sequence[str], sums: Mapping[str, Sequence[str]]
) -> np.ndarray:
    """A row per sensor, NaN where absent. A virtual sensor is absent wherever one of its parts is."""
    own = signals if signals.columns.tolist() == list(sensors) else signals.reindex(columns=list(sensors))
    series = np.array(own.to_numpy(dtype=float).T, order="C")
    for row, sensor in enumerate(sensors):
        if sensor in sums:
            series[row] = signals.reindex(columns=list(sums[sensor])).to_numpy(dtype=float).sum(axis=1)
    series[np.isinf(series)] = np.nan
    return series


def has_history(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Rows whose lags lie in the rows just before them, and not beyond a gap."""
    unbroken = np.zeros(len(stamps), dtype=bool)
    times = stamps.to_numpy("datetime64[us]")
    unbroken[LONGEST_LAG:] = times[LONGEST_LAG:] - times[:-LONGEST_LAG] == np.timedelta64(LONGEST_LAG * STEP)
    return unbroken


@dataclass(frozen=True)
class Scaling:
    """Per sensor, from the reference period."""

    mean: np.ndarray
    deviation: np.ndarray
    lowest: np.ndarray

    def expand(self, series: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Features × `rows`, in standard deviations. Each of `rows` must have its history."""
        mean, deviation = self.mean[:, None], self.deviation[:, None]
        features = np.empty((len(TERMS), len(series), len(rows)))
        for feature, (transform, lag) in zip(features, TERMS, strict=True):
            if transform is Transform.LINEAR:
                np.divide(series.take(rows - lag, axis=1) - mean, deviation, out=feature)
            elif transform is Transform.SQUARE:
                np.square(features[0], out=feature)
            else:
                np.sqrt(np.maximum(features[0] - (self.lowest[:, None] - mean) / deviation, 0), out=feature)
        return features.reshape(len(TERMS) * len(series), len(rows))

    def slopes(self, levels: np.ndarray) -> np.ndarray:
        """How much each feature moves per standard deviation of its sensor, around the readings `levels`."""
        height = np.maximum((levels - self.lowest) / self.deviation, 0.25)
        by_transform = {
            Transform.LINEAR: np.ones(len(levels)),
            Transform.SQUARE: 2 * (levels - self.mean) / self.deviation,
            Transform.ROOT: 0.5 / np.sqrt(height),
        }
        return np.concatenate([by_transform[transform] for transform, _ in TERMS])
