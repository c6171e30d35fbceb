"""Choosing a model's sensors and bringing them to one scale."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from app.grid import steps_of
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

MAX_MISSING_SHARE = 0.2  # Roelofs et al. 2021
MAX_COMMONEST_VALUE_SHARE = 0.98
GLITCH_SPREADS = 3.0
_AS_A_RULE = 0.9  # of the rows; a clock change or a new year breaks the rule in a few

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
        elif traits[sensor].statistic is Statistic.COMPUTED:
            reasons[sensor] = (
                "It is computed, and would take the blame for its sensors. The sensor models watch it."
            )
        elif traits[sensor].role in UNMODELLED_ROLES:
            reasons[sensor] = UNMODELLED_ROLES[traits[sensor].role]
        elif len(present) < (1 - MAX_MISSING_SHARE) * len(values):
            reasons[sensor] = f"Missing in {1 - len(present) / len(values):.0%} of the reference rows."
        elif np.mean(present == np.median(present)) > MAX_COMMONEST_VALUE_SHARE:
            reasons[sensor] = "Constant, or nearly so, in the reference period."
        elif tells_the_time(signals.index, values):
            reasons[sensor] = "It follows the clock or the calendar."
    return reasons


def tells_the_time(index: pd.Index, values: np.ndarray) -> bool:
    """Whether it changes at most daily like a date, repeats daily like an hour, or counts evenly like a stamp."""
    if not isinstance(index, pd.DatetimeIndex):
        return False
    steps, values = steps_of(index)[np.isfinite(values)], values[np.isfinite(values)]
    changes = np.diff(values)[np.diff(steps) == 1]
    day_before = np.searchsorted(steps, steps - STEPS_PER_DAY)
    paired = steps[day_before] == steps - STEPS_PER_DAY
    if min(len(changes), paired.sum()) < STEPS_PER_DAY:
        return False
    is_date = np.mean(changes != 0) < 1.5 / STEPS_PER_DAY
    is_hour = np.mean(values[paired] == values[day_before[paired]]) > _AS_A_RULE
    pace = np.median(changes)
    is_stamp = pace > 0 and np.mean(np.abs(changes - pace) < 0.2 * pace) > _AS_A_RULE
    return bool(is_date or is_hour or is_stamp)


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
