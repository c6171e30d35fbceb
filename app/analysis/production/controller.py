"""What a turbine's controller says of its possible power and its limits, as far as the readings bear it out."""

import numpy as np

from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.runs import run_sums


def rows_at_the_limit(power: np.ndarray, limit: np.ndarray, rated: float) -> np.ndarray:
    """Mark the rows in which a set point under rated power holds the turbine back. All are in kW.

    A set point that follows the wind from row to row, or that the power ignores, is no limit and marks nothing.
    """
    band, runs = P.cap_band * rated, (power > P.stop_load * rated) & np.isfinite(limit)
    part_load = runs & (power < P.partial_load * rated)
    is_held = np.abs(np.diff(limit, prepend=np.nan)) < P.idle_load * rated
    if not part_load.any() or is_held[part_load].mean() < 0.5 or (power > limit + band)[runs].mean() > 0.05:
        return np.zeros(len(power), bool)
    return (limit < P.highest_cap * rated) & (np.abs(power - limit) < band) & ((power > 0) | (limit < band))


def flagged_rows(power: np.ndarray, flag: np.ndarray, rated: float) -> np.ndarray:
    """Mark the rows in which a signal of curtailment is above 0, unless it mostly is at rated power too."""
    flagged, full = flag > 0, power > P.highest_cap * rated
    return flagged & (flagged[full].sum() <= 0.5 * full.sum())


def credible_possible_power(
    possible: np.ndarray | None, power: np.ndarray, estimate: np.ndarray, spells: np.ndarray, rated: float
) -> np.ndarray:
    """Return the controller's possible power in the spells of loss in which it is believed, and NaN elsewhere.

    `spells` is 0 in free running, where the signal must match the power. Within a spell it must roughly match
    our own `estimate`, since a controller that is switched off reads 0, and one that derates may read its cap.
    """
    nothing = np.full(len(power), np.nan)
    if possible is None:
        return nothing
    free = (spells == 0) & (power > P.stop_load * rated) & np.isfinite(possible)
    if free.any() and abs(possible[free].sum() / power[free].sum() - 1) > P.controller_bias:
        return nothing
    reads = (spells > 0) & (possible > 0) & (possible < 1.15 * rated) & np.isfinite(power)
    theirs, ours, actual = (
        run_sums(spells, np.where(reads, each, 0))
        for each in (possible, np.where(np.isnan(estimate), possible, estimate), power)
    )
    agrees = (np.abs(theirs - ours) <= P.least_neighbour_error * ours) & (
        theirs - actual > (ours - actual) / 3
    )
    return np.where(reads & agrees, possible, np.nan)
