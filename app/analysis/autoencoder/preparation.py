"""Choosing a model's sensors and bringing them to one scale."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.vocabulary import SensorRole, SensorTraits

MAX_MISSING_SHARE = 0.2  # Roelofs et al. 2021
MAX_COMMONEST_VALUE_SHARE = 0.98
GLITCH_SPREADS = 3.0

UNMODELLED_ROLES = {
    SensorRole.COUNTER: "A counter only ever grows.",
    SensorRole.SETTING: "A setting is chosen, not measured.",
    SensorRole.STATUS: "A status is a code, not a quantity.",
    SensorRole.DIRECTION: "A direction follows the weather, not the turbine's health.",
}


@dataclass(frozen=True)
class Scaling:
    centre: np.ndarray
    spread: np.ndarray

    def standardise(self, values: np.ndarray) -> np.ndarray:
        # The bound keeps a wild reading finite in single precision.
        return np.clip((values - self.centre) / self.spread, -1e4, 1e4).astype(np.float32)


def reasons_to_drop(
    signals: pd.DataFrame, traits: Mapping[str, SensorTraits], excluded: Collection[str] = ()
) -> dict[str, str]:
    """Why each unusable sensor is left out, given the rows of normal operation."""
    reasons = {}
    for sensor in signals.columns:
        values = signals[sensor].to_numpy()
        present = values[np.isfinite(values)]
        if sensor in excluded:
            reasons[sensor] = "Excluded by a user."
        elif traits[sensor].role in UNMODELLED_ROLES:
            reasons[sensor] = UNMODELLED_ROLES[traits[sensor].role]
        elif len(present) < (1 - MAX_MISSING_SHARE) * len(values):
            reasons[sensor] = f"Missing in {1 - len(present) / len(values):.0%} of the reference rows."
        elif np.mean(present == np.median(present)) > MAX_COMMONEST_VALUE_SHARE:
            reasons[sensor] = "Constant, or nearly so, in the reference period."
    return reasons


def without_glitches(values: np.ndarray) -> np.ndarray:
    """NaN for readings far outside a sensor's usual range, which would otherwise set its scale."""
    low, high = np.nanquantile(values, [0.01, 0.99], axis=0)
    margin = np.where(high > low, GLITCH_SPREADS * (high - low), np.inf)
    return np.where((values < low - margin) | (values > high + margin), np.nan, values)


def even_bins(values: np.ndarray, count: int) -> np.ndarray:
    """Each value's bin. The bins are equally wide, and the outer two also take the rare extremes."""
    low, high = np.quantile(values, [0.002, 0.998])
    return np.digitize(values, np.linspace(low, high, count + 1)[1:-1])


def learn_scaling(values: np.ndarray) -> Scaling:
    spread = np.nanstd(values, axis=0)
    return Scaling(np.nanmean(values, axis=0), np.where(spread > 0, spread, 1.0))
